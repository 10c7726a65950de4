"""What recording adds to a message and to an application, and whether Open MPI's counts agree.

python -m benchmarks.recording [--repeats N | --quick]     (as root: it runs on the fake cluster)
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import binom

from sharedmap_mpi.profile.recorder.library import install_library, preload_prefix
from sharedmap_mpi.profile.recorder.monitoring import read_monitored, with_monitoring
from sharedmap_mpi.profile.recorder.records import read_records
from tests.cluster import ROOT, running_bed
from tests.profile.jobs import C_COMPILERS, LAUNCHER_OF, User, build, launcher, pairs_of

from .measure import print_table

LOOP = Path(__file__).with_name("message_loop.c")
LIBRARIES = {"openmpi4": "Open MPI 4", "mpich4": "MPICH 4"}
SHARED_MEMORY = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "UCX_TLS": "self,sm",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
HPCC_EXAMPLE = Path("/usr/share/doc/hpcc/examples/_hpccinf.txt")
PROGRAMS = {
    "LAMMPS": ["lmp", "-log", "none", "-in", ROOT / "examples/lammps.in", "-var", "steps", 400],
    "HPCC": ["hpcc"],
}
# Monitoring files the messages of Open MPI's linear MPI_Alltoall under the program's own sends.
# With another algorithm for that call, the two counts can be compared.
PAIRWISE = ["OMPI_MCA_coll_tuned_use_dynamic_rules=1", "OMPI_MCA_coll_tuned_alltoall_algorithm=2"]
COMPARED = {**PROGRAMS, "HPCC": ["env", *PAIRWISE, "hpcc"]}
# Timed ranks have a core each and share memory, where the cost of counting shows most.
TIMED_RANKS, COMPARED_RANKS = 2, 4


def write_hpcc_input(folder, ranks):
    lines = HPCC_EXAMPLE.read_text().splitlines()
    lines[10:12] = [f"{ranks // 2} Ps", "2 Qs"]
    (folder / "hpccinf.txt").write_text("\n".join(lines) + "\n")


def counted_twice(user, program):
    """Run a program under the recorder and monitoring. Return the folder with the counts."""
    folder = Path(tempfile.mkdtemp(dir=user.folder))
    prefix = preload_prefix(install_library(folder))
    words = [str(word) for word in (*launcher("openmpi4", COMPARED_RANKS), *prefix, *program)]
    command, environment = with_monitoring(words, {"OMPI_MCA_pml": "ob1"}, folder)
    write_hpcc_input(user.folder, COMPARED_RANKS)
    done = user.run(*command, env=environment)
    assert done.returncode == 0, done.stderr
    return folder


def agreement(user, program):
    """Both count the same run, since HPCC's traffic depends on how fast it goes."""
    folder = counted_twice(user, program)
    ours = pairs_of(read_records(folder, collectives=False))
    theirs = pairs_of(read_monitored(folder, collectives=False))
    cells = []
    for column in (0, 1):  # bytes, messages
        counts = [
            [side.get(pair, (0, 0))[column] for pair in ours | theirs] for side in (ours, theirs)
        ]
        apart = sum(abs(a - b) for a, b in zip(*counts, strict=True))
        cells += [f"{sum(counts[0]):,}", f"{apart / sum(counts[1]):.3%}"]
    return cells


def message_costs(folder, mpi):
    """Outside the fake cluster, whose binding is not real and whose ranks yield their cores."""
    program = build(C_COMPILERS[mpi], LOOP, folder / mpi, "-O2")
    prefix = preload_prefix(install_library(Path(tempfile.mkdtemp(dir=folder))))
    done = subprocess.run(
        [LAUNCHER_OF[mpi], "-n", str(TIMED_RANKS), "-bind-to", "core", *prefix, program],
        env={**os.environ, **SHARED_MEMORY},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    for loop, *figures in (line.split(":") for line in done.stdout.splitlines()):
        bare, added = map(float, figures)
        yield [f"{LIBRARIES[mpi]}, {loop}", f"{bare:.0f}", f"{added:.0f}", _met(added < 100)]


def overhead(folder, program, pairs):
    """Time pairs of runs outside the fake cluster, so that ranks are really bound.

    Each pair takes the other order, so that a drift of the machine cancels.
    """
    write_hpcc_input(folder, TIMED_RANKS)
    start = [LAUNCHER_OF["openmpi4"], "-n", TIMED_RANKS, "-bind-to", "core"]
    times = {False: [], True: []}
    for pair in range(pairs):
        for recorder in (False, True) if pair % 2 else (True, False):
            records = Path(tempfile.mkdtemp(dir=folder))
            prefix = preload_prefix(install_library(records)) if recorder else []
            command = list(map(str, (*start, *prefix, *program)))
            began = time.perf_counter()
            subprocess.run(
                command, cwd=folder, env=os.environ | SHARED_MEMORY, capture_output=True, check=True
            )
            times[recorder].append(time.perf_counter() - began)
            assert not recorder or read_records(records).measures.usage
    added = np.sort(np.divide(times[True], times[False]) - 1)
    # The median lies between these two with a probability of 95%, whatever the distribution.
    outside = max(int(binom.ppf(0.025, pairs, 0.5)) - 1, 0)
    low, high = added[outside], added[-1 - outside]
    return [
        f"{np.median(times[False]):.2f} s",
        f"{np.median(added):+.1%}",
        f"{low:+.1%} to {high:+.1%}",
        "yes" if high < 0.02 else "no" if low > 0.02 else "not settled",
    ]


def _met(condition):
    return "yes" if condition else "no"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=80, help="pairs of runs of an application")
    parser.add_argument("--quick", action="store_true", help="one pair of each")
    args = parser.parse_args()
    repeats = 1 if args.quick else args.repeats
    with running_bed() as bed, tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        user = User(bed, folder, folder)
        print_table(
            f"Nanoseconds for a message in a tight loop on {TIMED_RANKS} ranks.",
            ["loop", "bare", "added", "under 100"],
            (row for mpi in LIBRARIES for row in message_costs(user.folder, mpi)),
        )
        print_table(
            f"Wall time of the launcher on {TIMED_RANKS} ranks, in {repeats} pairs of runs.",
            ["program", "bare", "added, median", "95% interval", "under 2%"],
            (
                [name, *overhead(user.folder, program, repeats)]
                for name, program in PROGRAMS.items()
            ),
        )
        print_table(
            f"Point-to-point traffic of {COMPARED_RANKS} ranks; differences are summed over pairs.",
            ["program", "bytes", "difference", "messages", "difference"],
            ([name, *agreement(user, program)] for name, program in COMPARED.items()),
        )


if __name__ == "__main__":
    main()
