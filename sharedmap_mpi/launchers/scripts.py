"""A look into the scripts that a job's command names."""

from __future__ import annotations

import os

_MOST_BYTES = 1 << 16


def script_text(word: str) -> str:
    """The start of a text file; nothing for a binary one, a pipe or a word that is no file."""
    if not os.path.isfile(word):
        return ""
    try:
        with open(word, "rb") as file:
            start = file.read(_MOST_BYTES)
    except OSError:
        return ""
    return "" if b"\0" in start else start.decode(errors="replace")
