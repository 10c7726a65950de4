"""Hands the entries of a large Matrix Market file or edge list to SciPy's parser.

That parser is fast but lax: it reads `1-2` as 1 and drops a fourth column. So it sees only text
that has been checked, and whatever is in doubt is left to our own reader, which names the fault.
"""

from __future__ import annotations

import functools
import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_EXACT, MAX_RANKS, MAX_WEIGHT
from ._loops import count_words, has_lone_zero, run_automaton, spaced
from .source import Source, count_of

Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]

_SHORTEST_ENTRY = 4  # bytes, as in "1 2\n"
_ZERO = MAX_RANKS  # stands in for rank 0, which Matrix Market lacks

# The grammar of plain lines: a state, letters, and the next state. All else leads to 0 for good.
_BLANK, _NUMBER, _POINT, _DECIMALS, _EXPONENT, _SIGN, _POWER = range(6, 48, 6)
_DIGITS = b"0123456789"
_WHOLE = [
    (_BLANK, b" \t\n", _BLANK),
    (_BLANK, _DIGITS, _NUMBER),
    (_NUMBER, _DIGITS, _NUMBER),
    (_NUMBER, b" \t\n", _BLANK),
]
_FRACTIONS = [
    (_NUMBER, b".", _POINT),
    (_NUMBER, b"eE", _EXPONENT),
    (_POINT, _DIGITS, _DECIMALS),
    (_POINT, b"\n", _BLANK),
    (_DECIMALS, _DIGITS, _DECIMALS),
    (_DECIMALS, b"eE", _EXPONENT),
    (_DECIMALS, b"\n", _BLANK),
    (_EXPONENT, b"+-", _SIGN),
    (_EXPONENT, _DIGITS, _POWER),
    (_SIGN, _DIGITS, _POWER),
    (_POWER, _DIGITS, _POWER),
    (_POWER, b"\n", _BLANK),
]


class _NotPlain(ValueError):
    """The text needs the general parser."""


def coordinates(source: Source, start: int, size: int, count: int, width: int) -> Entries | None:
    """The rows, columns and weights from offset `start` on, counted from 0. None if in doubt."""
    if count * _SHORTEST_ENTRY > source.size:  # SciPy allocates what the header claims
        return None
    return _parse(source, start, source.texts(start), size, count, width)


def edges(source: Source, start: int, delimiter: str) -> Entries | None:
    """Like `coordinates`, for lines of two ranks and a weight with one `delimiter` between."""
    count, spare = divmod(sum(count_of(piece, delimiter) for piece in source.texts(start)), 2)
    if spare or count * _SHORTEST_ENTRY > source.size:
        return None
    replaced: list[int] = []
    pieces = (_as_coordinates(piece, delimiter, replaced) for piece in source.texts(start))
    entries = _parse(source, start, pieces, _ZERO, count, 3)
    zeros = 0
    for ranks in entries[:2] if entries else ():
        ranks += 1
        stand_ins = np.flatnonzero(ranks == _ZERO)
        ranks[stand_ins] = 0
        zeros += len(stand_ins)
    return entries if zeros == sum(replaced) else None


def _as_coordinates(piece: bytes, delimiter: str, replaced: list[int]) -> bytes:
    """Rewrite edges as Matrix Market entries. Appends the count of replaced zeros to `replaced`."""
    if any(blank != delimiter and blank.encode() in piece for blank in " \t"):
        raise _NotPlain
    text = spaced(piece, delimiter)
    if has_lone_zero(text):
        text = (b"\n" + text).replace(b"\n0 ", b"\n%d " % _ZERO).replace(b" 0 ", b" %d " % _ZERO)
        replaced.append((len(text) - 1 - len(piece)) // (len(str(_ZERO)) - 1))
        return text[1:]
    return text


def _parse(
    source: Source, start: int, pieces: Iterable[bytes], size: int, count: int, width: int
) -> Entries | None:
    from scipy.io import mmread

    # Whole numbers stay exact, whatever a banner calls them.
    fractions = width == 3 and any(source.text.find(mark, start) > 0 for mark in b".eE")
    field = "real" if fractions else "integer" if width == 3 else "pattern"
    head = f"%%MatrixMarket matrix coordinate {field} general\n{size} {size} {count}\n"
    stream = _Stream(head.encode(), _checked(pieces, count * width, fractions))
    try:
        matrix = mmread(io.BufferedReader(stream, 1 << 18))
    except (ValueError, OverflowError):
        return None
    weights = matrix.data if width == 3 else np.ones(count, np.int64)
    highest = MAX_WEIGHT if fractions else MAX_EXACT - 1
    sound = stream.finish() and weights.max(initial=0) <= highest
    return (matrix.row, matrix.col, weights) if sound else None


class _Stream(io.RawIOBase):
    """Feeds the parser. Ends early on bad text, since exceptions must not cross its threads."""

    def __init__(self, head: bytes, body: Iterator[memoryview]) -> None:
        self._unread, self._body, self._sound = memoryview(head), body, True

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            try:
                self._unread = next(self._body, self._unread)
            except ValueError:
                self._sound = False
        count = min(len(buffer), len(self._unread))
        buffer[:count], self._unread = self._unread[:count], self._unread[count:]
        return count

    def finish(self) -> bool:
        """Whether all the text has been read, and has passed."""
        return not self.readinto(bytearray(1)) and self._sound


def _checked(pieces: Iterable[bytes], words: int, fractions: bool) -> Iterator[memoryview]:
    """Yield the pieces, checking that they are plain and hold `words` numbers in total.

    The parser refuses a line with too few numbers, so with the right total none has too many.
    """
    for piece in pieces:
        text = piece + b"\n"
        words -= count_words(text)
        if not _is_plain(text, fractions):
            raise _NotPlain
        yield memoryview(text)
    if words:
        raise _NotPlain


def _is_plain(lines: bytes, fractions: bool) -> bool:
    """Whether all words are digits, but for numbers like 1.5e-3 at the end of a line."""
    return run_automaton(lines, _moves(fractions), _BLANK) == _BLANK


@functools.cache
def _moves(fractions: bool) -> NDArray[np.uint64]:
    moves = [0] * 256
    for state, letters, following in _WHOLE + _FRACTIONS * fractions:
        for letter in letters:
            moves[letter] |= following << state
    return np.array(moves, np.uint64)
