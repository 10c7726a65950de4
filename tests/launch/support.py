"""Scrambled traffic, and the commands that start a job under each launcher of the fake cluster."""

import random
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tests.cluster import BIN, LAUNCHERS

WRAPPER = BIN / "sharedmap-mpirun"
DRIVER = [BIN / "python", Path(__file__).with_name("driver.py")]
ALLOCATION = ["salloc", "-Q", "-N", "4", "--exclusive"]
EVERY_LAUNCHER = [*LAUNCHERS, "slurm"]


def write_teams(path, sizes, seed=1):
    """Write traffic in which scrambled teams of these sizes talk among themselves; return them."""
    ranks = list(range(sum(sizes)))
    shuffle = random.Random(seed).shuffle
    while max(ranks[: sizes[0]]) - min(ranks[: sizes[0]]) < sizes[0]:  # never in a row
        shuffle(ranks)
    teams = [sorted(ranks[sum(sizes[:i]) : sum(sizes[: i + 1])]) for i in range(len(sizes))]
    entries = [f"{i + 1} {j + 1} 100" for team in teams for i in team for j in team if i != j]
    header = f"%%MatrixMarket matrix coordinate integer general\n{len(ranks)} {len(ranks)}"
    Path(path).write_text("\n".join([f"{header} {len(entries)}", *entries, ""]))
    return sorted(teams)


def spots(output):
    """Read lines of "RANK HOST NUMBERS" as a list of (host, numbers) in rank order."""
    rows = sorted((int(rank), *rest) for rank, *rest in map(str.split, output.splitlines()))
    assert [row[0] for row in rows] == list(range(len(rows)))
    return [
        (host, tuple(int(n) for n in numbers.split(",") if n != "-")) for _, host, numbers in rows
    ]


def ranks_by(keys):
    """The groups of ranks that have equal keys."""
    groups = defaultdict(list)
    for rank, key in enumerate(keys):
        groups[key].append(rank)
    return sorted(groups.values())


def launch_words(name, counts, folder):
    """What goes before the wrapper, and the bare command for `counts` ranks on n0, n1, ..."""
    ranks = str(sum(counts))
    if name == "slurm":
        return ["salloc", "-Q", "-N", str(len(counts)), "--exclusive"], ["srun", "-n", ranks]
    line = "n{} slots={}\n" if name.startswith("openmpi") else "n{}:{}\n"
    hosts = Path(folder) / "hosts"
    hosts.write_text("".join(line.format(*host) for host in enumerate(counts)))
    return [], [LAUNCHERS[name], "-n", ranks, "-machinefile", hosts]


class Slot(NamedTuple):
    """What neighbours.c prints."""

    host: str
    cpus: str
    gpus: str
    peers: str
    word: str


def slots_in(output):
    rows = sorted((int(r), *rest) for r, *rest in re.findall(r"slot (\d+)" + r" (\S+)" * 5, output))
    assert [row[0] for row in rows] == list(range(len(rows)))
    return [Slot(*row[1:]) for row in rows]


def resources(slots):
    """All that a placement must keep. With GPUs, that is also each slot's turn on its host."""
    turns = (slot.peers.split(",").index(str(rank)) for rank, slot in enumerate(slots))
    return sorted(
        (slot.host, slot.cpus, slot.gpus, slot.peers.count(","), turn * (slot.gpus != "-"))
        for slot, turn in zip(slots, turns, strict=True)
    )


def place_against_bare(cluster, before, command, folder, *, ours=(), env=None, bare=None):
    """Run a command bare, then placed by traffic that ties its ranks across hosts.

    Check that it keeps its slots and that fewer ties cross hosts. Return both lists of slots.
    """
    bare = bare or cluster.run(*before, *command, env=env, cwd=folder, timeout=60)
    assert bare.returncode == 0, bare.stderr
    old = slots_in(bare.stdout)
    by_host = ranks_by(slot.host for slot in old)
    ties = [pair for a, b in pairwise(by_host) for pair in zip(a, reversed(b), strict=False)]
    ties += [pair for a, b in pairwise(by_host) for pair in zip(a[1:], b, strict=False)][:1]
    lines = "".join(f"{a + 1} {b + 1} 1000\n" for a, b in ties)
    header = f"%%MatrixMarket matrix coordinate integer general\n{len(old)} {len(old)} {len(ties)}"
    (folder / "ties.mtx").write_text(f"{header}\n{lines}")

    wrapper = [WRAPPER, "--strict", "--matrix", "ties.mtx", *ours]
    placed = cluster.run(*before, *wrapper, *command, env=env, cwd=folder, timeout=60)

    assert placed.returncode == 0, placed.stderr
    new = slots_in(placed.stdout)
    assert resources(new) == resources(old)
    assert [slot.word for slot in new] == [slot.word for slot in old]
    assert sum(new[a].host != new[b].host for a, b in ties) < len(ties), placed.stderr
    return old, new
