"""The paper's split: one partitioner call for each vertex of the tree, with adaptive imbalance."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass

import numpy as np

from ...errors import SharedMapError
from ..balance import adaptive_imbalance, block_limits
from ..kernel import _native as kernel
from ..kernel._native import Deadline, Graph
from ..multisection import Part, multisect
from ..solver import Solver
from ..tree import Labels, Tree
from .partitioners import PartitionRequest
from .pool import WorkerFailed, WorkerPool

# A worker counts as hung after this long. KaFFPa-strong takes about a millisecond for each edge.
TIMEOUT_SECONDS = 60
TIMEOUT_PER_EDGE = 0.02


def solve_plain(
    graph: Graph, tree: Tree, preset: str, imbalance: float, solver: Solver, warnings: list[str]
) -> Labels:
    """The leaf of each vertex. Only what the balance needs is added to the paper's algorithm."""
    if importlib.util.find_spec("mtkahypar") is None:
        raise SharedMapError(
            "--plain needs Mt-KaHyPar, which is not installed. Run `pip install mtkahypar`, or "
            "leave out --plain: the default method needs no partitioner."
        )
    root = Part.whole(graph, tree)
    with WorkerPool(graph) as pool:
        split = PlainSplitter(root, preset, imbalance, solver, pool, warnings)
        leaves = multisect(root, split, solver.strategy, solver.workers)
    return kernel.repair(graph, tree, leaves, solver.deadline)


@dataclass(frozen=True)
class PlainSplitter:
    root: Part
    preset: str
    imbalance: float
    solver: Solver
    pool: WorkerPool
    warnings: list[str]

    def __call__(self, part: Part, threads: int) -> tuple[int, Labels]:
        level = part.tree.levels - 1
        target = part.tree.above(level)
        load, imbalance = part.graph.total_load, 0.0
        if load:
            pe_share = part.tree.capacity.sum() / self.root.tree.capacity.sum()
            load_share = load / self.root.graph.total_load
            imbalance = adaptive_imbalance(self.imbalance, load_share, pe_share, part.tree.levels)
        target = target.with_capacity(block_limits(load, target.capacity, imbalance))
        deadline = self.solver.deadline
        blocks = None
        if part.graph.edge_count and len(part) > target.leaves and not deadline.passed:
            blocks = self._ask_worker(part, target, imbalance, threads, deadline)
        if blocks is None:
            blocks = kernel.bisect_recursively(
                part.graph, target, 4, False, self.solver.seed, deadline
            )
        self.solver.workers.report(len(part) / len(self.root) / self.root.tree.levels)
        return level, kernel.repair(part.graph, target, blocks, deadline)

    def _ask_worker(
        self, part: Part, target: Tree, imbalance: float, threads: int, deadline: Deadline
    ) -> Labels | None:
        library = choose_library(threads, equal_blocks=not np.ptp(target.capacity))
        seed = self.solver.seed % 2**31
        request = PartitionRequest(
            part.vertices, target.capacity, imbalance, library, self.preset, threads, seed
        )
        timeout = TIMEOUT_SECONDS + TIMEOUT_PER_EDGE * part.graph.edge_count
        try:
            blocks = self.pool.partition(request, timeout, deadline)
            if blocks.shape != (len(part),) or blocks.min() < 0 or blocks.max() >= target.leaves:
                raise WorkerFailed("returned no partition")
        except WorkerFailed as failure:
            self.warnings.append(f"{library} {failure}; the built-in bisection took its place.")
            return None
        return blocks


def choose_library(threads: int, equal_blocks: bool) -> str:
    """KaFFPa for one thread, as in the paper, if it is installed and the blocks suit it."""
    serial = threads == 1 and equal_blocks and importlib.util.find_spec("kahip") is not None
    return "kahip" if serial else "mtkahypar"
