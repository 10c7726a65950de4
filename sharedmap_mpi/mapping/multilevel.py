"""The search for a split into large blocks: multilevel runs, whose results are then recombined."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from .kernel import _native as kernel
from .kernel._native import Deadline, Graph, Threads
from .presets import MultilevelPreset
from .search import Candidate
from .tree import Labels, Tree
from .workers import Workers

_PARENT_COST_RATIO = 1.25  # a worse candidate only cuts the others' pieces smaller


@dataclass(frozen=True)
class MultilevelSearch:
    """Assigns the vertices of `graph` to the leaves of `tree`, which has one level."""

    graph: Graph
    tree: Tree
    preset: MultilevelPreset
    deadline: Deadline

    def run(
        self, seed: int, hints: Sequence[Labels], workers: Workers, report: Callable[[float], None]
    ) -> Candidate:
        """`hints` join the starts. `report` gets the share of this search that was just done."""
        dice = random.Random(seed)
        step = 1 / (self.preset.rounds + 1)
        starts = [
            partial(self._start, dice.getrandbits(63), workers.idle)
            for _ in range(self.preset.starts)
        ]
        pool = [*(self._judge(hint, workers.idle) for hint in hints), *workers.run(starts)]
        report(step)
        for _ in range(self.preset.rounds):
            best = min(pool)
            pool = [each for each in sorted(pool) if each.cost <= _PARENT_COST_RATIO * best.cost]
            if best.cost and not self.deadline.passed:
                parents = [each.leaves for each in pool]
                call = partial(self._recombine, parents, dice.getrandbits(63), workers.idle)
                pool += workers.run([call])
            report(step)
        return min(pool)

    def _start(self, seed: int, threads: Threads) -> Candidate:
        effort = self.preset.effort
        leaves = kernel.partition(self.graph, self.tree, effort, seed, threads, self.deadline)
        return self._judge(leaves, threads)

    def _recombine(self, parents: list[Labels], seed: int, threads: Threads) -> Candidate:
        graph, effort = self.graph, self.preset.effort
        leaves = kernel.recombine(graph, self.tree, parents, effort, seed, threads, self.deadline)
        return self._judge(leaves, threads)

    def _judge(self, leaves: Labels, threads: Threads) -> Candidate:
        return Candidate(*kernel.score(self.graph, self.tree, leaves, None, threads), leaves)
