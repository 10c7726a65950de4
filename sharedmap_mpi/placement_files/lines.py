"""The numbered lines of a placement file, without comments."""

from __future__ import annotations

import re

Lines = list[tuple[int, str]]  # the number and content of each line that holds more than a comment


def words_of(lines: Lines) -> Lines:
    return [(number, word) for number, line in lines for word in re.findall(r"[^\s,;]+", line)]
