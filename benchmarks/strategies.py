"""The four strategies: measured on two threads, and simulated on 16 and 80."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.mapping.balance import block_limits, pe_limit
from sharedmap_mpi.mapping.kernel._native import Deadline, Threads
from sharedmap_mpi.mapping.multisection import Part
from sharedmap_mpi.mapping.options import STRATEGIES
from sharedmap_mpi.mapping.plain.partitioners import PartitionRequest
from sharedmap_mpi.mapping.plain.pool import WorkerPool
from sharedmap_mpi.mapping.problem import Layout
from sharedmap_mpi.mapping.strategies import Dispatch, Strategy, make_strategy
from tests.mapping.instances import graph_of

from . import peers
from .instances import SUITES, Instance
from .measure import TIME_LIMIT, measure, print_table
from .peers import Trial, timed

INSTANCE = next(instance for instance in SUITES["small-tuning"] if instance.name == "4elt")
REPEATS = 3


@dataclass(frozen=True)
class Subproblem:
    """The measured seconds of one split of `--plain --preset strong`."""

    vertices: int
    kaffpa: float
    mtkahypar_1: float
    mtkahypar_2: float
    children: list[Subproblem]

    def __len__(self) -> int:
        return self.vertices

    def seconds(self, threads: int) -> float:
        """Amdahl's law through Mt-KaHyPar's times on one and two threads."""
        parallel = min(max(2 * (1 - self.mtkahypar_2 / self.mtkahypar_1), 0), 1)
        return (
            self.kaffpa if threads == 1 else self.mtkahypar_1 * (1 - parallel * (1 - 1 / threads))
        )


def time_subproblems(instance: Instance, traffic: Traffic) -> Subproblem:
    machine = Machine.uniform(instance.hierarchy, instance.distance)
    capacity = np.full(machine.size, pe_limit(traffic.size, machine.size, instance.imbalance))
    tree = Layout(machine, np.arange(machine.size), capacity).tree
    root = Part.whole(graph_of(traffic), tree)
    imbalance = instance.imbalance / tree.levels
    runs = (("kahip", 1), ("mtkahypar", 1), ("mtkahypar", 2))

    def split(part: Part, library: str, threads: int, preset: str) -> tuple[np.ndarray, float]:
        limits = block_limits(len(part), part.tree.above(part.tree.levels - 1).capacity, imbalance)
        request = PartitionRequest(part.vertices, limits, imbalance, library, preset, threads, 0)
        return timed(lambda: pool.partition(request, TIME_LIMIT, Deadline()))

    def visit(part: Part) -> Subproblem:
        blocks, seconds = zip(*(split(part, *run, "strong") for run in runs), strict=True)
        level = part.tree.levels - 1
        children = (
            [visit(child) for child in part.divide(level, blocks[0], Threads(1))] if level else []
        )
        return Subproblem(len(part), *seconds, children)

    with WorkerPool(root.graph) as pool:
        for run in runs:  # starts the workers
            split(root, *run, "fast")
        return visit(root)


def simulate(root: Subproblem, strategy: str, threads: int) -> float:
    """Replay the measured times through the product's own policy."""
    policy: Strategy[Subproblem] = make_strategy(strategy, threads)
    now, order = 0.0, itertools.count()
    ready: list[Dispatch[Subproblem]] = [Dispatch(root, threads)]
    running: list[tuple[float, int, Dispatch[Subproblem]]] = []
    while ready or running:
        for job in ready:
            heapq.heappush(running, (now + job.task.seconds(job.threads), next(order), job))
        now, _, job = heapq.heappop(running)
        ready = policy.finish(job, job.task.children)
    return now


def main() -> None:
    traffic = INSTANCE.load()

    def seconds(threads: int, **options: object) -> float:
        trials = (Trial(INSTANCE, traffic, seed, threads) for seed in range(REPEATS))
        mapper = partial(peers.ours, preset="eco", **options)
        return float(np.mean([measure(mapper, trial).seconds for trial in trials]))

    rows = []
    for name, plain in (("eco", False), ("eco --plain", True)):
        alone = seconds(1, plain=plain)
        speed_ups = (alone / seconds(2, plain=plain, strategy=each) for each in STRATEGIES)
        rows.append([name, f"{alone:.2f}", *(f"{value:.2f}" for value in speed_ups)])
    title = f"Speed-up from 1 to 2 threads, {INSTANCE.label}"
    print_table(title, ["", "1 thread, s", *STRATEGIES], rows)

    root = time_subproblems(INSTANCE, traffic)
    alone = simulate(root, "naive", 1)
    rows = [
        [f"{threads} threads", *(f"{alone / simulate(root, s, threads):.2f}" for s in STRATEGIES)]
        for threads in (16, 80)
    ]
    print_table("Simulation: speed-up of strong --plain over 1 thread", ["", *STRATEGIES], rows)


if __name__ == "__main__":
    main()
