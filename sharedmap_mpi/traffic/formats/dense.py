"""Dense matrices as text, with or without labels for their rows and columns."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic, not_square
from .cells import counts_up, is_number, is_numbering
from .columns import ASK_COLUMNS
from .headings import ends_named
from .labels import are_numbered, check_file_order, ranks_of
from .scan import joined
from .source import Source, excerpt
from .table import Table

_TOTALS = ("total", "sum", "all", "grand total")


def has_row_labels(table: Table) -> bool:
    top, *below = filter(None, table.sample)
    if not is_number(top[0]):
        # A label, or the corner of a row of rank numbers, or else a number with a fault.
        side = [row[0] for row in below[:1]]
        return not any(map(is_number, side)) or is_numbering(top[1:]) or side[0] in top[1:]
    header = table.header
    if header is None:
        return False
    if len(header) < table.width:
        return are_numbered(header)
    # The first heading is a corner if it is empty, or unlike the numbered ones after it.
    unlike = len(header) > 3 and are_numbered(header[1:]) and not are_numbered(header)
    return not header[0] or unlike


def read_dense(table: Table) -> Traffic:
    end = _end_of_numbers(table)
    labelled = has_row_labels(table) and not _has_no_heading_for_text(table, end)
    width = end - labelled
    height, rows, columns, weights = _nonzeros(table, range(labelled, end))
    header = table.header or []
    if end < table.width:
        header = header[: end if len(header) == table.width else width]
    column_labels = header[-width:] if len(header) >= width else None
    row_labels = _row_labels(table, labelled, end, column_labels)
    top = table.sample[0][labelled:end]
    repeats_side = sorted(top) == sorted((row_labels or [])[1:])
    if height == width + 1 and (is_numbering(top) or repeats_side):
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
            f"{not_square((height, width))} It may be cut off. Is it an edge list? " + ASK_COLUMNS
        )
    inside = (rows < height) & (columns < width)
    rows, columns, weights = rows[inside], columns[inside], weights[inside]
    senders, receivers = _ranks(table.source, row_labels, column_labels, width)
    if column_labels and (not row_labels or _is_default_index(row_labels, column_labels)):
        senders = _by_diagonal(table.source, receivers, senders, (columns, rows))
    elif row_labels and (not column_labels or _is_default_index(column_labels, row_labels)):
        receivers = _by_diagonal(table.source, senders, receivers, (rows, columns))
    size = int(senders.max()) + 1
    table.source.check_size(size)
    ends = senders[rows], receivers[columns]
    if _rows_receive(table, row_labels, column_labels):
        table.source.note(
            "by their labels, the rows are the receivers and the columns the senders."
        )
        ends = ends[::-1]
    return Traffic._from_entries(size, *ends, weights)


def _end_of_numbers(table: Table) -> int:
    """The first of the columns at the right that hold text only, or else the table's width."""
    end = table.width
    while end > 2:
        cells = [row[end - 1] for row in table.sample if len(row) >= end]
        if any(map(is_number, cells)) or not any(cells + (table.header or [])[end - 1 : end]):
            break
        end -= 1
    return end


def _has_no_heading_for_text(table: Table, end: int) -> bool:
    """True if the header is short by the columns of text, and not by a corner."""
    return end < table.width and len(table.header or ()) == end and is_number(table.sample[0][0])


def _row_labels(
    table: Table, at_left: bool, end: int, column_labels: list[str] | None
) -> list[str] | None:
    """The first column of text that labels the rows. The others hold notes."""
    columns = [0] * at_left + list(range(end, table.width))
    chosen = 0 if at_left else None
    for column in columns if end < table.width else ():
        # Without its heading, if rank numbers were taken for a row.
        side = table.labels(column)[-(end - at_left) :]
        if are_numbered(side) or sorted(side) == sorted(column_labels or ()):
            chosen = column
            break
    for column in columns:
        if column != chosen:
            table.source.note(f"column {table.used[column] + 1} holds text, and is left out.")
    return None if chosen is None else table.labels(chosen)


def _is_default_index(labels: list[str], opposite: list[str]) -> bool:
    """Whether these are the 0, 1, 2 that pandas gives to a side that was not labelled."""
    return counts_up(labels) and not is_number(opposite[0])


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
    senders = ranks_of(source, down)
    receivers = senders if across == down else ranks_of(source, across)
    if senders and receivers:
        if set(senders) == set(receivers):
            return np.array(senders), np.array(receivers)
    elif len(set(down)) < size or down == across or not set(down) & set(across):
        if not senders and not receivers:
            check_file_order(source, down)
        ranks = np.array(senders or receivers or range(size))
        return ranks, ranks
    elif set(down) == set(across):
        check_file_order(source, down)
        rank_of = {label: rank for rank, label in enumerate(down)}
        return np.array(range(size)), np.array([rank_of[label] for label in across])
    lone = next(iter(Counter(down) - Counter(across)), down[0])
    raise source.error(f"there is a row {excerpt(lone)} but no such column. Add it, or correct it.")


def _by_diagonal(
    source: Source, labelled: NDArray[Any], other: NDArray[Any], entries: tuple[NDArray[Any], ...]
) -> NDArray[Any]:
    """Infer the ranks of the side without labels, if those of `labelled` are shuffled.

    It may follow the labels, or count up. Ranks hardly send to themselves, which tells the two
    apart. `entries` has each weight's place along the labelled side, and along the other.
    """
    here, there = entries
    rival = np.sort(other) if np.array_equal(labelled, other) else labelled
    if np.any(labelled[here] == other[there]) and not np.any(labelled[here] == rival[there]):
        order = "the labels of the other" if rival is labelled else "the ranks"
        source.note(f"by its empty diagonal, the side without labels is in the order of {order}.")
        return rival
    return other


def _rows_receive(table: Table, row_labels: list[str] | None, columns: list[str] | None) -> bool:
    """True if a corner such as `to/from`, or labels such as `to 3`, mark rows as receivers."""
    if not row_labels or not columns:
        return False
    above = table.header or table.sample[0]
    corner = above[0] if len(above) == table.width else ""
    ends = ends_named(f"{corner} {row_labels[0]}")
    return ends[:1] == [1] and ends_named(columns[0]) != [1]
