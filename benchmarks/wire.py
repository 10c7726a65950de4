"""The same sharedmap-mpirun command, run twice on an emulated cluster with slow rack uplinks.

python -m benchmarks.wire [--rate 100mbit]     (as root)

Bytes are read from the uplinks' interface counters. Times are those that the programs report for
their main loop, and those of the whole command, with start-up, recording and placing.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

from tests.cluster import BIN, ROOT, running_bed
from tests.profile.jobs import C_COMPILERS, User, build

RANKS = 32
LAMMPS = ["lmp", "-log", "none", "-in", ROOT / "examples/lammps.in"]
CASES = {
    "halo, shuffled ranks": ["./halo", "--shuffle", 1],
    "halo, ranks in grid order": ["./halo"],
    "LAMMPS, box long in z": LAMMPS,
    "LAMMPS, box long in x": [*LAMMPS, "-var", "x", 40, "-var", "z", 10],
}
LOOP_TIME = re.compile(r"(?:ranks:|Loop time of) ([\d.]+)")


def measure(user, program):
    """Return a run's uplink bytes, loop seconds and whole seconds."""
    start = time.perf_counter()
    job = ("mpirun.openmpi", "-np", RANKS, "--hostfile", user.bed.hostfile, *program)
    done, crossed = user.on_the_links(BIN / "sharedmap-mpirun", *job)
    return crossed["rack"], float(LOOP_TIME.search(done.stdout)[1]), time.perf_counter() - start


def compare(user, program):
    crossed, loop, whole = zip(measure(user, program), measure(user, program), strict=True)
    return [
        "{:.1f} → {:.1f}".format(*(volume / 1e6 for volume in crossed)),
        f"{crossed[1] / crossed[0]:.2f}",
        "{:.2f} → {:.2f}".format(*loop),
        f"{loop[1] / loop[0]:.2f}",
        "{:.1f} → {:.1f}".format(*whole),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", default="100mbit", help="of each uplink, as tc spells it")
    rate = parser.parse_args().rate
    print(f"Emulated cluster: {RANKS} ranks, 4 hosts in 2 racks, uplinks of {rate}.\n")
    print("| first run → second | uplink MB | ratio | loop s | ratio | command s |")
    print("| --- |" + " ---: |" * 5)
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder, bed.slow_uplink(rate):
        user = User(bed, folder, Path(folder, "cache"))
        build(C_COMPILERS["openmpi4"], ROOT / "examples/halo.c", user.folder / "halo", "-O2")
        user.profile("true")  # compiles the recorder, which a user waits for only once
        for name, program in CASES.items():
            print(f"| {name} | {' | '.join(compare(user, program))} |", flush=True)


if __name__ == "__main__":
    main()
