"""What `benchmarks.reorder` runs inside the ranks. Rank 0 prints the figures as JSON."""

import gc
import json
import os
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from sharedmap_mpi import Machine, create_cart, create_dist_graph, migrate, record, reorder


def call_times(comm):
    """The first `reorder` and the later ones, beside MPI's own reordering of the same graph."""
    neighbours = [(comm.rank + step) % comm.size for step in (1, -1, 4, -4)]
    row = dict.fromkeys(neighbours, 8e6)

    def seconds(call):
        comm.Barrier()
        began = time.perf_counter()
        call().Free()
        return comm.allreduce(time.perf_counter() - began, MPI.MAX)

    def theirs():
        return comm.Create_dist_graph_adjacent(neighbours, neighbours, reorder=True)

    first, *later = (seconds(lambda: reorder(comm, row)) for _ in range(6))
    peer = statistics.median(seconds(theirs) for _ in range(5))
    return {"first": first, "later": statistics.median(later), "peer": peer}


def leak_figures(comm, calls):
    """By how much each resource has grown after `calls` calls, on the rank where it grew most."""
    machine = Machine.uniform([2, comm.size // 2])
    partner = (comm.rank + comm.size // 2) % comm.size
    handles = set()

    def cycle(number):
        new = reorder(comm, {partner: 8}, machine if number % 2 else None, preset="fast")
        handles.add(new.py2f())
        if number % 20 == 1:
            with record(comm) as traced:
                migrate(traced, new, np.zeros(10_000))
            create_cart(comm, [0, 0]).Free()
            create_dist_graph(comm, [partner], [partner]).Free()
        new.Free()

    for number in range(42):  # fills caches and pools
        cycle(number)
    before = resources(handles)
    for number in range(calls):
        cycle(number)
    after = resources(handles)
    return {name: comm.allreduce(after[name] - before[name], MPI.MAX) for name in before}


def resources(handles):
    gc.collect()
    threads = list(Path("/proc/self/task").iterdir())
    resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
    return {
        # MPI gives out a freed handle again, so new ones mean that some were never freed.
        "communicators": len(handles),
        "child processes": sum(len((task / "children").read_text().split()) for task in threads),
        "threads": len(threads),
        "open files": len(os.listdir("/proc/self/fd")),
        "resident kB": resident_pages * os.sysconf("SC_PAGE_SIZE") // 1024,
    }


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    figures = call_times(world) if sys.argv[1] == "times" else leak_figures(world, 1000)
    if world.rank == 0:
        print(json.dumps(figures))
