"""Pieces of the messages that users read."""

from __future__ import annotations

import sys
from collections.abc import Sequence


def say(text: str) -> None:
    """Write one line on standard error, marked as ours among a job's output."""
    print(f"sharedmap: {text}", file=sys.stderr, flush=True)


def quoted(text: str, most: int = 60) -> str:
    """A piece of the user's input, cut short and with control characters made visible."""
    return repr(text if len(text) <= most else f"{text[: most - 3]}...")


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
