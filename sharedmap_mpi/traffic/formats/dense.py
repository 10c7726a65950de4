"""Dense matrices as text, with or without labels for their rows and columns."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic, not_square
from .cells import counts_up, is_number
from .edge_list import first_rank
from .scan import joined
from .source import Source, excerpt
from .table import Table

_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,9})")
_RANK_PREFIX = re.compile(r"(r|rank)?[ _-]?", re.IGNORECASE)
_TOTALS = ("total", "sum", "all", "grand total")


def has_row_labels(table: Table) -> bool:
    top, *below = filter(None, table.sample)
    if not is_number(top[0]):
        # A label, or the corner of a row of rank numbers, or else a number with a fault.
        side = [row[0] for row in below[:1]]
        return not any(map(is_number, side)) or counts_up(top[1:]) or side[0] in top[1:]
    header = table.header
    if header is None:
        return False
    if len(header) < table.width:
        return label_numbers(header) is not None
    # The first heading is a corner if it is empty, or unlike the numbered ones after it.
    unlike = len(header) > 3 and label_numbers(header[1:]) and not label_numbers(header)
    return not header[0] or bool(unlike)


def label_numbers(labels: list[str]) -> list[int] | None:
    """The numbers in labels such as `r0`, `r1`, if all labels are of one such kind."""
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    alike = len(matches) == len(labels) and len({match[1].lower() for match in matches}) == 1
    return [int(match[2]) for match in matches] if alike else None


def read_dense(table: Table) -> Traffic:
    labelled = has_row_labels(table)
    width = table.width - labelled
    height, rows, columns, weights = _nonzeros(table, range(labelled, table.width))
    row_labels = table.labels() if labelled else None
    column_labels = table.header[-width:] if table.header and len(table.header) >= width else None
    top = table.sample[0][labelled:]
    if height == width + 1 and (counts_up(top) or sorted(top) == sorted((row_labels or [])[1:])):
        # The first row was not traffic but the ranks' numbers.
        body = rows > 0
        height, rows, columns, weights = width, rows[body] - 1, columns[body], weights[body]
        row_labels, column_labels = row_labels and row_labels[1:], top
    if _ends_in_totals(row_labels):
        height -= 1
    if _ends_in_totals(column_labels):
        width -= 1
    if height != width or not width:
        raise table.source.error(
            f"{not_square((height, width))} It may be cut off. If it is an edge list, "
            "head its columns 'source', 'target' and 'weight'."
        )
    inside = (rows < height) & (columns < width)
    senders, receivers = _ranks(table.source, row_labels, column_labels, width)
    size = int(senders.max()) + 1
    table.source.check_size(size)
    return Traffic._from_entries(
        size, senders[rows[inside]], receivers[columns[inside]], weights[inside]
    )


def _nonzeros(table: Table, columns: range) -> tuple[int, NDArray[Any], NDArray[Any], NDArray[Any]]:
    if not columns:
        raise table.source.error("it has labels but no numbers.")
    height, rows, places, weights = 0, [], [], []
    for part in table.numbers(columns):
        row, place = np.nonzero(part.values)
        rows.append((row + height).astype(np.int32))
        places.append(place.astype(np.int32))
        weights.append(part.values[row, place])
        height += len(part.values)
    return height, joined(rows), joined(places), joined(weights)


def _ends_in_totals(labels: list[str] | None) -> bool:
    return bool(labels and labels[-1].lower() in _TOTALS)


def _ranks(
    source: Source, row_labels: list[str] | None, column_labels: list[str] | None, size: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rank of each row and of each column. One set of labels stands for both."""
    down = (row_labels or column_labels or [])[:size]
    across = (column_labels or down)[:size]
    senders, receivers = _numbered_ranks(source, down), _numbered_ranks(source, across)
    if senders and receivers:
        if set(senders) == set(receivers):
            return np.array(senders), np.array(receivers)
    elif len(set(down)) < size or down == across or not set(down) & set(across):
        ranks = np.array(senders or receivers or range(size))
        return ranks, ranks
    elif set(down) == set(across):
        rank_of = {label: rank for rank, label in enumerate(down)}
        return np.array(range(size)), np.array([rank_of[label] for label in across])
    lone = next(iter(Counter(down) - Counter(across)))
    raise source.error(f"there is a row {excerpt(lone)} but no such column. Add it, or correct it.")


def _numbered_ranks(source: Source, labels: list[str]) -> list[int] | None:
    """The ranks that labels name. Numbers with gaps count only if they are plainly ranks."""
    numbers = label_numbers(labels)
    if not numbers:
        return None
    plainly_ranks = _RANK_PREFIX.fullmatch(labels[0].rstrip("0123456789"))
    if len(set(numbers)) < len(numbers):
        if plainly_ranks:
            twice = Counter(numbers).most_common(1)[0][0]
            raise source.error(f"two rows or two columns are labelled as rank {twice}.")
        return None
    lowest, highest = min(numbers), max(numbers)
    if lowest <= 1 and highest - lowest + 1 == len(numbers) and source.hints.first_rank is None:
        return [number - lowest for number in numbers]
    if not plainly_ranks:
        return None
    start = first_rank(source, lowest, highest)
    return [number - start for number in numbers]
