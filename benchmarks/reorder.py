"""The time of a `reorder` call, what 1,000 calls leak, and an estimate for a million ranks."""

import argparse
import json
import math
import pickle
import resource
import time
from dataclasses import replace

import numpy as np

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.comm.placing import default_options, place_on_root
from sharedmap_mpi.machine.build import parts_from_bindings
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.options import MachineOptions
from tests.comm.launching import LIBRARIES, python, run_here

from .measure import print_table

MILLION = 1 << 20
CORES, HOSTS_PER_RACK = 128, 32
LINK_BYTES_PER_SECOND = 1e9  # assumed: nothing here has a network


def from_ranks(library, ranks, what, env=None):
    done = run_here(library, ranks, *python("-m", "benchmarks.reorder_ranks", what), env=env)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def print_call_times():
    rows = [["library", "first call", "later calls", "MPI's `reorder=True`", "later / MPI's"]]
    for library in LIBRARIES:
        times = from_ranks(library, 16, "times", {"MPIR_CVAR_ENABLE_HEAVY_YIELD": 0})  # default
        ratio = f"{times['later'] / times['peer']:.1f}"
        rows.append([library, *(f"{seconds:.3f} s" for seconds in times.values()), ratio])
    print_table("`reorder` on 16 ranks of one host, detection included", rows[0], rows[1:])


def print_leaks():
    grown = {library: from_ranks(library, 4, "leaks") for library in LIBRARIES}
    rows = [[library, *figures.values()] for library, figures in grown.items()]
    print_table("Growth over 1,000 calls on 4 ranks", ["library", *grown["mpich"]], rows)


def root_parts(ranks):
    """Do rank 0's work for a shuffled 3-D halo exchange. Yield each part's name as it ends."""
    side = round(ranks ** (1 / 3))
    grid = Traffic.grid((side, side, ranks // side**2))
    random = np.random.default_rng(0)
    name_of = random.permutation(ranks)
    rows = name_of[grid.sources], name_of[grid.indices], random.uniform(1e6, 2e6, len(grid.weights))
    hosts = [f"r{host // HOSTS_PER_RACK}n{host}" for host in range(ranks // CORES)]
    messages = [pickle.dumps((hosts[rank // CORES], (rank % CORES,))) for rank in range(ranks)]
    layout = pickle.dumps(parse_shape(f"2x{CORES // 2}"))
    yield "inputs"

    traffic = Traffic._from_entries(ranks, *rows)
    yield "build the traffic from the rows"
    bindings = [pickle.loads(message) for message in messages]
    layouts = {host: pickle.loads(layout) for host in hosts}
    parts = parts_from_bindings(bindings, MachineOptions(host_pattern=r"(?P<rack>r\d+)n"), layouts)
    yield "build the machine from the bindings"
    place_on_root(traffic, Machine(*parts), replace(default_options(), threads=1))
    yield "map (`eco`, one thread)"


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def print_estimate(ranks):
    """CPU time is scaled as n log n, and memory as n."""
    time_scale = MILLION * math.log(MILLION) / (ranks * math.log(ranks))
    rows = [["part", f"measured at {ranks:,} ranks", f"estimated at {MILLION:,}"]]
    idle, total = peak_megabytes(), 0
    parts = root_parts(ranks)
    next(parts)
    began = time.process_time()
    for part in parts:
        seconds = time.process_time() - began
        total += seconds * time_scale
        rows.append([part, f"{seconds:.2f} s", f"{seconds * time_scale:,.0f} s"])
        began = time.process_time()
    gathered = MILLION * (6 * 12 + 100)  # six neighbours and weights, a binding and the lengths
    transfer = gathered / LINK_BYTES_PER_SECOND
    rows.append([f"gather {gathered / 1e6:.0f} MB at an assumed 1 GB/s", "", f"{transfer:.1f} s"])
    rows.append(["**time, without `MPI_Comm_split`**", "", f"{total + transfer:,.0f} s"])
    memory = peak_megabytes() - idle
    rows.append(["**rank 0's memory**", f"{memory:,.0f} MB", f"{memory * MILLION / ranks:,.0f} MB"])
    print_table("Rank 0's work at a million ranks", rows[0], rows[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--log2-ranks", type=int, default=15, choices=(12, 15, 18))
    parser.add_argument("--quick", action="store_true", help="measure at 4,096 ranks")
    args = parser.parse_args()
    ranks = 1 << (12 if args.quick else args.log2_ranks)
    print_call_times()
    print_leaks()
    print_estimate(ranks)


if __name__ == "__main__":
    main()
