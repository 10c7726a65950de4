"""The input of every reader: a file's text, and the user's options for reading it."""

from __future__ import annotations

import itertools
import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import InputError
from ...files import FilePath, read_pieces
from ...limits import MAX_BLANK_LINES, MAX_LINE_BYTES, MAX_RANKS
from ...messages import quoted

T = TypeVar("T")

# A spreadsheet's error value is a wrong cell, which must not hide its line as a comment.
COMMENT = r"(?:(?<!\S)[#%]|(?<=[0-9])#)(?!N/A|DIV/0!|REF!|VALUE!|NUM!|NAME\?).*"

_FILLED = re.compile(rb"\S.*")
_COMMENT_OUTSIDE_QUOTES = re.compile(rf'("[^"]*")|{COMMENT}')
_WHOLE = re.compile("[0-9]{1,30}")
_CHOICES = {
    "format": ("dense", "edges", "metis", "mesh"),
    "first_rank": (0, 1),
    "decimal": ("point", "comma"),
}
_PIECE_BYTES = 1 << 19
_LARGE_BYTES = 16 << 20  # from here on, threads and SciPy save more than they take to load
_MOST_THREADS = 4
_MAX_TITLE_LINES = 5


class Line(NamedTuple):
    """A line that is not blank. `start` and `end` are offsets into the file's text."""

    number: int
    text: str
    start: int
    end: int

    @property
    def content(self) -> str:
        return without_comment(self.text)

    def whole_numbers(self) -> list[int] | None:
        """The line as whole numbers, or None if it holds anything else."""
        words = self.content.split()
        return list(map(int, words)) if all(map(_WHOLE.fullmatch, words)) else None


@dataclass(frozen=True)
class Hints:
    """The options of `read_traffic` that settle how a file is read."""

    format: str | None = None
    ranks: int | None = None
    first_rank: int | None = None
    weight_column: str | None = None
    decimal: str | None = None
    columns: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}.")


@dataclass(frozen=True, repr=False)
class Source:
    """A file's text, as UTF-8 with plain newlines, and the options for reading it.

    Of a large file it is the start only, which tells the format. `rest` is then the offset in the
    file of the line after it.
    """

    path: FilePath
    text: bytes
    hints: Hints
    notes: list[str]
    rest: int | None = None
    has_line_numbers: bool = True  # False if the text was laid out anew

    @property
    def size(self) -> int:
        return len(self.text) if self.rest is None else os.path.getsize(self.path)

    @property
    def is_large(self) -> bool:
        return self.size > _LARGE_BYTES

    @property
    def piece_count(self) -> int:
        return self.size // _PIECE_BYTES + 1

    def whole_text(self) -> bytes:
        return self.text if self.rest is None else b"\n".join(self.texts(0))

    def with_text(self, text: bytes) -> Source:
        return replace(self, text=text, rest=None)

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(message, self.path, line if self.has_line_numbers else None)

    def note(self, message: str) -> None:
        """Tell the user of a choice that was made for them."""
        self.notes.append(message)

    def check_size(self, size: int, line: int | None = None) -> None:
        if not 0 < size <= MAX_RANKS:
            raise self.error(f"it claims {size:,} ranks; 1 to {MAX_RANKS:,} can be read.", line)

    def lines(self, after: Line | None = None) -> Iterator[Line]:
        """The lines that are not blank. Slow: meant for headers."""
        number, position = (after.number, after.end) if after else (1, 0)
        for match in _FILLED.finditer(self.text, position):
            start = self.text.rfind(b"\n", position, match.start()) + 1
            number += self.text.count(b"\n", position, match.start())
            position = match.end()
            if position - start > MAX_LINE_BYTES and b"[" not in self.text[start : start + 100]:
                problem = f"this line is longer than {MAX_LINE_BYTES >> 20} MiB. Check the file."
                raise self.error(problem, number)
            yield Line(number, self.text[start:position].decode(), start, position)

    def content_lines(self, after: Line | None = None) -> Iterator[Line]:
        last = after.number if after else 0
        for line in self.lines(after):
            if line.number - last > MAX_BLANK_LINES:
                problem = f"it has over {MAX_BLANK_LINES:,} lines in a row without data. Check it."
                raise self.error(problem, last + 1)
            if line.content.strip():
                last = line.number
                yield line

    def graph_header(self) -> Line | None:
        """The first line of content, below a title if there is one."""
        lines = itertools.islice(self.content_lines(), _MAX_TITLE_LINES + 1)
        return next((line for line in lines if not line.content.lstrip()[0].isalpha()), None)

    def texts(self, start: int) -> Iterator[bytes]:
        """Yield runs of whole lines from offset `start` on, each without its last newline."""
        if self.is_large:
            # Once glibc has freed a block this large, it keeps the memory of smaller ones.
            # Else the arrays of every piece would get fresh pages, which doubles the time.
            np.empty(_LARGE_BYTES, np.uint8)
        while start <= len(self.text):
            end = self.text.find(b"\n", start + _PIECE_BYTES)
            piece = self.text[start : end if end >= 0 else None]
            yield piece
            start += len(piece) + 1
        if self.rest is not None:
            yield from read_pieces(self.path, self.rest, _PIECE_BYTES)

    def pieces(self, start: int) -> Iterator[tuple[int, bytes]]:
        """Yield each of `texts` with the number of its first line."""
        number = self.text.count(b"\n", 0, start) + 1
        for piece in self.texts(start):
            yield number, piece
            number += count_of(piece, "\n") + 1

    def map_pieces(self, parse: Callable[[bytes, int], T], start: int) -> Iterator[T]:
        """`parse` each piece with the number of its first line; a few at once in a large file."""
        if not self.is_large:
            yield from (parse(piece, line) for line, piece in self.pieces(start))
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:  # the parsers run without the interpreter's lock
            waiting: deque[Future[T]] = deque()
            for line, piece in self.pieces(start):
                waiting.append(pool.submit(parse, piece, line))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)


def count_of(text: bytes, letter: str) -> int:
    """Count a character in `text`, several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(letter)))


def without_comment(text: str) -> str:
    return _COMMENT_OUTSIDE_QUOTES.sub(r"\1", text) if "#" in text or "%" in text else text


def excerpt(text: str) -> str:
    """Quote and shorten a line or a cell for a message."""
    return quoted(text.strip(), 40)
