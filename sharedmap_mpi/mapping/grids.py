"""Box decompositions, for traffic that is a Cartesian grid under any numbering of its ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .kernel._native import Graph, Grid
from .tree import Labels, Tree

_THRESHOLDS_TRIED = 6


class Boxes(NamedTuple):
    leaves: Labels
    excess: float  # the share by which they cost more than ideal boxes; infinite if weights vary


def recognise_grid(graph: Graph) -> Grid | None:
    """Find a grid among the heavy edges, since real codes add diagonals and light collectives."""
    runs, lengths = graph.weight_runs()
    most = 80 * graph.size  # entries of a four-dimensional stencil with all diagonals
    if len(runs) > most:  # lighter edges need no sorting
        heavy = runs >= np.partition(runs, -most - 1)[-most - 1]
        runs, lengths = runs[heavy], lengths[heavy]
    weights, which = np.unique(runs, return_inverse=True)
    counts = np.bincount(which, lengths)
    if not len(weights):
        return None
    at_least = np.cumsum(counts[::-1])[::-1]
    gaps = np.append(np.inf, weights[1:] / weights[:-1])
    plausible = np.flatnonzero((at_least >= 2 * (graph.size - 1)) & (at_least <= most))
    widest = plausible[np.argsort(-gaps[plausible], kind="stable")[:_THRESHOLDS_TRIED]]
    grids = (Grid(graph, int(lightest)) for lightest in weights[widest])
    return next((grid for grid in grids if grid.shape), None)


def box_decomposition(
    graph: Graph, tree: Tree, solve: Callable[[Graph, Tree], Labels]
) -> Boxes | None:
    """The best boxes, if `graph` is a grid that fills the tree's equal leaves evenly.

    Boxes are cut for the levels whose groups are alike, usually up to the hosts. Where the tree is
    ragged above that, `solve` maps the largest boxes to it.
    """
    per_leaf, rest = divmod(graph.size, tree.leaves)
    if rest or per_leaf > tree.capacity.min() or graph.heaviest_load > 1:
        return None
    grid = recognise_grid(graph)
    if grid is None:
        return None
    widths = []
    for groups in tree.groups:
        sizes = np.bincount(groups)
        if sizes.min() < sizes.max():
            break
        widths.append(int(sizes[0]))
    distances = np.cumsum(tree.cut_costs)[: len(widths)]
    spans = [width * per_leaf for width in widths]
    leaves, excess = grid.cut_boxes(spans, distances.tolist())
    if len(widths) == tree.levels:
        return Boxes(leaves, excess)

    box, leaf_in_box = np.divmod(leaves, widths[-1])
    above = tree.with_capacity(np.full(tree.leaves, per_leaf)).above(len(widths))
    group_of_box = solve(graph.contract(box, tree.leaves // widths[-1]), above)
    place_of_box = np.argsort(np.argsort(group_of_box, kind="stable"))
    return Boxes(np.asarray(place_of_box[box] * widths[-1] + leaf_in_box, np.int32), excess)
