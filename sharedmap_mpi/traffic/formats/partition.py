"""A graph's or a mesh's partition, as METIS, KaHIP and Scotch write it. Each part is a rank."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_EXACT, MAX_RANKS
from ..model import Traffic
from .scan import as_text, block_from, first, first_outside, rows_of
from .source import Source

# As in mesh.graph.part.64, mesh.epart.64 and KaHIP's tmppartition64.
_COUNT_IN_NAME = re.compile(r"(?:\.[en]?part\.|tmppartition)([0-9]{1,7})(\.(gz|bz2|xz))?$")


@dataclass(frozen=True)
class Partition:
    source: Source
    parts: NDArray[np.int32]
    vertices: NDArray[Any] | None  # Scotch names the vertex of each entry; others keep the order
    size: int

    def of_vertices(self, count: int, labels: NDArray[Any] | None = None) -> NDArray[np.int32]:
        """The part of each of a graph's vertices, which its file may have labelled."""
        if count != len(self.parts):
            raise self.source.error(
                f"it has the parts of {len(self.parts):,} vertices, but the graph or mesh has "
                f"{count:,}. It is cut off, or belongs to another."
            )
        if self.vertices is None:
            return self.parts
        if labels is None:
            labels = np.arange(count) + min(int(self.vertices.min()), 1)
        listed, wanted = np.argsort(self.vertices), np.argsort(labels)
        if (bad := first(self.vertices[listed] != labels[wanted])) is not None:
            vertex = as_text(min(self.vertices[listed[bad]], labels[wanted[bad]]))
            raise self.source.error(f"it lists vertex {vertex} twice or never, unlike the graph.")
        parts = np.empty_like(self.parts)
        parts[wanted] = self.parts[listed]
        return parts

    def cut(self, graph: Traffic, labels: NDArray[Any] | None = None) -> Traffic:
        """Return the traffic between the parts, summed over their vertices."""
        parts = self.of_vertices(graph.size, labels)
        senders, receivers = np.repeat(parts, np.diff(graph.indptr)), parts[graph.indices]
        across = senders != receivers
        entries = senders[across], receivers[across], graph.weights[across]
        return Traffic._from_entries(self.size, *entries, unit=graph.unit)


def read_partition(source: Source) -> Partition:
    top = source.graph_header()
    if top is None:
        raise source.error("a partition has the part of one vertex on each line; this has none.")
    second = next(source.content_lines(top), None)
    is_map = second is not None and len(second.content.split()) == 2
    announced = top.whole_numbers() or []
    start = top.end + 1 if is_map and len(announced) == 1 else top.start
    rows = rows_of(source, block_from(source, start), ("vertex", "part") if is_map else ("part",))
    if start != top.start and announced != [len(rows.lines)]:
        raise source.error(
            f"this line announces {announced[0]:,} vertices, but {len(rows.lines):,} follow. "
            "The file is cut off or damaged.",
            top.number,
        )
    for column, highest in ((0, MAX_EXACT), (-1, MAX_RANKS - 1)):
        if (bad := first_outside(rows.values[:, column], 0, highest)) is not None:
            raise source.error(
                f"{as_text(rows.values[bad, column])} is not the number of a vertex or a part.",
                int(rows.lines[bad]),
            )
    parts = rows.values[:, -1].astype(np.int32)
    parts -= source.hints.first_rank if parts.all() and source.hints.first_rank else 0
    named = _COUNT_IN_NAME.search(str(source.path))
    size = max(int(parts.max()) + 1, int(named[1]) if named else source.hints.ranks or 0)
    if empty := size - len(np.flatnonzero(np.bincount(parts))):
        advice = " Give --first-rank 1 if it counts from 1." if parts.all() else ""
        source.note(f"{empty:,} of the partition's {size:,} parts are empty.{advice}")
    return Partition(source, parts, rows.values[:, 0] if is_map else None, size)
