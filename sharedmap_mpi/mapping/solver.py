"""The default method: multisection with a search at each split, then refinement of the whole."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .balance import block_limits
from .crew import Crew, Progress
from .effort import MINIMAL, Cooling, Preset
from .grids import box_decomposition
from .homes import Homes
from .kernel import _native as kernel
from .kernel._native import Deadline, Graph
from .multisection import Part, multisect
from .search import Search
from .tree import Labels, Tree

_JOINT_PRICE_RATIO = 4
_MOST_JOINT_VERTICES = 20_000
_MOST_VERTICES_IN_ONE_CALL = 256


@dataclass(frozen=True)
class Solver:
    """Its result depends on the seed, not on the crew or the strategy."""

    preset: Preset
    seed: int
    deadline: Deadline  # for any result at all
    search_deadline: Deadline  # for better ones; after it, each split gets the least effort
    strategy: str = "naive"
    crew: Crew = field(default_factory=Crew)
    progress: Progress | None = None

    def solve(self, graph: Graph, tree: Tree, hints: Sequence[Labels] = ()) -> Labels:
        """The leaf of each vertex. The result is no worse than any of `hints`."""
        if tree.leaves == 1:
            return np.zeros(graph.size, np.int32)
        hints = list(hints)
        if not self.deadline.passed:
            boxes = box_decomposition(graph, tree, replace(self, progress=None).solve)
            hints += [] if boxes is None else [boxes]
        root = Part.whole(graph, tree)
        split = partial(self._split, tree.prices.max(), graph.size * tree.prices.sum(), root, hints)
        found = multisect(root, split, self.strategy, self.crew.threads)
        judge = partial(kernel.score, graph, tree)
        best = min([*hints, found], key=judge)
        cooling = Cooling(self.preset.final_sweeps, 0.1, 0.03)
        refined = kernel.anneal_swaps(graph, tree, best, None, cooling, self.seed, self.deadline)
        return min(best, refined, key=judge)

    def report(self, share_done: float) -> None:
        if self.progress is not None:
            self.progress(share_done)

    def refine_near(
        self, graph: Graph, tree: Tree, origins: list[Labels], homes: Homes
    ) -> list[Labels]:
        """Improve each of `origins` on its cost and the fees for leaving `homes` together."""
        cooling = Cooling(self.preset.major.sweeps, 0.1, 0.01)
        anneal = partial(kernel.anneal_swaps, graph, tree)
        return self.crew.run(
            [partial(anneal, o, homes, cooling, self.seed, self.deadline) for o in origins]
        )

    def _split(self, top_price, total, root, hints, part: Part, threads: int) -> tuple[int, Labels]:
        level = _lowest_joint_level(part)
        target = part.tree.above(level)
        load = part.graph.total_load
        if level and load:
            slack = max(target.capacity.sum() / load, 1)
            target = target.with_capacity(block_limits(load, target.capacity, slack**0.8 - 1))
        major = target.prices.max() * _JOINT_PRICE_RATIO >= top_price
        effort = self.preset.major if major else self.preset.minor
        seed = random.Random(f"{self.seed} {part.first_leaf} {part.tree.leaves}").getrandbits(63)
        own = [part.tree.groups[level][hint] for hint in hints] if part is root else []
        crew = replace(self.crew, threads=threads)
        best = Search(part.graph, target, effort, self.search_deadline).run(
            seed, own, crew, lambda: None
        )
        return level, best.leaves


def _lowest_joint_level(part: Part) -> int:
    """Levels of similar price are split together: the best racks alone may leave poor nodes."""
    prices = part.tree.prices
    level = len(prices) - 1
    while level and len(part) <= _MOST_JOINT_VERTICES:
        if prices[level - 1] * _JOINT_PRICE_RATIO < prices[level:].max():
            break
        level -= 1
    return level
