"""What recording costs, and whether it agrees with Open MPI's monitoring, on LAMMPS and HPCC.

python -m benchmarks.recording [--repeats N]     (as root: it runs on the fake cluster)
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

from sharedmap_mpi.profile.library import install_library, preload_prefix
from sharedmap_mpi.profile.monitoring import read_monitored, with_monitoring
from sharedmap_mpi.profile.records import read_records
from tests.cluster import ROOT, running_bed
from tests.profile.jobs import User, launcher, pairs_of

from .measure import print_table

HPCC_EXAMPLE = Path("/usr/share/doc/hpcc/examples/_hpccinf.txt")
PROGRAMS = {
    "LAMMPS": ["lmp", "-log", "none", "-in", ROOT / "examples/lammps.in", "-var", "steps", 400],
    "HPCC": ["hpcc"],
}
# Monitoring files the messages of Open MPI's linear MPI_Alltoall under the program's own sends.
# With another algorithm for that call, the two counts can be compared.
PAIRWISE = ["OMPI_MCA_coll_tuned_use_dynamic_rules=1", "OMPI_MCA_coll_tuned_alltoall_algorithm=2"]
COMPARED = {**PROGRAMS, "HPCC, pairwise MPI_Alltoall": ["env", *PAIRWISE, "hpcc"]}
# Timed ranks have a core each and share memory, where the cost of counting shows most.
TIMED_RANKS, COMPARED_RANKS = 2, 4


def write_hpcc_input(folder, ranks):
    lines = HPCC_EXAMPLE.read_text().splitlines()
    lines[10:12] = [f"{ranks // 2} Ps", "2 Qs"]
    (folder / "hpccinf.txt").write_text("\n".join(lines) + "\n")


def timed_run(user, ranks, program, *, recorder=False, monitoring=False):
    """Return the launcher's wall time, and the folder that has the counts."""
    folder = Path(tempfile.mkdtemp(dir=user.folder))
    prefix = preload_prefix(install_library(folder)) if recorder else []
    command = [str(word) for word in (*launcher("openmpi4", ranks), *prefix, *program)]
    environment = {"OMPI_MCA_pml": "ob1"}
    if monitoring:
        command, environment = with_monitoring(command, environment, folder)
    write_hpcc_input(user.folder, ranks)
    start = time.perf_counter()
    done = user.run(*command, env=environment)
    seconds = time.perf_counter() - start
    assert done.returncode == 0, done.stderr
    return seconds, folder


def agreement(user, program):
    """Both count the same run, since HPCC's traffic depends on how fast it goes."""
    _, folder = timed_run(user, COMPARED_RANKS, program, recorder=True, monitoring=True)
    ours = pairs_of(read_records(folder, collectives=False))
    theirs = pairs_of(read_monitored(folder, collectives=False))
    cells = []
    for column in (0, 1):  # bytes, messages
        counts = [
            [side.get(pair, (0, 0))[column] for pair in ours | theirs] for side in (ours, theirs)
        ]
        apart = sum(abs(a - b) for a, b in zip(*counts, strict=True))
        cells += [f"{sum(counts[0]):,}", f"{sum(counts[1]):,}", f"{apart / sum(counts[1]):.3%}"]
    return cells


def overhead(user, program, repeats):
    ways = [{}, {"recorder": True}, {"monitoring": True}]
    rounds = [
        [timed_run(user, TIMED_RANKS, program, **way)[0] for way in ways] for _ in range(repeats)
    ]
    plain, ours, theirs = zip(*rounds, strict=True)
    base = statistics.median(plain)
    ratios = [f"{statistics.median(times) / base:.3f}" for times in (ours, theirs)]
    return [f"{base:.2f} s", f"{(max(plain) - min(plain)) / base:.1%}", *ratios]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        user = User(bed, folder, folder)
        print_table(
            f"Point-to-point traffic of {COMPARED_RANKS} ranks; differences are summed over pairs.",
            [
                "program",
                "bytes",
                "monitoring",
                "difference",
                "messages",
                "monitoring",
                "difference",
            ],
            ([name, *agreement(user, program)] for name, program in COMPARED.items()),
        )
        print_table(
            f"Wall time of the launcher on {TIMED_RANKS} ranks, median of {repeats} runs.",
            ["program", "plain", "range of plain runs", "recorded / plain", "monitored / plain"],
            ([name, *overhead(user, program, repeats)] for name, program in PROGRAMS.items()),
        )


if __name__ == "__main__":
    main()
