"""Hierarchical multisection (Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping")."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import strategies
from .kernel._native import Graph, Threads
from .tree import Labels, Tree, members
from .workers import Workers


@dataclass(frozen=True)
class Part:
    """A subgraph and the subtree that it goes to."""

    graph: Graph
    tree: Tree
    vertices: NDArray[np.intp]  # their numbers in the whole graph
    first_leaf: int = 0  # its number in the whole tree
    depth: int = 0  # how many splits led to it

    @classmethod
    def whole(cls, graph: Graph, tree: Tree) -> Part:
        return cls(graph, tree, np.arange(graph.size))

    def __len__(self) -> int:
        return self.graph.size

    def divide(self, level: int, blocks: Labels, idle: Threads) -> list[Part]:
        """Return the non-empty part of each group of `level`. Vertices of block -1 are dropped."""
        borders = [*self.tree.firsts(level).tolist(), self.tree.leaves]
        count = len(borders) - 1
        graphs = self.graph.split(blocks, count, idle)
        pieces = zip(graphs, members(blocks + 1, count + 1)[1:], strict=True)
        return [
            Part(
                graph,
                self.tree.over(slice(borders[block], borders[block + 1])),
                self.vertices[inside],
                self.first_leaf + borders[block],
                self.depth + 1,
            )
            for block, (graph, inside) in enumerate(pieces)
            if graph.size
        ]


# Given a part and threads, returns a level of its tree and each vertex's group on that level.
Splitter = Callable[[Part, int], tuple[int, Labels]]


def multisect(root: Part, split: Splitter, strategy: str, workers: Workers) -> Labels:
    """Split from the top of the tree down. Returns the leaf, in `root.tree`, of each vertex."""
    leaves = np.empty(len(root), np.int32)

    def work(part: Part, threads: int) -> list[Part]:
        level, blocks = split(part, threads) if part.tree.leaves > 1 else (0, np.int32(0))
        if level:
            return part.divide(level, np.asarray(blocks), workers.idle)
        positions = np.searchsorted(root.vertices, part.vertices) if root.depth else part.vertices
        leaves[positions] = blocks + (part.first_leaf - root.first_leaf)
        return []

    strategies.run(strategy, workers.threads, root, work)
    return leaves
