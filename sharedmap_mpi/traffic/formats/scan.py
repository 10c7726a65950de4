"""Turns lines of text into arrays of numbers, a megabyte at a time, keeping line numbers."""

from __future__ import annotations

import functools
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_EXACT, MAX_WEIGHT
from ._loops import whole_numbers
from .source import COMMENT, Line, Source, count_of, excerpt

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")

_COMMENT = re.compile(COMMENT.encode())
_COMMENT_LINE = re.compile(rb"\s*" + _COMMENT.pattern)
_DIGITS_AND_BLANKS = b"0123456789 \t\n\v\f"
_AS_ONE_LINE = bytes.maketrans(b"\t\n\v\fdD", b"    ee")  # Fortran writes 1.5D+03
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_USUAL_SHAPE = re.compile(rb"(0|0?\.0)([eE][+-]?0)?")


@dataclass(frozen=True)
class Block:
    """Rows of any length: row `i` is line `lines[i]`, and holds the next `counts[i]` values.

    Values are finite and not negative: integers if all were written in digits, else float64.
    """

    values: NDArray[Any]
    counts: NDArray[np.intp]
    lines: NDArray[np.intp]

    def line_of(self, index: int) -> int:
        """The line that holds `values[index]`."""
        return int(self.lines[np.searchsorted(self.counts.cumsum(), index, side="right")])


@dataclass(frozen=True)
class Rows:
    """Rows of equal length: row `i` of `values` is line `lines[i]` of the file."""

    values: NDArray[Any]
    lines: NDArray[np.intp]


class GrowingArray:
    """An array that is built piece by piece, without holding the pieces and the whole at once."""

    def __init__(self, dtype: type[np.integer[Any]], pieces: int = 1) -> None:
        """With the likely number of `pieces`, room is made at once, which is faster to fill."""
        self._values: NDArray[Any] = np.empty(0, dtype)
        self._length, self._pieces = 0, pieces

    def add(self, values: NDArray[Any]) -> None:
        """Append a piece, widening the array's type if needed."""
        kind, start, end = self._values.dtype, self._length, self._length + len(values)
        if kind.kind != "f" and (values.dtype.kind == "f" or not _fits(values, kind)):
            self._values = self._values[:start].astype(values.dtype)
        if not start:
            self._values = np.empty(end * self._pieces, self._values.dtype)
        if end > len(self._values):
            self._values.resize(end, refcheck=False)
        self._values[start:end], self._length = values, end

    def array(self) -> NDArray[Any]:
        self._values.resize(self._length, refcheck=False)
        return self._values


def _fits(values: NDArray[Any], kind: np.dtype[Any]) -> bool:
    return values.itemsize <= kind.itemsize or bool(values.max(initial=0) <= np.iinfo(kind).max)


def blocks_after(source: Source, header: Line) -> Iterator[Block]:
    """The numbers below `header`. Blank lines are rows of none; comment lines are left out."""
    return source.map_pieces(functools.partial(scan, source), header.end + 1)


def block_after(source: Source, header: Line) -> Block:
    return block_from(source, header.end + 1)


def block_from(source: Source, start: int) -> Block:
    """All the numbers from offset `start` on."""
    values, counts, lines = (GrowingArray(np.int32, source.piece_count) for _ in range(3))
    for block in source.map_pieces(functools.partial(scan, source), start):
        values.add(block.values)
        counts.add(block.counts)
        lines.add(block.lines)
    return Block(values.array(), counts.array(), lines.array())


def scan(source: Source, piece: bytes, first_line: int) -> Block:
    comment_rows = []
    if b"#" in piece or b"%" in piece:
        comment_rows = [i for i, row in enumerate(piece.split(b"\n")) if _COMMENT_LINE.match(row)]
        piece = _COMMENT.sub(b"", piece)
    if not piece.isascii():
        piece = piece.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    values, counts = whole_numbers(piece) or (
        _parse(piece, source.is_large),
        _words_per_line(piece),
    )
    if values is None:
        raise next(
            source.error(fault, number)
            for number, row in enumerate(piece.split(b"\n"), first_line)
            for word in row.split()
            if (fault := number_error(word.decode()))
        )
    lines = np.arange(first_line, first_line + len(counts))
    if not comment_rows:
        return Block(values, counts, lines)
    return Block(values, np.delete(counts, comment_rows), np.delete(lines, comment_rows))


def rows_of(source: Source, block: Block, names: Sequence[str]) -> Rows:
    """Require one number for each of `names` on every line that is not blank."""
    filled = block.counts > 0
    if (row := first(filled & (block.counts != len(names)))) is not None:
        raise source.error(
            f"expected {len(names)} numbers ({', '.join(names)}) but found {block.counts[row]}. "
            "The file is cut off or damaged.",
            int(block.lines[row]),
        )
    return Rows(block.values.reshape(-1, len(names)), block.lines[filled])


def not_whole_in(values: NDArray[Any], low: int, high: int) -> NDArray[np.bool_]:
    """Mark the values that are not whole numbers from `low` to `high`."""
    wrong: NDArray[np.bool_] = (values < low) | (values > high)
    return wrong | (values != np.floor(values)) if values.dtype.kind == "f" else wrong


def first_outside(values: NDArray[Any], low: int, high: int) -> int | None:
    """The position of the first value that is not a whole number from `low` to `high`."""
    if values.dtype.kind != "f" and values.size and low <= values.min() <= values.max() <= high:
        return None
    return first(not_whole_in(values, low, high))


def only_digits_and(piece: bytes, separator: str) -> bool:
    """True if the lines hold only digits and `separator`. Faster than `bytes.translate`."""
    codes = np.frombuffer(piece, np.uint8)
    others = np.count_nonzero(codes - np.uint8(ord("0")) > 9)
    return bool(others == count_of(piece, separator) + count_of(piece, "\n"))


def first(marks: NDArray[np.bool_]) -> int | None:
    """The position of the first mark, counted row by row."""
    return int(marks.argmax()) if marks.any() else None


def joined(parts: Iterable[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(list(parts) or [np.empty(0, np.int64)])


def as_text(value: Any) -> str:
    """Format a scanned number for a message, without a trailing `.0`."""
    return str(value).removesuffix(".0")


def _words_per_line(piece: bytes) -> NDArray[np.intp]:
    codes = np.frombuffer(b"\n" + piece + b"\n", np.uint8)
    filled = codes > ord(" ")
    starts, lines = filled[1:] > filled[:-1], np.flatnonzero(codes[:-1] == ord("\n"))
    counts: NDArray[np.intp] = np.add.reduceat(starts, lines, dtype=np.intp)
    return counts


def _parse(piece: bytes, large_file: bool) -> NDArray[Any] | None:
    if piece.isspace():
        return np.empty(0, np.int64)
    others = piece.translate(None, _DIGITS_AND_BLANKS)
    if not others:
        whole = np.fromstring(piece, np.int64, sep=" ")
        if whole.max() < MAX_EXACT:  # a larger one may have been clipped
            return whole
    if others.translate(None, b".eEdD+-"):
        return None
    words = piece.translate(_AS_ONE_LINE)
    values = _parse_with_scipy(words) if large_file else None
    if values is None:
        try:  # not with numpy.loadtxt, which overruns a buffer on long lines in numpy 1.24.0
            values = np.fromiter(map(float, words.split()), np.float64)
        except ValueError:
            return None
    return values if values.min() >= 0 and values.max() <= MAX_WEIGHT else None


def _parse_with_scipy(words: bytes) -> NDArray[Any] | None:
    """Parse floats with SciPy, which is faster than `float` but lax: it takes 1-2 as 1.

    So the words are checked first, which is quick once every run of digits is a single 0.
    """
    from scipy.io import mmread

    codes = np.frombuffer(b" " + words.translate(_DIGITS_AS_ZERO), np.uint8)
    zeros = codes == ord("0")
    shapes = codes[1:].compress(~(zeros[1:] & zeros[:-1])).tobytes().split()
    if not all(map(_USUAL_SHAPE.fullmatch, set(shapes))):
        return None
    head = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % len(shapes)
    return np.ravel(mmread(io.BytesIO(head + words.replace(b" ", b"\n") + b"\n")))


def number_error(word: str) -> str | None:
    """Return why `word` can be neither a rank nor a weight."""
    if not NUMBER.fullmatch(word):
        return f"{excerpt(word)} is not a finite number. Correct it."
    value = float(word.lower().replace("d", "e"))
    if value < 0:
        return f"{excerpt(word)} is negative. Traffic has no negative weights or ranks."
    if value > MAX_WEIGHT:
        return f"{excerpt(word)} is beyond the limit of {MAX_WEIGHT:g}. Scale the weights down."
    return None
