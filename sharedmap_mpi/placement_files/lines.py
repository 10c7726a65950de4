"""The numbered lines of a placement file, without comments."""

from __future__ import annotations

import re

Lines = list[tuple[int, str]]  # the number and content of each line that holds more than a comment


def content_lines(text: str) -> Lines:
    contents = (line.partition("#")[0].strip() for line in text.split("\n"))
    return [(number, content) for number, content in enumerate(contents, 1) if content]


def words_of(lines: Lines) -> Lines:
    return [(number, word) for number, line in lines for word in re.findall(r"[^\s,;]+", line)]
