"""Matrix Market files: coordinate and array, general and symmetric."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic, not_square
from . import bulk
from .scan import GrowingArray, Rows, as_text, blocks_after, first_outside, joined, rows_of
from .source import Line, Source, excerpt, without_comment

_Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]

_BANNER = re.compile(r"\s*(%%?MatrixMarket|%% +MatrixMarket)(?=\s|$)", re.IGNORECASE)
_UNIT = re.compile(r"%\s*unit:\s*(bytes|messages)\s*", re.IGNORECASE)
_FIELDS = ("integer", "unsigned-integer", "real", "double", "pattern")
_NOT_TRAFFIC = {
    "vector": "a vector has no pairs of ranks",
    "complex": "a complex matrix has no real weights",
    "skew-symmetric": "a skew-symmetric matrix has negative weights",
}
_ENTRIES_PER_WRITE = 100_000


@dataclass(frozen=True)
class _Header:
    size: int
    entries: int
    columns: tuple[str, ...]
    symmetric: bool
    size_line: Line


def find_banner(source: Source) -> Line | None:
    """The `%%MatrixMarket` line, which may stand below a title."""
    lines = itertools.islice(source.lines(), 20)
    return next((line for line in lines if _BANNER.match(line.text)), None)


def read_matrix_market(source: Source, banner: Line) -> Traffic:
    header = _read_header(source, banner)
    read_entries = _read_coordinates if "row" in header.columns else _read_array
    rows, columns, weights = read_entries(source, header)
    if header.symmetric:
        _refuse_both_triangles(source, header.size, rows, columns)
        mirror = rows != columns
        rows, columns = joined([rows, columns[mirror]]), joined([columns, rows[mirror]])
        weights = joined([weights, weights[mirror]])
    comments = itertools.takewhile(lambda line: line != header.size_line, source.lines(banner))
    unit = next((match[1].lower() for c in comments if (match := _UNIT.fullmatch(c.text))), None)
    return Traffic._from_entries(header.size, rows, columns, weights, unit=unit, keep=True)


def write_matrix_market(traffic: Traffic, stream: BinaryIO, comments: Iterable[str] = ()) -> None:
    """Write `traffic` in coordinate form. Each line of `comments` follows a `% `."""
    field = "real" if traffic.weights.dtype.kind == "f" else "integer"
    remarks = [line for comment in comments for line in comment.splitlines()]
    if traffic.unit and f"unit: {traffic.unit}" not in remarks:
        remarks.append(f"unit: {traffic.unit}")
    head = [
        f"%%MatrixMarket matrix coordinate {field} general",
        *(f"% {remark}" for remark in remarks),
        f"{traffic.size} {traffic.size} {len(traffic.weights)}\n",
    ]
    stream.write("\n".join(head).encode(errors="replace"))
    columns = (traffic.sources + 1, traffic.indices + 1, traffic.weights)
    for start in range(0, len(traffic.weights), _ENTRIES_PER_WRITE):
        parts = (column[start : start + _ENTRIES_PER_WRITE].tolist() for column in columns)
        stream.write("".join(map("{} {} {}\n".format, *parts)).encode())


def _read_header(source: Source, banner: Line) -> _Header:
    layout, field, symmetry = _read_banner(source, banner)
    line = next(source.content_lines(banner), None)
    if line is None:
        raise source.error("the file is cut off before the line that gives the matrix's size.")
    names = ("rows", "columns", "entries")[: 3 if layout == "coordinate" else 2]
    numbers = line.whole_numbers()
    if numbers is None or len(numbers) != len(names):
        raise source.error(
            f"expected the size ({', '.join(names)}) but found {excerpt(line.text)}.", line.number
        )
    size = numbers[0]
    if size != numbers[1]:
        raise source.error(not_square(numbers[:2]), line.number)
    source.check_size(size, line.number)
    symmetric = symmetry != "general"
    if layout == "array":
        entries = size * (size + 1) // 2 if symmetric else size * size
        return _Header(size, entries, ("weight",), symmetric, line)
    columns = ("row", "column") if field == "pattern" else ("row", "column", "weight")
    return _Header(size, numbers[2], columns, symmetric, line)


def _read_banner(source: Source, banner: Line) -> list[str]:
    words = without_comment(_BANNER.sub("", banner.text)).lower().split()
    for word in words:
        if word in _NOT_TRAFFIC:
            raise source.error(f"this is not traffic: {_NOT_TRAFFIC[word]}.", banner.number)
    if (
        len(words) != 4
        or words[:2] not in (["matrix", "coordinate"], ["matrix", "array"])
        or words[2] not in _FIELDS
        or words[3] not in ("general", "symmetric", "hermitian")
        or words[1:3] == ["array", "pattern"]
    ):
        raise source.error(
            f"{excerpt(' '.join(words))} is not a known kind of Matrix Market file. "
            "A usual one is 'matrix coordinate integer general'.",
            banner.number,
        )
    return words[1:]


def _read_coordinates(source: Source, header: _Header) -> _Entries:
    weighted = "weight" in header.columns
    if source.is_large:
        start = header.size_line.end + 1
        if entries := bulk.coordinates(source, start, header.size, header.entries, 2 + weighted):
            return entries
    sources, targets, weights = (GrowingArray(t) for t in (np.int32, np.int32, np.int64))
    for rows in _counted_rows(source, header):
        pairs = rows.values[:, :2]
        if (bad := first_outside(pairs, 1, header.size)) is not None:
            raise source.error(
                f"there is no {header.columns[bad % 2]} {as_text(pairs.flat[bad])}: "
                f"Matrix Market counts from 1, here to {header.size}.",
                int(rows.lines[bad // 2]),
            )
        sources.add(pairs[:, 0].astype(np.int32) - 1)
        targets.add(pairs[:, 1].astype(np.int32) - 1)
        weights.add(rows.values[:, 2] if weighted else np.ones(len(pairs), np.int64))
    return sources.array(), targets.array(), weights.array()


def _read_array(source: Source, header: _Header) -> _Entries:
    values = joined(rows.values.ravel() for rows in _counted_rows(source, header))
    positions = np.flatnonzero(values)
    # Column by column; of a symmetric matrix, from the diagonal down.
    ranks = np.arange(header.size)
    lengths = header.size - ranks * header.symmetric
    ends = lengths.cumsum()
    columns = np.searchsorted(ends, positions, side="right")
    return header.size - (ends[columns] - positions), columns, values[positions]


def _counted_rows(source: Source, header: _Header) -> Iterator[Rows]:
    """Read the entries, and check their count against the header."""
    missing = header.entries
    for block in blocks_after(source, header.size_line):
        rows = rows_of(source, block, header.columns)
        if len(rows.lines) > missing:
            raise source.error(
                f"there are more entries than the {header.entries:,} that line "
                f"{header.size_line.number} announces. Correct that line.",
                int(rows.lines[missing]),
            )
        missing -= len(rows.lines)
        yield rows
    if missing:
        raise source.error(
            f"the file is cut off: this line announces {header.entries:,} entries, but only "
            f"{header.entries - missing:,} follow. Copy or write it again.",
            header.size_line.number,
        )


def _refuse_both_triangles(
    source: Source, size: int, rows: NDArray[Any], columns: NDArray[Any]
) -> None:
    """Refuse a pair listed in both triangles, since it may be meant once or twice."""
    upper, lower = rows < columns, rows > columns
    if upper.any() and lower.any():
        pairs = np.maximum(rows, columns).astype(np.int64) * size + np.minimum(rows, columns)
        if len(twice := np.intersect1d(pairs[upper], pairs[lower])):
            row, column = (int(rank) + 1 for rank in divmod(twice[0], size))
            raise source.error(
                f"a symmetric file lists each pair once, but this one has both {row} {column} "
                f"and {column} {row}. Change 'symmetric' to 'general' in its first line."
            )
