"""The default method's split: chooses its levels, its load limits and its preset."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from .balance import block_limits
from .kernel._native import Deadline
from .multisection import Part, multisect
from .presets import MINIMAL_PRESET, Preset
from .search import AnnealingSearch, MultilevelSearch, Search
from .tree import Labels, Tree
from .workers import Workers

_SIMILAR_COST_RATIO = 4
_MEDIUM_COST_RATIO = 30
_MOST_JOINT_VERTICES = 20_000  # larger graphs go level by level, which runs in parallel
_FEW_VERTICES = 256
LARGE_BLOCK = 200  # vertices; flow refinement pays off from this size

# The paper gives each level an equal share of the imbalance. It gains the most at the top.
_TOP_SHARE_OF_IMBALANCE = 0.95
_LARGE_TOP_SHARE_OF_IMBALANCE = 0.88  # flows in the splits below need room to move a border


@dataclass(frozen=True)
class SearchSplitter:
    preset: Preset
    seed: int
    deadline: Deadline
    search_deadline: Deadline
    workers: Workers
    top_cut_cost: float  # of the whole tree
    total_work: float  # the whole graph's size times the sum of all costs
    hints: Sequence[Labels]  # leaves for the whole graph

    def __call__(self, part: Part, threads: int) -> tuple[int, Labels]:
        workers = replace(self.workers, threads=threads)
        alone = workers.executor is not None and threads == 1
        if part.depth and (alone or len(part) <= _FEW_VERTICES):
            # One call does the whole subtree, since handing out its splits would take longer.
            local = replace(self, workers=Workers(), hints=())
            split = partial(local._search, Workers())
            leaves = workers.run([partial(multisect, part, split, "naive", Workers())])[0]
            workers.report(len(part) * part.tree.cut_costs.sum() / self.total_work)
            return 0, leaves
        return self._search(workers, part, threads)

    def _search(self, workers: Workers, part: Part, _threads: int) -> tuple[int, Labels]:
        level = _lowest_joint_level(part)
        target = _with_load_limits(part, part.tree.above(level), last=level == 0)
        # From the place in the tree, so that the order of the splits does not matter.
        seed = random.Random(f"{self.seed} {part.depth} {part.first_leaf}").getrandbits(63)
        hints = [] if part.depth else [part.tree.groups[level][hint] for hint in self.hints]
        share = len(part) * target.cut_costs.sum() / self.total_work

        found = []
        if not self.search_deadline.passed:
            search = self._search_for(part, target, self.preset, self.search_deadline)
            found.append(
                search.run(seed, hints, workers, lambda step: workers.report(step * share))
            )
        if self.search_deadline.passed:  # perhaps before any start was done
            search = self._search_for(part, target, MINIMAL_PRESET, self.deadline)
            found.append(search.run(seed, (), Workers(idle=workers.idle), lambda _: None))
        return level, min(found).leaves

    def _search_for(self, part: Part, target: Tree, preset: Preset, deadline: Deadline) -> Search:
        ratio = float(self.top_cut_cost / target.cut_costs.max())
        if _has_large_blocks(part, target):
            rank = (ratio > _SIMILAR_COST_RATIO) + (ratio > _MEDIUM_COST_RATIO)
            full = bool(target.capacity.sum() <= part.graph.total_load)
            large = preset.multilevel[rank].scaled_for(target.leaves, full)
            return MultilevelSearch(part.graph, target, large, deadline)
        small = preset.major if ratio <= _SIMILAR_COST_RATIO else preset.minor
        return AnnealingSearch(
            part.graph, target, small.scaled_for(len(part), target.leaves), deadline
        )


def _has_large_blocks(part: Part, target: Tree) -> bool:
    return target.levels == 1 and len(part) >= LARGE_BLOCK * target.leaves


def _lowest_joint_level(part: Part) -> int:
    """Return the lowest level to split together with the top one.

    Levels of similar cost are split together, since the best racks alone may leave poor nodes.
    """
    cut_costs = part.tree.cut_costs
    level = len(cut_costs) - 1
    while level and len(part) <= _MOST_JOINT_VERTICES:
        if cut_costs[level - 1] * _SIMILAR_COST_RATIO < cut_costs[level:].max():
            break
        level -= 1
    return level


def _with_load_limits(part: Part, target: Tree, last: bool) -> Tree:
    load = part.graph.total_load
    spare = target.capacity.sum() / max(load, 1)
    if spare >= 1.25 or (last and spare >= 1):  # plenty, or nothing to save it for
        return target
    large = _has_large_blocks(part, target)
    share = _LARGE_TOP_SHARE_OF_IMBALANCE if large else _TOP_SHARE_OF_IMBALANCE
    imbalance = max(spare, 1) ** share - 1
    return target.with_capacity(block_limits(load, target.capacity, imbalance))
