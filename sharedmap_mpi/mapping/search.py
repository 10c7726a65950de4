"""The search for one split: several starts, of which the better ones are improved and combined."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from .kernel import _native as kernel
from .kernel._native import Deadline, Graph
from .presets import Cooling, SplitPreset
from .tree import Labels, Tree
from .workers import Workers

_REGION_COOLING = Cooling(sweeps=20, hot=0.12)  # many quick regions beat a few careful ones


@dataclass(frozen=True, order=True)
class Candidate:
    overload: int
    cost: float
    leaves: Labels = field(compare=False)


@dataclass(frozen=True)
class Search:
    """Assigns the vertices of `graph` to the leaves of `tree`."""

    graph: Graph
    tree: Tree
    preset: SplitPreset
    deadline: Deadline

    def run(
        self, seed: int, hints: Sequence[Labels], workers: Workers, report: Callable[[float], None]
    ) -> Candidate:
        """`hints` join the starts. `report` gets the share of this search that was just done."""
        dice = random.Random(seed)
        step = 1 / (self.preset.rounds + 1)
        starts = [
            partial(self.start, dice.getrandbits(63), vary=number % 2 == 1)
            for number in range(self.preset.starts)
        ]
        pool = [*map(self._judge, hints), *workers.run(starts)]
        report(step)
        for _ in range(self.preset.rounds):
            ranked = sorted(pool)
            if self.deadline.passed or _settled(ranked):
                break
            survivors = ranked[: max(2, (len(ranked) + 1) // 2)]
            pool = workers.run(
                [
                    partial(self._improve, survivor, dice.choice(ranked), dice.getrandbits(63))
                    for survivor in survivors
                ]
            )
            report(step)
        return min(pool)

    def start(self, seed: int, vary: bool = False) -> Candidate:
        leaves = kernel.bisect_recursively(
            self.graph, self.tree, self.preset.tries, vary, seed, self.deadline
        )
        return self._anneal(self._judge(leaves), None, seed)

    def _improve(self, parent: Candidate, mate: Candidate, seed: int) -> Candidate:
        passes = self.preset.passes
        leaves = kernel.resplit(
            self.graph, self.tree, parent.leaves, passes, _REGION_COOLING, seed, self.deadline
        )
        return self._anneal(self._judge(leaves), mate.leaves, seed)

    def _anneal(self, parent: Candidate, mate: Labels | None, seed: int) -> Candidate:
        if self.deadline.passed:
            return parent
        cooling = Cooling(self.preset.sweeps)
        leaves = kernel.anneal_multilevel(
            self.graph, self.tree, parent.leaves, mate, cooling, seed, self.deadline
        )
        return min(parent, self._judge(leaves))

    def _judge(self, leaves: Labels) -> Candidate:
        return Candidate(*kernel.score(self.graph, self.tree, leaves), leaves)


def _settled(ranked: list[Candidate]) -> bool:
    """Whether the best costs nothing, or most candidates got just as far on their own."""
    best = ranked[0]
    return not best.overload and (not best.cost or ranked.count(best) > max(2, len(ranked) / 2))
