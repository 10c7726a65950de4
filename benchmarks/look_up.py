"""How long it takes to find a run's profile, and how large the cache is, as runs pile up.

scripts/benchmark look_up [--quick]

Each run is filed as the wrapper files it, with a made-up profile of 64 ranks.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from statistics import median

from sharedmap_mpi.launch.request import Request
from sharedmap_mpi.launch.traffic_source import identify_job
from sharedmap_mpi.launchers.openmpi import OpenMpi4
from sharedmap_mpi.profile import history
from sharedmap_mpi.profile.cache.learn import remember
from sharedmap_mpi.profile.cache.match import look_up
from tests.profile.made_up import halo_profile, measured

RANKS, ROUNDS = 64, 200
SHAPES = [measured(halo_profile(stride, ranks=RANKS)) for stride in range(1, 32)]
# For a run's number: its command, and which shape it has.
CASES = {
    "a sweep that keeps its shape": lambda n: (f"./app --seed {n}", 0),
    "a new shape in each run": lambda n: (f"./app --side {n}", n % len(SHAPES)),
    "a new program in each run": lambda n: (f"./app{n}", 0),
}


def find(command):
    job = identify_job(Request(["mpirun", *command.split()], {}, OpenMpi4("mpirun")))
    return job, look_up(job, RANKS)


def fill(cache, case, runs):
    os.environ["XDG_CACHE_HOME"] = str(cache)
    for command, shape in map(case, range(runs)):
        job, found = find(command)
        remember(job, SHAPES[shape], found.path, placed=found.fits, force_record=False)
        history.save(history.new_name(), history.PastRun(command, found.fits, ""))


def milliseconds(cache, command):
    os.environ["XDG_CACHE_HOME"] = str(cache)
    began = time.process_time()
    find(command)
    return 1000 * (time.process_time() - began)


def compare(case, caches):
    """Yield the cells for a run that has been seen, for one that has not, and for the size."""
    for offset in (-50, 1):
        asked = [(cache, case(runs + offset)[0]) for runs, cache in caches.items()]
        rounds = [[milliseconds(*question) for question in asked] for _ in range(ROUNDS)]
        few, many = map(median, zip(*rounds, strict=True))
        yield from (f"{few:.2f} → {many:.2f}", f"{many / few:.2f}")
    sizes = (sum(path.stat().st_size for path in cache.rglob("*")) for cache in caches.values())
    yield " → ".join(f"{size / 1e6:.2f}" for size in sizes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="1,200 runs instead of 10,000")
    counts = (100, 1200 if parser.parse_args().quick else 10_000)
    print(
        "After {:,} runs → after {:,}, in CPU time. Target: a ratio of at most 2.\n".format(*counts)
    )
    print("| stored | an earlier run, ms | ratio | a new run, ms | ratio | cache, MB |")
    print("| --- |" + " ---: |" * 5)
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            caches = {runs: Path(folder, str(runs)) for runs in counts}
            for runs, cache in caches.items():
                fill(cache, case, runs)
            print(f"| {name} | {' | '.join(compare(case, caches))} |", flush=True)


if __name__ == "__main__":
    main()
