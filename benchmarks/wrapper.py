"""What sharedmap-mpirun adds before a launch of 64 ranks. Needs root, for the fake cluster.

The launcher is the real one when it is asked for its version, and otherwise exits at once, so the
whole wall time is the wrapper's. The peer is a bare launch of the same 64 ranks.
"""

import random
import statistics
import tempfile
from pathlib import Path

from tests.cluster import BIN, LAUNCHERS, running_bed

REPEATS = 7
CLOCK = 'TIMEFORMAT=%R; for _ in $(seq "$0"); do time "$@" >/dev/null 2>&1 || exit; done'
HOSTS = ["--oversubscribe", "-np", "64", "--hostfile", "hosts"]
CASES = {
    "places a scrambled 4x4x4 halo": ["--strict", "--matrix", "halo.txt"],
    "nothing to gain": ["--matrix", "pairs.txt", "--node", "1x16"],
    "the user's flags fix the placement": ["--matrix", "halo.txt", "--map-by", "node"],
    "the same, with no matrix": ["--map-by", "node"],
}


def write_inputs(folder):
    rank = random.Random(0).sample(range(64), 64)
    faces = [(cell, step) for cell in range(64) for step in (1, 4, 16) if cell // step % 4 < 3]
    (folder / "halo.txt").write_text("".join(f"{rank[c]} {rank[c + s]} 9\n" for c, s in faces))
    (folder / "pairs.txt").write_text("".join(f"{r} {r + 1} 9\n" for r in range(0, 64, 2)))
    (folder / "hosts").write_text("".join(f"n{host} slots=16\n" for host in range(4)))
    launcher = folder / "mpirun"
    launcher.write_text(f'#!/bin/sh\n[ "$1" != --version ] || exec {LAUNCHERS["openmpi4"]} "$1"\n')
    launcher.chmod(0o755)


def seconds(bed, folder, *command):
    compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}  # as once installed
    done = bed.run("bash", "-c", CLOCK, REPEATS, *command, env=compiled, cwd=folder)
    assert done.returncode == 0, command
    return statistics.median(map(float, done.stderr.split()))


def main():
    with running_bed() as bed, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        peer = seconds(bed, folder, LAUNCHERS["openmpi4"], *HOSTS, "true")
        print("| 64 ranks on 4 hosts | seconds | to a bare launch |\n| --- | ---: | ---: |")
        print(f"| bare Open MPI 4 launch of `true` | {peer:.2f} | 1.00 |")
        for case, flags in CASES.items():
            wrapper = [BIN / "sharedmap-mpirun", "--launcher", "./mpirun", *flags]
            added = seconds(bed, folder, *wrapper, *HOSTS, "true")
            print(f"| wrapper: {case} | {added:.2f} | {added / peer:.2f} |")


if __name__ == "__main__":
    main()
