"""Pieces of the messages about machines."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..files import FilePath


@dataclass
class Findings:
    """What users are told about their machine: each line is a full sentence."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def quoted(text: str) -> str:
    """A piece of the user's input, cut short and with control characters made visible."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def counted(number: int, noun: str) -> str:
    """As in "1 rack" and "2 switches"."""
    if number == 1 or noun.endswith("is") or noun[-1].isdigit():
        return f"{number:,} {noun}"
    return f"{number:,} {noun}{'es' if noun.endswith(('ch', 's', 'x')) else 's'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return printable(", ".join(names[:most])) + rest


@contextlib.contextmanager
def blaming(source: FilePath, line: int | None = None) -> Iterator[None]:
    """Put the file and line in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), source, line) from None
