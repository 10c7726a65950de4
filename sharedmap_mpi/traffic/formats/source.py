"""What every reader is handed: a file's text, and what the user has said about it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import InputError
from ...files import FilePath
from ...limits import MAX_RANKS
from ...messages import quoted

# A spreadsheet's error value is a wrong cell, which must not hide its line as a comment.
COMMENT = r"(?:(?<!\S)[#%]|(?<=[0-9])#)(?!N/A|DIV/0!|REF!|VALUE!|NUM!|NAME\?).*"

_FILLED_LINE = re.compile(rb"^[^\S\n]*\S.*", re.MULTILINE)
_COMMENT_OUTSIDE_QUOTES = re.compile(rf'("[^"]*")|{COMMENT}')
_WHOLE = re.compile("[0-9]{1,30}")
_CHOICES = {
    "format": ("dense", "edges", "metis"),
    "first_rank": (0, 1),
    "decimal": ("point", "comma"),
}
_PIECE_BYTES = 1 << 20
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

    format: str | None
    ranks: int | None
    first_rank: int | None
    weight_column: str | None
    decimal: str | None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}.")


@dataclass(frozen=True, repr=False)
class Source:
    """`text` is UTF-8 with plain newlines."""

    path: FilePath
    text: bytes
    hints: Hints
    notes: list[str]

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(message, self.path, line)

    def note(self, message: str) -> None:
        """Tell the user of a choice that was made for them."""
        self.notes.append(message)

    def check_size(self, size: int, line: int | None = None) -> None:
        if not 0 < size <= MAX_RANKS:
            raise self.error(f"it claims {size:,} ranks; 1 to {MAX_RANKS:,} can be read.", line)

    def lines(self, after: Line | None = None) -> Iterator[Line]:
        """The lines that are not blank. Slow: meant for headers."""
        number, position = (after.number, after.end) if after else (1, 0)
        for match in _FILLED_LINE.finditer(self.text, position):
            number += self.text.count(b"\n", position, match.start())
            position = match.end()
            yield Line(number, match[0].decode(), match.start(), position)

    def content_lines(self, after: Line | None = None) -> Iterator[Line]:
        return (line for line in self.lines(after) if line.content.strip())

    def graph_header(self) -> Line | None:
        """The first line of content, below a title if there is one."""
        lines = itertools.islice(self.content_lines(), _MAX_TITLE_LINES + 1)
        return next((line for line in lines if not line.content.lstrip()[0].isalpha()), None)

    def pieces(self, start: int) -> Iterator[tuple[int, bytes]]:
        """From offset `start` on, runs of whole lines, each with the number of its first line."""
        number = self.text.count(b"\n", 0, start) + 1
        while start <= len(self.text):
            end = self.text.find(b"\n", start + _PIECE_BYTES)
            piece = self.text[start : end if end >= 0 else None]
            yield number, piece
            number += piece.count(b"\n") + 1
            start += len(piece) + 1


def without_comment(text: str) -> str:
    return _COMMENT_OUTSIDE_QUOTES.sub(r"\1", text) if "#" in text or "%" in text else text


def excerpt(text: str) -> str:
    """A line or a cell as a message shows it."""
    return quoted(text.strip(), 40)
