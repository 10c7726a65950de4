"""METIS graphs: a line `vertices edges [format [constraints]]`, then one line per vertex."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ..model import Traffic
from .adjacency import Adjacency, arc_positions
from .headings import names_both_ends
from .scan import NUMBER, Block, as_text, block_after, first, first_outside
from .source import Line, Source

_FILE_NAME = re.compile(r"\.(m?graph|metis|chaco)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_ADVICE = "If this is not a METIS graph, say what it is with --matrix-format."
_SAMPLE_LINES = 100
_MAX_CONSTRAINTS = 1000


@dataclass(frozen=True)
class _Header:
    line: Line
    vertices: int
    edges: int
    has_sizes: bool
    loads: int  # vertex weights on each line
    step: int  # numbers per neighbour

    @property
    def lead(self) -> int:
        """How many numbers stand before a line's first neighbour."""
        return self.has_sizes + self.loads

    def fits(self, words: list[str]) -> bool:
        arcs = words[self.lead :]
        return len(arcs) % self.step == 0 and all(
            word.isdecimal() and 1 <= float(word) <= self.vertices for word in arcs[:: self.step]
        )


def looks_like_metis(source: Source) -> bool:
    """Tell a graph, even one that is cut off, from a table of numbers."""
    header = _find_header(source)
    if header is None or not header.vertices:
        return False
    title = source.text[: header.line.start].rstrip().rpartition(b"\n")[2].decode().split()
    if len(title) == len(header.line.content.split()) and names_both_ends(title):
        return False
    lines = list(itertools.islice(source.content_lines(header.line), _SAMPLE_LINES))
    rows = [line.content.split() for line in lines]
    if rows and not all(map(NUMBER.fullmatch, rows[0])):
        return False
    width = len(header.line.content.split())
    named = _FILE_NAME.search(str(source.path)) is not None
    if (
        width == 2
        and not named
        and (_are_pairs(header, lines) or _are_weighted_edges(header, rows))
    ):
        return False
    if 2 * sum(len(row) != width for row in rows[:-1]) > len(rows):
        return True  # no table is this ragged
    return len(rows) <= header.vertices and (named or all(map(header.fits, rows)))


def _are_pairs(header: _Header, lines: list[Line]) -> bool:
    """True if lines of two numbers are edges, as vertices would list each other at both ends."""
    rows = [line.content.split() for line in lines]
    if {len(row) for row in rows} != {2}:
        return False
    if lines[-1].number - header.line.number != len(lines):  # an empty line would be a vertex
        return False
    listed = {(str(vertex), word) for vertex, row in enumerate(rows, 1) for word in row}
    shown = {vertex for vertex, _ in listed}
    return any(end in shown and (end, start) not in listed for start, end in listed)


def _are_weighted_edges(header: _Header, rows: list[list[str]]) -> bool:
    """True if rows of three numbers are edges, and not vertices with three neighbours each."""
    if {len(row) for row in rows} != {3} or 2 * header.edges == 3 * header.vertices:
        return False
    counted = len(rows) < _SAMPLE_LINES and len(rows) in (header.edges, 2 * header.edges)
    return counted or not all(map(header.fits, rows))


def read_metis(source: Source) -> Traffic:
    header = _find_header(source)
    if header is None:
        raise source.error("a METIS graph starts with a line 'vertices edges [format]'.")
    source.check_size(header.vertices, header.line.number)
    graph = _adjacency(source, header)
    traffic = graph.to_traffic(source)
    _check_edge_count(source, header, len(graph.neighbours), traffic)
    if header.loads > 1:
        source.note(f"of the {header.loads} weights of each vertex, only the first is balanced.")
    return traffic


def _adjacency(source: Source, header: _Header) -> Adjacency:
    block = _vertex_rows(source, header, block_after(source, header.line))
    degrees, spare = np.divmod(block.counts - header.lead, header.step)
    if (row := first((degrees < 0) | (spare != 0))) is not None:
        lacking = "its own weight" if degrees[row] < 0 else "the weight of its last edge"
        raise source.error(
            f"vertex {row + 1} lacks {lacking}, which line {header.line.number} announces. "
            "The file is cut off, or that line is wrong.",
            int(block.lines[row]),
        )
    arcs, loads = block.values, None
    if header.lead:
        starts = block.counts.cumsum() - block.counts
        loads = arcs[starts + header.has_sizes] if header.loads else None
        arcs = np.delete(arcs, arc_positions(starts, np.full(len(starts), header.lead), 1))
    neighbours = arcs[:: header.step]
    if (arc := first_outside(neighbours, 1, header.vertices)) is not None:
        raise source.error(
            f"there is no vertex {as_text(neighbours[arc])}: METIS counts from 1, here to "
            f"{header.vertices}. {_ADVICE}",
            int(block.lines[np.searchsorted(degrees.cumsum(), arc, side="right")]),
        )
    neighbours = np.ascontiguousarray(neighbours, np.int32)
    neighbours -= 1
    top, bottom = map(int, block.lines[[0, -1]])  # mostly without gaps, which saves memory
    return Adjacency(
        names=range(1, header.vertices + 1),
        lines=range(top, bottom + 1) if bottom - top < header.vertices else block.lines,
        degrees=degrees,
        neighbours=neighbours,
        weights=arcs[1::2].copy() if header.step == 2 else None,
        vertex_weights=loads,
    )


def _find_header(source: Source) -> _Header | None:
    line = source.graph_header()
    numbers = line.whole_numbers() if line else None
    if line is None or numbers is None or not 2 <= len(numbers) <= 4:
        return None
    vertices, edges, code, constraints = [*numbers, 0, 0][:4]
    if not re.fullmatch("[01]{3}", f"{code:03}") or constraints > _MAX_CONSTRAINTS:
        return None
    has_sizes, has_loads, has_weights = (digit == "1" for digit in f"{code:03}")
    if constraints > 1 and not has_loads:
        return None
    return _Header(
        line, vertices, edges, has_sizes, has_loads * (constraints or 1), 1 + has_weights
    )


def _vertex_rows(source: Source, header: _Header, block: Block) -> Block:
    """Return a row for each vertex. Blank lines count only if the others are too few."""
    if block.counts[: header.vertices].all() and np.count_nonzero(block.counts) == header.vertices:
        return Block(block.values, block.counts[: header.vertices], block.lines[: header.vertices])
    filled = np.flatnonzero(block.counts)
    if len(filled) == header.vertices:
        return Block(block.values, block.counts[filled], block.lines[filled])
    # The empty line after the last newline is a vertex only if no edge is missing.
    edges_missing = len(block.values) < 2 * header.edges * header.step
    if len(block.counts) - (edges_missing and not block.counts[-1:].any()) < header.vertices:
        raise source.error(
            f"the file is cut off: this line announces {header.vertices:,} vertices, but only "
            f"{len(filled):,} lines with numbers follow. {_ADVICE}",
            header.line.number,
        )
    if (extra := first(filled >= header.vertices)) is not None:
        raise source.error(
            f"there are more vertices than the {header.vertices:,} that line {header.line.number} "
            f"announces; a blank line counts as one. {_ADVICE}",
            int(block.lines[filled[extra]]),
        )
    return Block(block.values, block.counts[: header.vertices], block.lines[: header.vertices])


def _check_edge_count(source: Source, header: _Header, arcs: int, traffic: Traffic) -> None:
    loops = 0 if 2 * header.edges == arcs else np.count_nonzero(traffic.sources == traffic.indices)
    if 2 * header.edges not in (arcs, arcs + loops):  # an edge to itself has only one end
        raise source.error(
            f"this line announces {header.edges:,} edges, but the vertices list "
            f"{as_text(arcs / 2)}, each at both ends. The file is cut off, or the line is wrong. "
            + _ADVICE,
            header.line.number,
        )
