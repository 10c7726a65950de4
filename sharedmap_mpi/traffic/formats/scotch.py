"""Scotch source graphs: `0`, `vertices arcs`, `base flags`, then one record per vertex."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_EXACT
from .adjacency import Adjacency, arc_positions
from .scan import Block, as_text, block_after, first
from .source import Line, Source


@dataclass(frozen=True)
class _Header:
    size_line: int
    last_line: Line
    vertices: int
    arcs: int
    base: int
    has_labels: bool
    has_weights: bool
    has_loads: bool

    @property
    def lead(self) -> int:
        """How many numbers stand before a vertex's degree."""
        return self.has_labels + self.has_loads

    @property
    def step(self) -> int:
        """The count of numbers for each arc: its weight, if any, then its end."""
        return 1 + self.has_weights


def looks_like_scotch(source: Source) -> bool:
    version = source.graph_header()
    if version is None or version.whole_numbers() != [0]:
        return False
    sizes = next(source.content_lines(version), None)
    return sizes is not None and len(sizes.content.split()) == 2


def read_scotch_graph(source: Source) -> Adjacency:
    header = _read_header(source)
    block = block_after(source, header.last_line)
    starts = _record_starts(source, header, block)
    degrees = block.values[starts + header.lead].astype(np.int64)
    if degrees.sum() != header.arcs:
        raise source.error(
            f"this line announces {header.arcs:,} arcs, but the vertices list {degrees.sum():,}. "
            "Correct it.",
            header.size_line,
        )
    names = block.values[starts] if header.has_labels else header.base + np.arange(len(starts))
    ends = arc_positions(starts + header.lead + header.step, degrees, header.step)
    lines = block.lines[np.searchsorted(block.counts.cumsum(), starts, side="right")]
    if header.has_labels and np.any(names[1:] < names[:-1]):
        source.note("vertices count in the order of the file, not of their labels.")
    return Adjacency(
        names=names,
        lines=lines,
        degrees=degrees,
        neighbours=_vertices_named(source, block, names, lines, ends),
        weights=block.values[ends - 1] if header.has_weights else None,
        vertex_weights=block.values[starts + header.has_labels] if header.has_loads else None,
    )


def _read_header(source: Source) -> _Header:
    lines = list(itertools.islice(source.content_lines(source.graph_header()), 2))
    numbers = [number for line in lines for number in line.whole_numbers() or ()]
    if (
        len(numbers) != 4
        or numbers[2] >= MAX_EXACT
        or not re.fullmatch("[01]{1,3}", str(numbers[3]))
    ):
        raise source.error(
            "a Scotch graph starts with the lines '0', 'vertices arcs' and 'base flags'. "
            "This file is cut off or damaged.",
            lines[-1].number,
        )
    vertices, arcs, base, flags = numbers
    source.check_size(vertices, lines[0].number)
    labels, weights, loads = (digit == "1" for digit in f"{flags:03}")
    return _Header(lines[0].number, lines[1], vertices, arcs, base, labels, weights, loads)


def _record_starts(source: Source, header: _Header, block: Block) -> NDArray[Any]:
    """Follow the degrees from record to record, since line breaks carry no meaning."""
    values, lead, step = block.values, header.lead, header.step
    starts: list[int] = []
    position = 0
    while len(starts) < header.vertices and position + lead < len(values):
        degree = values.item(position + lead)
        if degree % 1:
            raise source.error(f"{degree} cannot be a degree.", block.line_of(position + lead))
        starts.append(position)
        position += lead + 1 + int(degree) * step
    if len(starts) < header.vertices or position > len(values):
        raise source.error(
            f"the file is cut off: this line announces {header.vertices:,} vertices, but only "
            f"{len(starts) - (position > len(values)):,} follow. Copy or write it again.",
            header.size_line,
        )
    if position < len(values):
        raise source.error(
            f"there are more vertices than the {header.vertices:,} that line {header.size_line} "
            "announces. Correct that line.",
            block.line_of(position),
        )
    return np.array(starts)


def _vertices_named(
    source: Source, block: Block, names: NDArray[Any], lines: NDArray[Any], ends: NDArray[Any]
) -> NDArray[Any]:
    order = np.argsort(names, kind="stable")
    known = names[order]
    if (twin := first(known[1:] == known[:-1])) is not None:
        raise source.error(
            f"the label {as_text(known[twin])} is taken by line {lines[order[twin]]}.",
            int(lines[order[twin + 1]]),
        )
    wanted = block.values[ends]
    found = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    if (arc := first(known[found] != wanted)) is not None:
        raise source.error(f"there is no vertex {as_text(wanted[arc])}.", block.line_of(ends[arc]))
    return np.asarray(order[found])
