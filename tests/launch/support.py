"""Scrambled traffic, and the commands that start a job under each launcher of the fake cluster."""

import random
from collections import defaultdict
from pathlib import Path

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
