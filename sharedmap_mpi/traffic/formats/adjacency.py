"""What METIS and Scotch graphs share: every edge is listed at both of its ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic
from .scan import first
from .source import Source


@dataclass(frozen=True)
class Adjacency:
    """Vertex `v`, which the file calls `names[v]` on line `lines[v]`, has `degrees[v]` arcs."""

    names: NDArray[Any]
    lines: NDArray[Any]
    degrees: NDArray[Any]
    neighbours: NDArray[Any]
    weights: NDArray[Any] | None
    vertex_weights: NDArray[Any] | None

    def to_traffic(self, source: Source) -> Traffic:
        size = len(self.degrees)
        vertices = np.repeat(np.arange(size, dtype=np.int32), self.degrees)
        ones = np.broadcast_to(np.int64(1), len(vertices))
        weights = ones if self.weights is None else self.weights
        traffic = Traffic._from_entries(
            size, vertices, self.neighbours, weights, vertex_weights=self.vertex_weights
        )
        if source.is_large and _passes_for_symmetric(traffic):
            return traffic
        self._check_both_ends(source, vertices)
        if self.weights is not None and not is_symmetric(traffic):
            source.note(
                "some edges weigh differently at their two ends. "
                "Each vertex's line is taken as what that vertex sends."
            )
        return traffic

    def _check_both_ends(self, source: Source, vertices: NDArray[Any]) -> None:
        size = np.int64(len(self.degrees))
        arcs = np.sort(vertices.astype(np.int64) * size + self.neighbours)
        reversed_arcs = np.sort(self.neighbours.astype(np.int64) * size + vertices)
        if np.array_equal(arcs, reversed_arcs):
            return
        if (lone := first(~np.isin(arcs, reversed_arcs))) is not None:
            vertex, other = divmod(arcs[lone], size)
            raise source.error(
                f"vertex {self.names[vertex]} lists {self.names[other]}, but vertex "
                f"{self.names[other]} (line {self.lines[other]}) does not list "
                f"{self.names[vertex]}. This format needs every edge at both ends.",
                int(self.lines[vertex]),
            )


def _passes_for_symmetric(traffic: Traffic) -> bool:
    """Freivalds's test, in arithmetic that wraps at 2**64: two passes instead of two sorts."""
    from scipy.sparse import csr_array

    if traffic.weights.dtype.kind == "f" or len(traffic.indices) >= 2**31:
        return False
    rows = traffic.weights.view(np.uint64), traffic.indices, traffic.indptr.astype(np.int32)
    matrix = csr_array(rows, shape=(traffic.size, traffic.size))
    vector = np.random.default_rng(0).integers(0, 2**64, traffic.size, np.uint64)
    return np.array_equal(matrix @ vector, matrix.T @ vector)


def is_symmetric(traffic: Traffic) -> bool:
    mirror = Traffic._from_entries(traffic.size, traffic.indices, traffic.sources, traffic.weights)
    return all(
        np.array_equal(getattr(traffic, name), getattr(mirror, name))
        for name in ("indptr", "indices", "weights")
    )


def arc_positions(starts: NDArray[Any], degrees: NDArray[Any], step: int) -> NDArray[Any]:
    """For each vertex in turn, `degrees[v]` positions from `starts[v]` on, `step` apart."""
    shifts = starts - step * (degrees.cumsum() - degrees)
    positions: NDArray[Any] = np.repeat(shifts, degrees) + step * np.arange(degrees.sum())
    return positions
