"""The ranks that the labels of a matrix's rows or columns stand for."""

from __future__ import annotations

import re
from collections import Counter

from .edge_list import first_rank
from .source import Source, excerpt

# A number with the word in front of it. `P#10_T#0` has the fields p = 10 and t = 0.
_FIELD = re.compile(r"(?:(?<![^\W\d_])([^\W\d_]+)[ _#=.-]{0,3})?([0-9]{1,18})")
_RANK = re.compile(r"|r|p|pe|proc|process|processor|task|mpi|from|to|src|dst|(mpi|world)?rank")
_THREAD = ("t", "th", "thr", "thread", "tid", "omp")
_LONGEST_LABEL = 200

_Key = tuple[str, int]  # a field's word, and how many fields before it have the same word


def are_numbered(labels: list[str]) -> bool:
    """Whether labels such as `r0`, `r1` differ in nothing but their numbers."""
    shapes = {re.sub("[0-9]+", "0", label.lower()) for label in labels}
    return len(shapes) == 1 and "0" in shapes.pop()


def ranks_of(source: Source, labels: list[str]) -> list[int] | None:
    """The rank that each label names, or None if they name none. Threads share their rank."""
    fields = _common_fields(labels)
    named = [key for key in fields if key[0].endswith("rank")]
    varying = [key for key, numbers in fields.items() if len(set(numbers)) > 1]
    besides_threads = [key for key in varying if key[0] not in _THREAD]
    candidates = named or besides_threads or varying
    if len(candidates) > 1:
        candidates = [key for key in candidates if _has_no_gaps(fields[key], len(labels))]
    if len({tuple(fields[key]) for key in candidates}) != 1:
        return None
    (word, _), numbers = candidates[0], fields[candidates[0]]
    # A bare number is a rank for sure only if it stands alone: `ash:8` may be a host's slots.
    plainly = _RANK.fullmatch(word) and (word or are_numbered(labels))
    count = len(set(numbers))
    if count < len(labels):
        if not (plainly and word) and not all(map(str.isdecimal, labels)):
            return None
        if len(set(labels)) < len(labels) or not any(key[0] in _THREAD for key in varying):
            twice = Counter(numbers).most_common(1)[0][0]
            raise source.error(f"two rows or two columns are labelled as rank {twice}.")
    if _has_no_gaps(numbers, count) and source.hints.first_rank is None:
        start = min(numbers)
    elif plainly or source.hints.first_rank is not None:
        start = first_rank(source, min(numbers), max(numbers))
    else:
        return None
    return [number - start for number in numbers]


def check_file_order(source: Source, labels: list[str]) -> None:
    """Refuse labels that name no ranks but suggest another order than the file's."""
    labels = [label for label in labels if _fields(label)]  # as in `master`, `w2`, `w1`
    if source.hints.format == "dense" or not labels:
        return
    numbers = list(zip(*_common_fields(labels).values(), strict=True))
    if len(set(numbers)) == len(numbers) and numbers != sorted(numbers):
        at = next(i for i in range(1, len(numbers)) if numbers[i] < numbers[i - 1])
        raise source.error(
            f"{excerpt(labels[at])} comes after {excerpt(labels[at - 1])}, and the labels do not "
            "tell the ranks. Label the rows 0, 1, 2, or give --matrix-format dense if they are "
            "in the order of the ranks."
        )
    source.note(f"labels such as {excerpt(labels[0])} name no ranks; the rows are taken in order.")


def _common_fields(labels: list[str]) -> dict[_Key, list[int]]:
    each = [_fields(label) for label in labels]
    common = [key for key in (each[0] if each else ()) if all(key in fields for fields in each)]
    return {key: [fields[key] for fields in each] for key in common}


def _fields(label: str) -> dict[_Key, int]:
    seen: Counter[str] = Counter()
    fields = {}
    for word, digits in _FIELD.findall(label[:_LONGEST_LABEL].lower().replace("rank:", "rank")):
        fields[word, seen[word]] = int(digits)
        seen[word] += 1
    return fields


def _has_no_gaps(numbers: list[int], count: int) -> bool:
    """Whether these are `count` different numbers, from 0 or from 1."""
    return min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(set(numbers)) == count
