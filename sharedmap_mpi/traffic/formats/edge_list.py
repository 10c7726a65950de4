"""Edge lists: a sender, a receiver and perhaps a weight on each line."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_RANKS
from ..model import Traffic
from . import bulk
from .columns import ASK_COLUMNS, Columns, choose_columns
from .scan import GrowingArray, as_text, first_outside
from .source import Line, Source
from .table import Table


def read_edge_list(table: Table) -> Traffic:
    source, top = table.source, table.first_line
    counts = None
    if has_counts_above_weights(table):
        counts = int(table.sample[0][0]), int(table.sample[0][1])
        table = replace(table, first_line=next(source.content_lines(top)), sample=table.sample[1:])
    columns = choose_columns(table)
    senders, receivers, weights = _read_columns(table, columns)
    if not len(senders):
        raise source.error("it lists no edges.")
    if (
        table.width == 2
        and columns.assumed
        and _starts_with_counts(source, top, senders, receivers)
    ):
        counts = int(senders[0]), int(receivers[0])
        senders, receivers, weights = (
            column[1:].copy() for column in (senders, receivers, weights)
        )
    if counts:
        source = _with_counts(source, top, counts, senders, receivers)
    if columns.assumed and _has_weights_for_ranks(source, senders, receivers, weights):
        raise source.error(
            "by their values, its first columns are not senders and receivers. If it is a matrix, "
            f"it is not square. Are the ranks elsewhere? {ASK_COLUMNS}"
        )
    lowest = int(min(senders.min(), receivers.min()))
    highest = int(max(senders.max(), receivers.max()))
    if start := first_rank(source, lowest, highest):
        senders -= start
        receivers -= start
    size = highest - start + 1
    if columns.assumed or columns.weight is None:
        source.note(
            f"read as a list of {len(senders):,} edges among {size:,} ranks, from column "
            f"{columns.sender + 1} to column {columns.receiver + 1}"
            f"{', each of weight 1' if columns.weight is None else ''} (--columns)."
        )
    elif size > 1000 + 100 * len(senders) and not source.hints.ranks:
        source.note(f"it names rank {highest:,}, so nearly all of {size:,} ranks are silent.")
    if source.hints.ranks and size < source.hints.ranks:
        source.note(f"it names no rank from {size:,} on; these are taken to be silent.")
        size = source.hints.ranks
    return Traffic._from_entries(size, senders, receivers, weights, unit=columns.unit, keep=True)


def has_counts_above_weights(table: Table) -> bool:
    """True if a line `RANKS EDGES` stands above lines `SENDER RECEIVER WEIGHT`."""
    top, *body = ([cell for cell in row if cell] for row in table.sample)
    if len(top) != 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in top):
        return False
    is_matrix = top == ["3", "3"] and table.source.hints.format != "edges"
    fits = 0 < len(body) <= 2 * int(top[1]) and int(top[0]) > 1 and not is_matrix
    return fits and not table.header and all(len(row) == 3 == table.width for row in body)


def _starts_with_counts(
    source: Source, top: Line, senders: NDArray[Any], receivers: NDArray[Any]
) -> bool:
    """True if the first of these unweighted edges is a line `RANKS EDGES`. Raise if it may be."""
    if len(senders) < 3:
        return False
    ranks, edges, below = int(senders[0]), int(receivers[0]), len(senders) - 1
    highest = max(senders[1:].max(), receivers[1:].max())
    needed = highest + (min(senders[1:].min(), receivers[1:].min()) == 0)
    if ranks < needed or not (below in (edges, 2 * edges) or needed == ranks < edges):
        return False
    if edges > ranks and source.hints.format != "edges":
        return True  # as an edge, it would join ranks that no other line names
    if source.hints.format == "edges":
        source.note(f"line {top.number} is read as an edge. If it holds counts, put # before it.")
        return False
    raise source.error(
        f"this line may count {ranks:,} ranks and {edges:,} edges, or be an edge itself. "
        "Put # before it if it counts, or else give --matrix-format edges.",
        top.number,
    )


def _with_counts(
    source: Source,
    top: Line,
    counts: tuple[int, int],
    senders: NDArray[Any],
    receivers: NDArray[Any],
) -> Source:
    """Check the edges against their line of counts, and take the job's size from it."""
    ranks, edges = counts
    source.check_size(ranks, top.number)
    highest = max(senders.max(), receivers.max())
    needed = highest + (min(senders.min(), receivers.min()) == 0)
    if len(senders) not in (edges, 2 * edges) or needed > ranks:  # it may list both directions
        raise source.error(
            f"this line counts {ranks:,} ranks and {edges:,} edges, but {len(senders):,} edges "
            f"among {needed:,} ranks follow. The file may be cut off. If not, put # before it.",
            top.number,
        )
    source.note(f"line {top.number} is read as the counts of ranks and edges.")
    return replace(source, hints=replace(source.hints, ranks=max(ranks, source.hints.ranks or 0)))


def first_rank(source: Source, lowest: int, highest: int) -> int:
    """The number that a file gives to rank 0."""
    if source.hints.first_rank is not None:
        if lowest < source.hints.first_rank:
            raise source.error("it names rank 0, so it does not count from 1. Drop --first-rank.")
        return source.hints.first_rank
    if lowest == 0:
        return 0
    if highest == source.hints.ranks and lowest == 1:
        source.note(f"it names ranks 1 to {highest:,}, so 1 is taken to be the job's rank 0.")
        return 1
    if lowest == 1:
        raise source.error(
            f"it names ranks 1 to {highest:,}. Give --first-rank 1 if it counts from 1, "
            "or --first-rank 0 if rank 0 is silent."
        )
    source.note(f"its lowest rank is {lowest:,}; counting from 0 (--first-rank 1 overrides).")
    return 0


def _read_columns(table: Table, columns: Columns) -> tuple[NDArray[Any], ...]:
    wanted = [i for i in (columns.sender, columns.receiver, columns.weight) if i is not None]
    if table.source.is_large and table.is_plain and table.width == 3 and columns.weight == 2:
        entries = bulk.edges(table.source, table.first_line.start, table.delimiter or " ")
        if entries:
            return tuple(entries[column] for column in wanted)
    senders, receivers, weights = (GrowingArray(t) for t in (np.int32, np.int32, np.int64))
    for rows in table.numbers(wanted):
        ranks = rows.values[:, :2]
        if (bad := first_outside(ranks, 0, MAX_RANKS - 1)) is not None:
            advice = f" If it is a matrix, it is not square. Are the ranks elsewhere? {ASK_COLUMNS}"
            raise table.source.error(
                f"{as_text(ranks.flat[bad])} is not a rank: an edge list has whole numbers below "
                f"{MAX_RANKS:,} here.{advice if columns.assumed else ''}",
                int(rows.lines[bad // 2]),
            )
        senders.add(ranks[:, 0].astype(np.int32))
        receivers.add(ranks[:, 1].astype(np.int32))
        weights.add(rows.values[:, 2] if len(wanted) > 2 else np.ones(len(ranks), np.int64))
    return senders.array(), receivers.array(), weights.array()


def _has_weights_for_ranks(
    source: Source, senders: NDArray[Any], receivers: NDArray[Any], weights: NDArray[Any]
) -> bool:
    """True if a supposed column of ranks looks like weights.

    Ranks leave few numbers out, and most of them both send and receive.
    """
    sending, receiving = _numbers_in(senders), _numbers_in(receivers)
    used, mutual = _shares(sending, receiving)
    if mutual >= 0.5:
        return False
    highest = max(sending[-1], receiving[-1])
    if used < 0.02 and highest >= (source.hints.ranks or 0) and source.hints.format != "edges":
        return True
    if first_outside(weights, 0, MAX_RANKS - 1) is not None or weights.min() == weights.max():
        return False
    third = _numbers_in(weights.astype(np.int32))
    return any(
        other_used >= max(0.5, 2 * used) or (other_mutual >= 0.75 and other_used >= used)
        for other_used, other_mutual in (_shares(sending, third), _shares(receiving, third))
    )


def _numbers_in(column: NDArray[Any]) -> NDArray[np.intp]:
    seen = np.zeros(column.max() + 1, bool)
    seen[column] = True
    return np.flatnonzero(seen)


def _shares(senders: NDArray[np.intp], receivers: NDArray[np.intp]) -> tuple[float, float]:
    """Return the shares of all ranks up to the highest that are in either column, and in both."""
    size = max(senders[-1], receivers[-1]) + 1
    both = len(np.intersect1d(senders, receivers, assume_unique=True))
    return float((len(senders) + len(receivers) - both) / size), float(both / size)
