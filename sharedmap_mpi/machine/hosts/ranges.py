"""Lists of names with ranges, such as `head,r[1-2]-n[08-11,20]`, and lists of CPU numbers.

Order and repeats matter in a host list, since schedulers give their counts by position.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable

from ...errors import InputError
from ...limits import MAX_CPUS_PER_HOST, MAX_HOSTS
from ...messages import quoted
from .names import short_name

_MAX_NAME_LENGTH = 255

_ITEM = re.compile(r"(?:\[[^\[\]]*\]|[^,])+")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_SPAN = re.compile(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*")

_LAST_NUMBER = re.compile(r"[0-9]{1,18}(?=[^0-9]*$)")

_Span = tuple[range, int]  # the numbers, and the width that they are padded to


def split_list(text: str) -> list[str]:
    """Split at the commas that stand outside brackets."""
    return [item for piece in _ITEM.findall(text) if (item := piece.strip())]


def count(text: str) -> int:
    """How many names a list stands for, found without expanding it."""
    return sum(
        math.prod(sum(len(numbers) for numbers, _ in spans) for spans in _parse(item)[1])
        for item in split_list(text)
    )


def check_total(hosts: int, limit: int = MAX_HOSTS) -> None:
    if hosts > limit:
        raise InputError(f"more than {MAX_HOSTS:,} hosts are listed. Check the ranges.")


def expand(text: str) -> list[str]:
    """Return a list's names in the order written, with their zero padding.

    >>> expand("head,n[09-10]")
    ['head', 'n09', 'n10']
    """
    if count(text) > MAX_HOSTS:
        raise InputError(
            f"{quoted(text)} stands for more than {MAX_HOSTS:,} names. Check the range."
        )
    names: list[str] = []
    for item in split_list(text):
        literals, brackets = _parse(item)
        choices = [[literals[0]]]
        for spans, literal in zip(brackets, literals[1:], strict=True):
            choices.append([f"{n:0{width}}{literal}" for numbers, width in spans for n in numbers])
        names += map("".join, itertools.product(*choices))
    return names


def fold(names: Iterable[str]) -> str:
    """Write names as a short list. Only their last number is folded, which takes linear time.

    >>> fold(["n08", "n09", "n10", "head"])
    'n[08-10],head'
    """
    families: dict[tuple[str, ...], list[str]] = {}  # the numbers, by the text around them
    for name in names:
        if match := _LAST_NUMBER.search(name, 0, len(short_name(name))):
            families.setdefault((name[: match.start()], name[match.end() :]), []).append(match[0])
        else:
            families[name,] = []
    return ",".join(
        (f"[{fold_numbers(numbers)}]" if len(numbers) > 1 else "".join(numbers)).join(around)
        for around, numbers in families.items()
    )


def fold_numbers(numbers: Iterable[int | str], separator: str = ",") -> str:
    """Write numbers as in `0-3,8`, keeping their zero padding."""
    runs: list[list[str]] = []  # the first and the last number of each
    for text in sorted(set(map(str, numbers)), key=lambda text: (len(text), text)):
        if runs and text == f"{int(runs[-1][-1]) + 1:0{len(runs[-1][0])}}":
            runs[-1][1:] = [text]
        else:
            runs.append([text])
    return separator.join(map("-".join, runs))


def parse_numbers(text: str) -> list[int]:
    """Read a list of CPUs or the like, as in `0-3,8`."""
    spans = [_parse_span(piece, text)[0] for piece in text.split(",") if piece.strip()]
    if sum(map(len, spans)) > MAX_CPUS_PER_HOST:
        raise InputError(f"{quoted(text)} has more than {MAX_CPUS_PER_HOST:,} numbers.")
    return [number for span in spans for number in span]


def _parse(item: str) -> tuple[list[str], list[list[_Span]]]:
    """Return the text around an item's brackets, and the spans inside each."""
    parts = _BRACKETS.split(item)
    literals = parts[::2]
    if any("[" in literal or "]" in literal for literal in literals):
        raise InputError(f"the brackets in {quoted(item)} do not pair up. Write it like n[1-4].")
    if len("0".join(literals)) > _MAX_NAME_LENGTH:
        raise InputError(f"the name {quoted(item)} has more than {_MAX_NAME_LENGTH} characters.")
    return literals, [[_parse_span(p, item) for p in inside.split(",")] for inside in parts[1::2]]


def _parse_span(piece: str, item: str) -> _Span:
    match = _SPAN.fullmatch(piece)
    if not match:
        raise InputError(
            f"{quoted(piece)} in {quoted(item)} is not a range. Write it like n[08-11,20]."
        )
    first, last = int(match[1]), int(match[2] or match[1])
    if last < first:
        raise InputError(
            f"the range {quoted(piece)} in {quoted(item)} runs backwards. Write {last}-{first}."
        )
    return range(first, last + 1), len(match[1])
