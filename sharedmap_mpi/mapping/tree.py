"""The machine as a tree of groups with capacities and cut costs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.int32]


@dataclass(frozen=True)
class Tree:
    """Leaves with capacities, numbered depth first, under levels that each branch somewhere.

    An edge pays the cost of every level whose border it crosses, so J is a weighted sum of cuts.
    """

    groups: Labels  # [level, leaf], ascending; level 0 is the leaves, and the root is left out
    cut_costs: NDArray[np.float64]  # [level]
    capacity: NDArray[np.int64]  # [leaf]

    @classmethod
    def of(cls, groups: NDArray[Any], cut_costs: NDArray[Any], capacity: NDArray[Any]) -> Tree:
        """Renumber the groups, merge levels that are alike, and drop those with a single group."""
        groups = np.cumsum(np.diff(groups, prepend=groups[:, :1]) != 0, axis=1, dtype=np.int32)
        counts = groups[:, -1] + 1
        distinct = np.flatnonzero(np.diff(counts, prepend=0))
        kept = (counts[distinct] > 1) | (distinct == 0)
        return cls(groups[distinct[kept]], np.add.reduceat(cut_costs, distinct)[kept], capacity)

    @property
    def leaves(self) -> int:
        return len(self.capacity)

    @property
    def levels(self) -> int:
        return len(self.cut_costs)

    def firsts(self, level: int) -> NDArray[np.intp]:
        """The first leaf of each group of a level."""
        return np.flatnonzero(np.diff(self.groups[level], prepend=-1))

    def above(self, level: int) -> Tree:
        """The top of the tree, with the groups of `level` as its leaves."""
        firsts = self.firsts(level)
        groups = np.ascontiguousarray(self.groups[level:, firsts])
        return Tree(groups, self.cut_costs[level:], np.add.reduceat(self.capacity, firsts))

    def over(self, leaves: slice | NDArray[Any]) -> Tree:
        """The tree over some of the leaves."""
        return Tree.of(self.groups[:, leaves], self.cut_costs, self.capacity[leaves])

    def with_capacity(self, capacity: NDArray[Any]) -> Tree:
        return replace(self, capacity=capacity)


def members(labels: NDArray[Any], count: int) -> list[NDArray[np.intp]]:
    """The positions of each label, ascending."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    narrow = labels.astype(np.min_scalar_type(count))  # numpy sorts those in linear time
    return np.split(np.argsort(narrow, kind="stable"), ends[:-1])
