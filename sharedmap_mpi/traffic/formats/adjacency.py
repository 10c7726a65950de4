"""Adjacency lists of METIS and Scotch graphs, which list every edge at both of its ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic
from ._loops import arcs_cancel
from .scan import first
from .source import Source


@dataclass(frozen=True)
class Adjacency:
    """A graph's lists: vertex `v` is `names[v]` on line `lines[v]`, with `degrees[v]` arcs."""

    names: NDArray[Any] | range
    lines: NDArray[Any] | range
    degrees: NDArray[Any]
    neighbours: NDArray[Any]
    weights: NDArray[Any] | None
    vertex_weights: NDArray[Any] | None

    def to_traffic(self, source: Source) -> Traffic:
        """Convert to `Traffic`. The arrays may be overwritten."""
        if source.is_large and (traffic := self._if_symmetric()):
            return traffic
        size = len(self.degrees)
        vertices = np.repeat(np.arange(size, dtype=np.int32), self.degrees)
        self._check_both_ends(source, vertices)
        weights = np.ones(len(vertices), np.int64) if self.weights is None else self.weights
        traffic = Traffic._from_entries(
            size, vertices, self.neighbours, weights, vertex_weights=self.vertex_weights
        )
        if self.weights is not None and not is_symmetric(traffic):
            source.note(
                "some edges weigh differently at their two ends. "
                "Each vertex's line is taken as what that vertex sends."
            )
        return traffic

    def _if_symmetric(self) -> Traffic | None:
        """Return the traffic if a one-pass check finds it symmetric, which saves two sorts."""
        from scipy.sparse import csr_array

        size, arcs, given = len(self.degrees), len(self.neighbours), self.weights
        if arcs >= 2**31 or (given is not None and given.dtype != np.int32):  # no overflow
            return None
        starts = np.zeros(size + 1, np.int32)
        np.cumsum(self.degrees, out=starts[1:])
        heads = np.ascontiguousarray(self.neighbours, np.int32)
        if not arcs_cancel(starts, heads, given):
            return None
        weights = np.ones(arcs, np.int64) if given is None else given.astype(np.int64)
        matrix = csr_array((weights, heads, starts), shape=(size, size))
        return Traffic._from_scipy(matrix, vertex_weights=self.vertex_weights)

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
                f"{self.names[vertex]}. This format needs every edge at both ends. "
                "If the file is a list of edges, give --matrix-format edges.",
                int(self.lines[vertex]),
            )


def is_symmetric(traffic: Traffic) -> bool:
    mirror = Traffic._from_entries(traffic.size, traffic.indices, traffic.sources, traffic.weights)
    return all(
        np.array_equal(getattr(traffic, name), getattr(mirror, name))
        for name in ("indptr", "indices", "weights")
    )


def arc_positions(starts: NDArray[Any], degrees: NDArray[Any], step: int) -> NDArray[Any]:
    """Return `degrees[v]` positions for each vertex, from `starts[v]` on and `step` apart."""
    shifts = starts - step * (degrees.cumsum() - degrees)
    positions: NDArray[Any] = np.repeat(shifts, degrees) + step * np.arange(degrees.sum())
    return positions
