"""The search for one split: several starts, of which the better ones are improved and combined."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from .crew import Crew
from .effort import Cooling, Effort
from .kernel import _native as kernel
from .kernel._native import Deadline, Graph
from .tree import Labels, Tree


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
    effort: Effort
    deadline: Deadline

    def run(
        self, seed: int, hints: Sequence[Labels], crew: Crew, tick: Callable[[], None]
    ) -> Candidate:
        """`hints` join the starts. `tick` is called after the starts and after each round."""
        dice = random.Random(seed)
        starts = [partial(self._start, dice.getrandbits(63), i) for i in range(self.effort.starts)]
        pool = [*map(self.judge, hints), *crew.run(starts)]
        for _ in range(self.effort.rounds):
            tick()
            pool = sorted(pool)[: max(2, (len(pool) + 1) // 2)]
            if self.deadline.passed or not (pool[0].overload or pool[0].cost):
                break
            children = crew.run(
                [
                    partial(self._improve, one, dice.choice(pool), dice.getrandbits(63))
                    for one in pool
                ]
            )
            pool = list(map(min, pool, children))
        tick()
        return min(pool)

    def judge(self, leaves: Labels) -> Candidate:
        return Candidate(*kernel.score(self.graph, self.tree, leaves), leaves)

    def _start(self, seed: int, number: int) -> Candidate:
        vary = number % 2 == 1
        first = kernel.bisect_recursively(
            self.graph, self.tree, self.effort.tries, vary, seed, self.deadline
        )
        return self._improve(self.judge(first), None, seed)

    def _improve(self, parent: Candidate, mate: Candidate | None, seed: int) -> Candidate:
        child = kernel.anneal_multilevel(
            self.graph,
            self.tree,
            parent.leaves,
            None if mate is None else mate.leaves,
            self.graph.size if mate is None else 4 * self.tree.leaves,
            Cooling(self.effort.sweeps, 0.15, 0.04),
            seed,
            self.deadline,
        )
        return min(parent, self.judge(child))
