"""The start placement, and what leaving it costs each vertex."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .tree import Labels, Tree


@dataclass(frozen=True)
class Migration:
    """Each vertex's start leaf and its costs of moving, in the kernel's units."""

    leaf: Labels
    fixed_cost: NDArray[np.float64]
    cost_per_distance: NDArray[np.float64]


def align(tree: Tree, leaves: Labels, origin: Labels, weights: NDArray[np.float64]) -> Labels:
    """Swap equal subtrees so that much of `weights` stays at its origin. J does not change."""
    shapes = _shapes(tree)
    image = np.zeros(1, np.intp)  # where each group of the level above goes; first, the root
    for level in reversed(range(tree.levels)):
        parent, shape = _parents(tree, level), shapes[level]
        # A group can take the place of any equal one under its parent's image.
        needs, offers = (above * len(shape) + shape for above in (image[parent], parent))
        now, wanted = tree.groups[level][leaves], tree.groups[level][origin]
        possible = needs[now] == offers[wanted]
        image = _match(now[possible], wanted[possible], weights[possible], len(shape))
        unplaced = np.flatnonzero(image < 0)
        vacant = np.setdiff1d(np.arange(len(shape)), image)
        by_need = unplaced[np.argsort(needs[unplaced], kind="stable")]
        image[by_need] = vacant[np.argsort(offers[vacant], kind="stable")]
    return image[leaves].astype(np.int32)


def _parents(tree: Tree, level: int) -> NDArray[np.int64]:
    firsts = tree.firsts(level)
    top = level + 1 == tree.levels
    return (np.zeros_like(firsts) if top else tree.groups[level + 1, firsts]).astype(np.int64)


def _shapes(tree: Tree) -> list[NDArray[np.intp]]:
    """Number the groups of each level so that interchangeable groups get the same number."""
    shapes = [np.unique(tree.capacity, return_inverse=True)[1]]
    for level in range(tree.levels - 1):
        siblings = np.split(shapes[-1], np.flatnonzero(np.diff(_parents(tree, level))) + 1)
        known: dict[bytes, int] = {}
        keys = (np.sort(children).tobytes() for children in siblings)
        shapes.append(np.array([known.setdefault(key, len(known)) for key in keys]))
    return shapes


def _match(
    now: NDArray[Any], wanted: NDArray[Any], weights: NDArray[Any], count: int
) -> NDArray[Any]:
    """Pair groups greedily, the largest shared stake first. Unpaired ones get -1."""
    pairs, pair_of = np.unique(now.astype(np.int64) * count + wanted, return_inverse=True)
    image, taken = np.full(count, -1), set()
    for pair in pairs[np.argsort(-np.bincount(pair_of, weights), kind="stable")].tolist():
        source, goal = divmod(pair, count)
        if image[source] < 0 and goal not in taken:
            image[source] = goal
            taken.add(goal)
    return image
