"""The default method's split: which levels to take together, with what room and what effort."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from .balance import block_limits
from .crew import Crew
from .effort import MINIMAL, Preset
from .kernel._native import Deadline
from .multisection import Part, multisect
from .search import Search
from .tree import Labels, Tree

_SIMILAR_PRICE_RATIO = 4
_MOST_JOINT_VERTICES = 20_000  # larger graphs go level by level, which runs in parallel
_FEW_VERTICES = 256

# The paper gives each level an equal share of the imbalance. It buys the most at the top.
_TOP_SHARE_OF_IMBALANCE = 0.95


@dataclass(frozen=True)
class SearchingSplit:
    preset: Preset
    seed: int
    deadline: Deadline
    search_deadline: Deadline
    crew: Crew
    top_price: float  # of the whole tree
    total_work: float  # the whole graph's size times the sum of all prices
    hints: Sequence[Labels]  # leaves for the whole graph

    def __call__(self, part: Part, threads: int) -> tuple[int, Labels]:
        crew = replace(self.crew, threads=threads)
        alone = crew.executor is not None and threads == 1
        if part.depth and (alone or len(part) <= _FEW_VERTICES):
            # One call does the whole subtree, since handing out its splits would take longer.
            local = replace(self, crew=Crew(), hints=())
            leaves = crew.run([partial(multisect, part, partial(local._search, Crew()))])[0]
            crew.report(len(part) * part.tree.prices.sum() / self.total_work)
            return 0, leaves
        return self._search(crew, part, threads)

    def _search(self, crew: Crew, part: Part, _threads: int) -> tuple[int, Labels]:
        level = _lowest_joint_level(part)
        target = _with_room_for(part.graph.total_load, part.tree.above(level), last=level == 0)
        major = target.prices.max() * _SIMILAR_PRICE_RATIO >= self.top_price
        effort = (self.preset.major if major else self.preset.minor).fitted(
            len(part), target.leaves
        )
        # From the place in the tree, so that the order of the splits does not matter.
        seed = random.Random(f"{self.seed} {part.depth} {part.first_leaf}").getrandbits(63)
        hints = [] if part.depth else [part.tree.groups[level][hint] for hint in self.hints]
        share = len(part) * target.prices.sum() / self.total_work

        found = []
        if not self.search_deadline.passed:
            search = Search(part.graph, target, effort, self.search_deadline)
            found.append(search.run(seed, hints, crew, lambda step: crew.report(step * share)))
        if self.search_deadline.passed:  # perhaps before any start was done
            found.append(Search(part.graph, target, MINIMAL, self.deadline).start(seed))
        return level, min(found).leaves


def _lowest_joint_level(part: Part) -> int:
    """Levels of similar price are split together: the best racks alone may leave poor nodes."""
    prices = part.tree.prices
    level = len(prices) - 1
    while level and len(part) <= _MOST_JOINT_VERTICES:
        if prices[level - 1] * _SIMILAR_PRICE_RATIO < prices[level:].max():
            break
        level -= 1
    return level


def _with_room_for(load: int, target: Tree, last: bool) -> Tree:
    spare = target.capacity.sum() / max(load, 1)
    if spare >= 1.25 or (last and spare >= 1):  # plenty, or nothing to save it for
        return target
    imbalance = max(spare, 1) ** _TOP_SHARE_OF_IMBALANCE - 1
    return target.with_capacity(block_limits(load, target.capacity, imbalance))
