"""Hands the entries of a large Matrix Market file to SciPy's parser.

That parser is fast but lax: it reads `1-2` as 1 and drops a fourth column. So it sees only text
that has been checked, and whatever is in doubt is left to our own reader, which names the fault.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_EXACT, MAX_WEIGHT
from .source import Source

_SHORTEST_ENTRY = 4  # bytes, as in "1 2\n"


class _Doubt(Exception):
    """The text is not of the plainest kind."""


def coordinates(
    source: Source, start: int, size: int, entries: int, weighted: bool
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]] | None:
    """The rows, columns and weights from offset `start` on, counted from 0. None if in doubt."""
    from scipy.io import mmread

    if entries * _SHORTEST_ENTRY > source.size:  # SciPy allocates what the header claims
        return None
    # Whole numbers stay exact, whatever the banner calls them.
    fractions = weighted and any(source.text.find(mark, start) > 0 for mark in b".eE")
    field = "real" if fractions else "integer" if weighted else "pattern"
    head = f"%%MatrixMarket matrix coordinate {field} general\n{size} {size} {entries}\n"
    body = _checked(source.texts(start), entries * (2 + weighted), fractions)
    try:
        matrix = mmread(io.BufferedReader(stream := _Stream(head.encode(), body), 1 << 20))
    except (ValueError, OverflowError):
        return None
    if not stream.finish():
        return None
    weights = matrix.data if weighted else np.ones(entries, np.int64)
    highest = MAX_WEIGHT if fractions else MAX_EXACT - 1
    return (matrix.row, matrix.col, weights) if weights.max(initial=0) <= highest else None


class _Stream(io.RawIOBase):
    """Ends early at a doubt, since an exception must not pass through the parser's threads."""

    def __init__(self, head: bytes, body: Iterator[bytes]) -> None:
        self._unread, self._body, self._sound = memoryview(head), body, True

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            try:
                self._unread = memoryview(next(self._body, b""))
            except (_Doubt, ValueError):
                self._sound = False
        count = min(len(buffer), len(self._unread))
        buffer[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def finish(self) -> bool:
        """Whether all the text has been read, and has passed."""
        return not self.readinto(bytearray(1)) and self._sound


def _checked(pieces: Iterator[bytes], words: int, fractions: bool) -> Iterator[bytes]:
    """The parser refuses a line with too few numbers; so if the total fits, none has too many."""
    for piece in pieces:
        text = piece + b"\n"
        codes = np.frombuffer(text, np.uint8)
        blank = codes <= ord(" ")
        words -= int(np.count_nonzero(blank[1:] > blank[:-1]))
        others = (codes - np.uint8(ord("0")) > 9) > blank
        controls = np.count_nonzero(codes < ord(" ")) - np.count_nonzero(codes == ord("\n"))
        if controls and controls != np.count_nonzero(codes == ord("\t")):
            raise _Doubt
        if others.any() and not (fractions and _are_plain_fractions(codes, others)):
            raise _Doubt
        yield text
    if words:
        raise _Doubt


def _are_plain_fractions(codes: NDArray[np.uint8], others: NDArray[np.bool_]) -> bool:
    """Whether the `others` are the marks of numbers like 1.5e-3, each the last of its line."""
    ends = codes == ord("\n")
    spaces = (codes == ord(" ")) | (codes == ord("\t"))
    places = np.flatnonzero(others | ends | spaces)
    marks, gaps = codes.take(places), np.diff(places, prepend=-1) > 1  # digits stand in a gap
    this, then, digits_before, digits_after = marks[:-1], marks[1:], gaps[:-1], gaps[1:]
    exponent, sign, end = (marks | 32) == ord("e"), (marks == 43) | (marks == 45), then == ord("\n")
    good = this <= ord(" ")
    good |= (this == ord(".")) & digits_before & (exponent[1:] | end)
    good |= exponent[:-1] & digits_before & ((sign[1:] > digits_after) | (end & digits_after))
    good[1:] |= sign[1:-1] & exponent[:-2] & end[1:] & digits_after[1:]
    return bool(good.all())
