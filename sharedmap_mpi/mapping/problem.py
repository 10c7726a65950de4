"""Converts traffic and machine to the kernel's graph and tree, and the result back to PEs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.model import Traffic
from .kernel._native import Graph, Threads
from .tree import Labels, Tree

_TOTAL_WEIGHT = 2.0**56  # leaves the kernel's 64-bit sums room to double
_HUB_DEGREE = 2048


def build_graph(
    traffic: Traffic, loads: NDArray[np.int64], threads: Threads
) -> tuple[Graph, float]:
    """Return the undirected graph with positive integer weights, and the unit of its weights."""
    weights = traffic.weights
    uneven = len(weights) and weights.min() < weights.max()  # else no loop can dwarf the edges
    if uneven and (loops := traffic.sources == traffic.indices).any():
        weights = np.where(loops, 0, weights)
    unit = float(weights.max(initial=0)) or 1.0
    total = float(weights.sum(dtype=np.float64)) / unit
    scale = 2 ** np.floor(np.log2(_TOTAL_WEIGHT / max(total, 1)))
    graph = Graph(traffic.indptr, traffic.indices, weights, loads, unit, scale, threads)
    limit = max(_HUB_DEGREE, 64 * graph.edge_count // graph.size)
    return _trim_hubs(graph, limit) if graph.most_neighbours > limit else graph, unit / scale


def without_uniform_traffic(graph: Graph) -> Graph:
    """Subtract the weight that all pairs share. On a full machine its cost is constant."""
    if graph.size < 2 or graph.edge_count < graph.size * (graph.size - 1) // 2:
        return graph
    weights = graph.arrays()[2]
    return _reweighted(graph, weights - weights.min())


def with_first_vertex_fixed(graph: Graph, tree: Tree, leaf: int) -> tuple[Graph, Tree]:
    """Make vertex 0 so heavy that it fits only into `leaf`, which gets as much more room."""
    _, _, weights, loads = graph.arrays()
    capacity, added = tree.capacity.copy(), tree.capacity.sum()
    loads[0] += added
    capacity[leaf] += added
    return _reweighted(graph, weights, loads), tree.with_capacity(capacity)


def _trim_hubs(graph: Graph, limit: int) -> Graph:
    """Keep a hub's heaviest edges only. Every move next to it would otherwise scan them all."""
    indptr, _, weights, _ = graph.arrays()
    for hub in np.flatnonzero(np.diff(indptr) > limit):
        own = weights[indptr[hub] : indptr[hub + 1]]
        own[np.argsort(own, kind="stable")[:-limit]] = 0
    return _reweighted(graph, weights)


def _reweighted(
    graph: Graph, weights: NDArray[np.int64], loads: NDArray[np.int64] | None = None
) -> Graph:
    """Give each edge the weight listed at its end of higher degree, and drop it if that is 0."""
    indptr, indices, _, own_loads = graph.arrays()
    degrees = np.diff(indptr)
    sources = np.repeat(np.arange(graph.size), degrees)
    higher = (degrees[sources] - degrees[indices]) * graph.size + sources - indices > 0
    kept = higher & (weights > 0)
    indptr = np.searchsorted(sources[kept], np.arange(graph.size + 1))
    return Graph(indptr, indices[kept], weights[kept], own_loads if loads is None else loads)


def integer_loads(traffic: Traffic) -> NDArray[np.int64]:
    """The vertex weights as whole numbers; ones if there are none."""
    loads = traffic.vertex_weights
    if loads is None or not loads.any():
        return np.ones(traffic.size, np.int64)
    if loads.dtype.kind == "f" or loads.sum(dtype=np.float64) > 2.0**50:
        relative = loads / loads.max()
        return np.asarray(np.rint(relative * (2**20 / relative.mean())), np.int64)
    return loads


class Layout:
    """Some of a machine's PEs as a `Tree`.

    With `capacity`, each PE is a leaf that holds that much. Without, each takes one rank; the PEs
    of a processor are then all alike, so the processor is the leaf.
    """

    def __init__(
        self, machine: Machine, pes: NDArray[Any], capacity: NDArray[np.int64] | None = None
    ) -> None:
        self.pes = depth_first(machine, pes)
        groups = machine.groups[:, self.pes]
        distances = np.array([level.distance for level in machine.levels], np.float64)
        # A search needs positive costs. The final choice is made on the true distances.
        cut_costs = np.maximum(np.diff(distances, prepend=0) / (distances.max() or 1), 1e-9)
        self.shared = capacity is not None
        if capacity is None:
            firsts = np.flatnonzero(np.diff(groups[0], prepend=-1))
            sizes = np.diff(firsts, append=len(pes))
            self.tree = Tree.of(groups[:, firsts], np.append(cut_costs[1:], 1), sizes)
        else:
            sizes = np.ones(len(pes), np.int64)
            self.tree = Tree.of(
                np.vstack([self.pes, groups]), np.append(cut_costs, 1), capacity[self.pes]
            )
        self.cost_unit = float(distances.max() or 1)  # the distance that a cost of 1 stands for
        self.leaf_distance = 0 if self.shared else cut_costs[0]  # between two PEs of one leaf
        self.leaf_of = np.full(machine.size, -1, np.int32)  # [pe]
        self.leaf_of[self.pes] = np.repeat(np.arange(len(sizes)), sizes)

    def pes_for(self, leaves: Labels, preferred: Labels) -> Labels:
        """Return a PE in each vertex's leaf: the `preferred` one, if it lies in that leaf."""
        if self.shared:
            return self.pes[leaves]
        pe = preferred.copy()
        moving = np.flatnonzero(self.leaf_of[preferred] != leaves)
        moving = moving[np.argsort(leaves[moving], kind="stable")]
        taken = np.zeros(len(self.leaf_of), bool)
        taken[np.delete(preferred, moving)] = True
        free = self.pes[~taken[self.pes]]
        wanted = leaves[moving]
        place_in_leaf = np.arange(len(moving)) - np.searchsorted(wanted, wanted)
        pe[moving] = free[np.searchsorted(self.leaf_of[free], wanted) + place_in_leaf]
        return pe


def depth_first(machine: Machine, pes: NDArray[Any]) -> Labels:
    """Sort `pes` so that each group of each level is contiguous."""
    return np.asarray(pes[np.lexsort((pes, *machine.groups[:, pes]))], np.int32)
