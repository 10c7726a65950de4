"""The search for one split: several starts, of which the better ones are improved and combined."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from .kernel import _native as kernel
from .kernel._native import Deadline, Graph, Threads
from .presets import Cooling, MultilevelPreset, SplitPreset
from .tree import Labels, Tree
from .workers import Workers

_REGION_COOLING = Cooling(sweeps=16, hot=0.11)  # many quick regions beat a few careful ones
_PARENT_COST_RATIO = 1.25  # a worse candidate only cuts the others' pieces smaller


@dataclass(frozen=True, order=True)
class Candidate:
    overload: int
    cost: float
    leaves: Labels = field(compare=False)


@dataclass(frozen=True)
class Search(ABC):
    """Assigns the vertices of `graph` to the leaves of `tree`."""

    graph: Graph
    tree: Tree
    preset: SplitPreset | MultilevelPreset
    deadline: Deadline

    def run(
        self, seed: int, hints: Sequence[Labels], workers: Workers, report: Callable[[float], None]
    ) -> Candidate:
        """Return the best result from `hints` and new starts. `report` gets each step's share."""
        rng = random.Random(seed)
        step = 1 / (self.preset.rounds + 1)
        starts = [
            partial(self._start, number, rng.getrandbits(63), workers.idle)
            for number in range(self.preset.starts)
        ]
        pool = [*(self._score(hint, workers.idle) for hint in hints), *workers.run(starts)]
        report(step)
        for _ in range(self.preset.rounds):
            if not self.deadline.passed:
                pool = self._round(sorted(pool), rng, workers)
            report(step)
        return min(pool)

    @abstractmethod
    def _start(self, number: int, seed: int, threads: Threads) -> Candidate:
        """Compute one candidate from scratch."""

    @abstractmethod
    def _round(
        self, pool: list[Candidate], rng: random.Random, workers: Workers
    ) -> list[Candidate]:
        """Return the candidates for the next round. `pool` is sorted, best first."""

    def _score(self, leaves: Labels, threads: Threads) -> Candidate:
        return Candidate(*kernel.score(self.graph, self.tree, leaves, None, threads), leaves)


class AnnealingSearch(Search):
    """Searches for small blocks: bisects recursively, then anneals the better candidates."""

    preset: SplitPreset

    def _start(self, number: int, seed: int, threads: Threads) -> Candidate:
        tries, vary = self.preset.tries, number % 2 == 1
        leaves = kernel.bisect_recursively(self.graph, self.tree, tries, vary, seed, self.deadline)
        return self._anneal(leaves, None, seed, threads)

    def _round(
        self, pool: list[Candidate], rng: random.Random, workers: Workers
    ) -> list[Candidate]:
        best = pool[0]
        if not best.overload and (not best.cost or pool.count(best) > max(2, len(pool) / 2)):
            return pool  # converged: the best costs nothing, or most candidates tie with it
        calls = [
            partial(self._improve, survivor, rng.choice(pool), rng.getrandbits(63), workers.idle)
            for survivor in pool[: max(2, (len(pool) + 1) // 2)]
        ]
        return workers.run(calls)

    def _improve(
        self, parent: Candidate, mate: Candidate, seed: int, threads: Threads
    ) -> Candidate:
        passes = self.preset.passes
        leaves = kernel.resplit(
            self.graph, self.tree, parent.leaves, passes, _REGION_COOLING, seed, self.deadline
        )
        return self._anneal(leaves, mate.leaves, seed, threads)

    def _anneal(
        self, leaves: Labels, mate: Labels | None, seed: int, threads: Threads
    ) -> Candidate:
        before = self._score(leaves, threads)
        if self.deadline.passed:
            return before
        graph, cooling = self.graph, Cooling(self.preset.sweeps)
        after = kernel.anneal_multilevel(
            graph, self.tree, leaves, mate, cooling, seed, self.deadline
        )
        return min(before, self._score(after, threads))


class MultilevelSearch(Search):
    """Searches for large blocks on a tree of one level: recombines several multilevel runs."""

    preset: MultilevelPreset

    def _start(self, number: int, seed: int, threads: Threads) -> Candidate:
        effort = self.preset.effort
        leaves = kernel.partition(self.graph, self.tree, effort, seed, threads, self.deadline)
        return self._score(leaves, threads)

    def _round(
        self, pool: list[Candidate], rng: random.Random, workers: Workers
    ) -> list[Candidate]:
        if not pool[0].cost:
            return pool
        kept = [each for each in pool if each.cost <= _PARENT_COST_RATIO * pool[0].cost]
        parents, seed = [each.leaves for each in kept], rng.getrandbits(63)
        return kept + workers.run([partial(self._recombine, parents, seed, workers.idle)])

    def _recombine(self, parents: list[Labels], seed: int, threads: Threads) -> Candidate:
        graph, effort = self.graph, self.preset.effort
        leaves = kernel.recombine(graph, self.tree, parents, effort, seed, threads, self.deadline)
        return self._score(leaves, threads)
