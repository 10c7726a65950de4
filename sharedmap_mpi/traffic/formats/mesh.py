"""METIS meshes: a line `elements [weights]`, then the nodes of one element on each line."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_MESH_PAIRS, MAX_RANKS
from ..model import Traffic
from .adjacency import arc_positions
from .partition import Partition
from .scan import as_text, block_after, first, first_outside
from .source import Source

_FILE_NAME = re.compile(r"\.mesh(\.(gz|bz2|xz))?$", re.IGNORECASE)


def is_named_as_mesh(source: Source) -> bool:
    return bool(_FILE_NAME.search(str(source.path))) and len(_first_numbers(source)) in (1, 2)


def looks_like_mesh(source: Source) -> bool:
    """True if a file that has a partition is a mesh. Any other may be a table below a row count."""
    header = source.graph_header()
    element = header and next(source.content_lines(header), None)
    nodes = (element and element.whole_numbers()) or [0]
    return is_named_as_mesh(source) or (len(_first_numbers(source)) == 1 and min(nodes) > 0)


def _first_numbers(source: Source) -> list[int]:
    header = source.graph_header()
    return (header and header.whole_numbers()) or []


def read_mesh(source: Source, partition: Partition) -> Traffic:
    """The cut that `mpmetis` counts: of elements that share a node, or of nodes in one element."""
    count, elements, nodes = _incidences(source)
    node_count = int(nodes.max()) + 1
    length = len(partition.parts)
    if length == node_count and (length != count or ".npart" in str(partition.source.path)):
        return _cut(source, partition, node_count, nodes, elements)
    return _cut(source, partition, count, elements, nodes)


def _incidences(source: Source) -> tuple[int, NDArray[Any], NDArray[Any]]:
    """The number of elements; and for each corner, its element and its node."""
    header, numbers = source.graph_header(), _first_numbers(source)
    if header is None or len(numbers) not in (1, 2) or numbers[1:] > [MAX_RANKS]:
        raise source.error("a METIS mesh starts with a line 'elements [weights]'.")
    count, weights = [*numbers, 0][:2]
    source.check_size(count, header.number)
    block = block_after(source, header)
    lengths, lines = block.counts[block.counts > 0], block.lines[block.counts > 0]
    if len(lengths) != count:
        raise source.error(
            f"this line announces {count:,} elements, but {len(lengths):,} follow. "
            "The file is cut off or damaged.",
            header.number,
        )
    if (bare := first(lengths <= weights)) is not None:
        raise source.error("this element has no nodes.", int(lines[bare]))
    positions = arc_positions(lengths.cumsum() - lengths + weights, lengths - weights, 1)
    nodes = block.values[positions]
    if (bad := first_outside(nodes, 1, MAX_RANKS)) is not None:
        raise source.error(
            f"there is no node {as_text(nodes[bad])}: METIS counts from 1.",
            block.line_of(positions[bad]),
        )
    elements = np.repeat(np.arange(count, dtype=np.int32), lengths - weights)
    return count, elements, nodes.astype(np.int32) - 1


def _cut(
    source: Source, partition: Partition, count: int, vertices: NDArray[Any], links: NDArray[Any]
) -> Traffic:
    """Return the traffic between parts, where vertices that share a link are neighbours."""
    from scipy.sparse import csr_array

    parts = partition.of_vertices(count)[vertices]
    some_part = np.zeros(links.max() + 1, np.int32)
    some_part[links] = parts
    shared = np.zeros(len(some_part), bool)
    shared[links[some_part[links] != parts]] = True
    vertices, links = vertices[shared[links]], links[shared[links]]
    if np.square(np.bincount(links), dtype=np.float64).sum() > MAX_MESH_PAIRS:
        raise source.error(f"more than {MAX_MESH_PAIRS:,} pairs meet at the borders of its parts.")
    incidence = csr_array((np.ones(len(links), bool), (vertices, links)), (count, len(shared)))
    return partition.cut(Traffic(incidence @ incidence.T))
