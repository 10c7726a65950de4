"""The kinds of change between two runs: an option, a line of a text input, a whole file.

A kind and its value are both stored as hashes. Their names are known only for the run at hand.
"""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

BUILD, FOLDER = "build", "folder"
NUMBER = re.compile(r"[-+]?[\d.]+([eEdD][-+]?\d+)?")
_NEVER_GUESSED = "="  # starts a kind that a family never learns to be harmless
# Words for a job's domain or its division among ranks. One change to these may keep the shape, as
# when a box grows a little, and the next may not.
_LAYOUT = re.compile(
    r"n?proc(s|essors)?[xyz]?|region|box|n?cells?|replicate|n?grid|mesh|(sub)?domains?|decomp\w*"
    r"|partitions?|balance|dd|[xyz](lo|hi)|(np?|p|l)[xyz]"
)
_NAME_PARTS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_DEFINES = re.compile(r"-*(v|var|variable|set|def|define|param|parameter|export)", re.IGNORECASE)
_REFERENCE = re.compile(r"(?:\$\{?|\bv_)(\w+)")
_COMMENT = re.compile(r"(^|\s)#(?!include|define|if|else|endif).*")
_WORD = re.compile(r"[^\s=:,;()\"']+")


class Item(NamedTuple):
    """One value of an option, or one line of a text."""

    name: str
    value: str
    place: int  # among the arguments, or among the lines


def digest(value: object, letters: int = 10) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:letters]


def kind_of(*names: str, never_guessed: bool = False) -> str:
    return _NEVER_GUESSED * never_guessed + digest(names)


def is_never_guessed(kind: str) -> bool:
    return kind.startswith(_NEVER_GUESSED)


def options_in(words: Sequence[str], keys: Iterable[int] = ()) -> list[Item]:
    """Name each value by its flag, as in `-var T`, or else by its position.

    `keys` are the words that stood before an equals sign.
    """
    keys = set(keys)
    groups: list[tuple[str, int, list[int]]] = [("", 0, [])]
    for index, word in enumerate(words):
        if index in keys or (word.startswith("-") and not NUMBER.fullmatch(word)):
            groups.append((word, index, []))
        else:
            groups[-1][2].append(index)
    items = []
    for flag, start, values in groups:
        if _DEFINES.fullmatch(flag) and len(values) > 1 and words[values[0]].isidentifier():
            flag = f"{flag} {words[values.pop(0)]}"
        items += [Item(flag, words[index], index) for index in values]
        if flag and not values:
            items.append(Item(flag, "", start))
    return _numbered(items)


def lines_in(text: str) -> list[Item]:
    """Name each line by its first word that is no number.

    Rows of numbers and continued lines join the line above.
    """
    lines: list[tuple[str, list[str], int]] = []
    for number, line in enumerate(text.split("\n")):
        line = " ".join(_COMMENT.sub("", line).split())
        words = [word for word in _WORD.findall(line) if not NUMBER.fullmatch(word)]
        if words and not (lines and lines[-1][1][-1].endswith(("&", "\\"))):
            lines.append((_line_name(words), [line], number))
        elif line and lines:
            lines[-1][1].append(line)
        elif line:
            lines.append(("", [line], number))
    return _numbered([Item(name, "\n".join(rows), number) for name, rows, number in lines])


def _line_name(words: Sequence[str]) -> str:
    if words[0] == "if":  # as in LAMMPS: if "$n > 8" then "processors 2 2 *"
        return " ".join(["if", *filter(sets_layout, words)][:2])
    return " ".join(words[: 2 if _DEFINES.fullmatch(words[0]) else 1])


def _numbered(items: Sequence[Item]) -> list[Item]:
    """Tell items of one name apart. The first keeps its name, whatever follows it."""
    counts: Counter[str] = Counter()
    found = []
    for item in items:
        counts[item.name] += 1
        count = counts[item.name]
        plain = item.name and count == 1
        found.append(item if plain else item._replace(name=f"{item.name} #{count}".strip()))
    return found


def layout_variables(lines: Sequence[Item]) -> set[str]:
    """The variables on which the lines that set the domain or the grid of ranks depend."""
    found: set[str] = set()
    for line in reversed(lines):  # a variable is defined before it is used
        if sets_layout(line.name, found):
            found.update(_REFERENCE.findall(line.value))
    return found


def sets_layout(name: str, variables: Iterable[str] = ()) -> bool:
    """True if an option or a line sets the domain or the grid of ranks, to judge by its name."""
    last = name.partition(" #")[0].rpartition(" ")[2]
    parts = _NAME_PARTS.findall(last)
    return last in variables or any(_LAYOUT.fullmatch(part.lower()) for part in parts)
