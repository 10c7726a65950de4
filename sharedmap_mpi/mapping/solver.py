"""The default method: multisection with a search at each split, then refinement of the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .grids import box_decomposition
from .kernel import _native as kernel
from .kernel._native import Deadline, Graph
from .migration import Migration
from .multisection import Part, Splitter, multisect
from .presets import Cooling, Preset
from .splitter import LARGE_BLOCK, SearchSplitter
from .tree import Labels, Tree
from .workers import Workers

_MAX_CACHED_VERTICES = 20_000  # larger graphs are renumbered so that neighbours lie together
_MANY_SUBTREES = 8
_BOX_WIN_RATIO = 1.02  # more than the last refinement makes up
_TINY_GRAPH = 32  # vertices, few enough to anneal the whole placement many times


@dataclass(frozen=True)
class Solver:
    """Maps a graph to a tree. The result depends on the seed, not on workers or strategy."""

    preset: Preset
    seed: int
    deadline: Deadline  # for any result at all
    search_deadline: Deadline  # for better ones; after it, each split gets the least effort
    strategy: str
    workers: Workers

    def solve(self, graph: Graph, tree: Tree, hints: Sequence[Labels] = ()) -> Labels:
        """The leaf of each vertex. The result is no worse than any of `hints`."""
        if tree.leaves == 1:
            return np.zeros(graph.size, np.int32)
        if hints and self.deadline.passed:
            return min(hints, key=partial(kernel.score, graph, tree))
        if graph.size <= _MAX_CACHED_VERTICES:
            return self._search(graph, tree, hints)
        local, order = graph.renumbered(self.workers.idle)
        leaves = np.empty_like(order)
        leaves[order] = self._search(local, tree, [hint[order] for hint in hints])
        return leaves

    def _search(self, graph: Graph, tree: Tree, hints: Sequence[Labels]) -> Labels:
        boxes = box_decomposition(graph, tree, self.with_share(0).solve)
        hints = [*hints] if boxes is None else [*hints, boxes.leaves]
        if boxes is not None and boxes.excess <= self.preset.box_excess:
            self.workers.report(1)
            return min(hints, key=partial(kernel.score, graph, tree))
        split = SearchSplitter(
            self.preset,
            self.seed,
            self.deadline,
            self.search_deadline,
            self.workers,
            top_cut_cost=tree.cut_costs.max(),
            total_work=graph.size * tree.cut_costs.sum(),
            hints=hints,
        )
        root = Part.whole(graph, tree)
        top = split(root, self.workers.threads)

        def below_top(part: Part, threads: int) -> tuple[int, Labels]:
            return split(part, threads) if part.depth else top

        found, quiet = [*hints], replace(split, workers=self.with_share(0).workers)
        if boxes is None or not self._boxes_win(root, top, quiet, boxes.leaves):
            found.append(multisect(root, below_top, self.strategy, self.workers))
        scores = [kernel.score(graph, tree, leaves, None, self.workers.idle) for leaves in found]
        overload, _ = lowest = min(scores)
        best = found[scores.index(lowest)]
        if not overload and graph.size >= LARGE_BLOCK * tree.leaves:
            return best  # annealing the whole would gain less than a thousandth
        cooling = Cooling(self.preset.final_sweeps // 2, 0.08, 0.02)
        return self._anneal_swaps(graph, tree, None, [cooling], self._refine_subtrees(root, best))

    def with_share(self, share: float) -> Solver:
        """Return a copy whose progress counts as `share` of this solver's."""
        return replace(self, workers=replace(self.workers, share=self.workers.share * share))

    def refine_with_migration(
        self, graph: Graph, tree: Tree, origins: list[Labels], migration: Migration
    ) -> Labels:
        """Anneal each of `origins` and return the best result, counting the migration cost."""
        sweeps = self.preset.major.sweeps // 2
        coolings = [Cooling(sweeps, 0.1 * _cost_ratio(tree), 0.02), Cooling(sweeps, 0.02, 0.01)]
        anneal = replace(self, workers=Workers())._anneal_swaps
        calls = [partial(anneal, graph, tree, migration, coolings, origin) for origin in origins]
        return min(self.workers.run(calls), key=lambda x: kernel.score(graph, tree, x, migration))

    def _boxes_win(
        self, root: Part, top: tuple[int, Labels], split: Splitter, boxes: Labels
    ) -> bool:
        """True if `boxes` clearly beat the search, estimated from one subtree of a large grid."""
        level, blocks = top
        above = root.tree.above(level)
        if not level or len(root) <= _MAX_CACHED_VERTICES or above.leaves < _MANY_SUBTREES:
            return False
        sample = root.divide(level, np.where(blocks == blocks[0], blocks, -1), self.workers.idle)[0]
        leaves = multisect(sample, split, self.strategy, self.workers)
        inside = kernel.score(sample.graph, sample.tree, leaves)[1] * len(root) / len(sample)
        # An edge between subtrees crosses the borders of all lower levels too.
        between = kernel.score(root.graph, above, blocks)[1]
        expected = inside + between * root.tree.cut_costs.sum() / above.cut_costs.sum()
        return bool(expected > _BOX_WIN_RATIO * kernel.score(root.graph, root.tree, boxes)[1])

    def _refine_subtrees(self, root: Part, leaves: Labels) -> Labels:
        """Anneal the subtrees under the root in parallel, since they are independent."""
        if root.tree.levels == 1 or not self.preset.final_sweeps or self.deadline.passed:
            return leaves
        parts = root.divide(root.tree.levels - 1, root.tree.groups[-1][leaves], self.workers.idle)
        cooling = Cooling(self.preset.final_sweeps)
        calls = [
            partial(
                _anneal,
                part,
                leaves[part.vertices] - part.first_leaf,
                cooling,
                self.seed,
                self.deadline,
            )
            for part in parts
        ]
        refined = leaves.copy()
        for part, result in zip(parts, self.workers.run(calls), strict=True):
            refined[part.vertices] = result + part.first_leaf
        return refined

    def _anneal_swaps(
        self,
        graph: Graph,
        tree: Tree,
        migration: Migration | None,
        coolings: list[Cooling],
        leaves: Labels,
    ) -> Labels:
        """Anneal the whole placement with swaps, once for each cooling, keeping what is better."""
        if graph.size <= _TINY_GRAPH:
            sweeps = self.preset.final_sweeps
            coolings = coolings + [Cooling(sweeps, _cost_ratio(tree), 0.02)] * (sweeps // 4)
        best = kernel.score(graph, tree, leaves, migration)
        for seed, cooling in enumerate(coolings, self.seed):
            overload = best[0]
            if self.deadline.passed and not overload:
                break
            annealed = kernel.anneal_swaps(
                graph, tree, leaves, migration, cooling, seed, self.deadline
            )
            if (score := kernel.score(graph, tree, annealed, migration)) < best:
                leaves, best = annealed, score
        return leaves


def _anneal(part: Part, leaves: Labels, cooling: Cooling, seed: int, deadline: Deadline) -> Labels:
    if part.tree.leaves == 1 or deadline.passed:
        return leaves
    graph, tree = part.graph, part.tree
    annealed = kernel.anneal_multilevel(graph, tree, leaves, None, cooling, seed, deadline)
    return min(leaves, annealed, key=partial(kernel.score, graph, tree))


def _cost_ratio(tree: Tree) -> float:
    """Return the factor that scales a temperature from the lowest level to the highest."""
    return float(tree.cut_costs.sum() / tree.cut_costs[0])
