from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..migration import Migration
from ..presets import Cooling, Effort
from ..tree import Labels, Tree

class Deadline:
    """The moment at which every loop that was given it returns what it has."""

    def __init__(self, seconds: float = ...) -> None: ...
    @property
    def passed(self) -> bool: ...
    @property
    def remaining(self) -> float: ...
    def bring_forward(self, seconds_from_now: float) -> None: ...

class Threads:
    """The threads of one run. Each loop in the kernel takes on those that are idle."""

    def __init__(self, count: int) -> None: ...

class Graph:
    """The undirected graph of a CSR matrix without repeated entries, less its diagonal.

    An entry `w` weighs `w / unit * scale`, rounded, and at least 1.
    """

    def __init__(
        self,
        indptr: ArrayLike,
        indices: ArrayLike,
        weights: NDArray[Any],
        loads: ArrayLike,
        unit: float = ...,
        scale: float = ...,
        threads: Threads = ...,
    ) -> None: ...
    @property
    def size(self) -> int: ...
    @property
    def edge_count(self) -> int: ...
    @property
    def total_load(self) -> int: ...
    @property
    def heaviest_load(self) -> int: ...
    @property
    def most_neighbours(self) -> int: ...
    def arrays(self) -> tuple[NDArray[np.int64], Labels, NDArray[np.int64], NDArray[np.int64]]:
        """Copies of indptr, indices, weights and loads, with each edge at both its ends."""

    def weight_runs(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The weights of `arrays`, as each value and how often it comes in a row."""

    def renumbered(self, threads: Threads) -> tuple[Graph, Labels]:
        """The graph numbered breadth first, and the old number of each of its vertices."""

    def contract(self, clusters: NDArray[Any], count: int) -> Graph:
        """The graph with one vertex for each cluster."""

    def split(self, blocks: NDArray[Any], count: int, threads: Threads = ...) -> list[Graph]:
        """The subgraph of each block, its vertices in their old order. Block -1 is dropped."""

class Grid:
    """The Cartesian grid formed by the edges of at least weight `lightest`."""

    def __init__(self, graph: Graph, lightest: int) -> None: ...
    @property
    def shape(self) -> tuple[int, ...]:
        """Empty if they form none."""

    def cut_boxes(self, spans: Sequence[int], distances: Sequence[float]) -> tuple[Labels, float]:
        """Each vertex's leaf in a regular tree whose groups hold `spans` vertices.

        Also the share by which these boxes cost more than ideal ones; infinite if weights vary.
        """

def score(
    graph: Graph,
    tree: Tree,
    leaves: Labels,
    migration: Migration | None = ...,
    threads: Threads = ...,
) -> tuple[int, float]:
    """The total overload and the cost. Lower is better."""

def bisect_recursively(
    graph: Graph, tree: Tree, tries: int, vary: bool, seed: int, deadline: Deadline
) -> Labels:
    """A first leaf for each vertex. Each bisection is the best of `tries`."""

def anneal_multilevel(
    graph: Graph,
    tree: Tree,
    leaves: Labels,
    other: Labels | None,
    cooling: Cooling,
    seed: int,
    deadline: Deadline,
) -> Labels:
    """Anneal from a coarse graph up, taking over pieces of `other`."""

def anneal_swaps(
    graph: Graph,
    tree: Tree,
    leaves: Labels,
    migration: Migration | None,
    cooling: Cooling,
    seed: int,
    deadline: Deadline,
) -> Labels:
    """Repair the balance by the cheapest moves, then anneal without breaking it."""

def resplit(
    graph: Graph,
    tree: Tree,
    leaves: Labels,
    passes: int,
    cooling: Cooling,
    seed: int,
    deadline: Deadline,
) -> Labels:
    """Solve small regions again from nothing, `passes` times the graph in all. Never worse."""

def partition(
    graph: Graph, tree: Tree, effort: Effort, seed: int, threads: Threads, deadline: Deadline
) -> Labels:
    """One multilevel run, for a tree of one level."""

def recombine(
    graph: Graph,
    tree: Tree,
    parents: Sequence[Labels],
    effort: Effort,
    seed: int,
    threads: Threads,
    deadline: Deadline,
) -> Labels:
    """A V-cycle that can take over pieces of all `parents`, for a tree of one level."""

def repair(graph: Graph, tree: Tree, leaves: Labels, deadline: Deadline) -> Labels:
    """Bring every leaf within its capacity by the cheapest moves, and do nothing else."""
