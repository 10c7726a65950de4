"""Which columns of an edge list hold senders, receivers and weights: by headings and values."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

from .cells import counts_up, is_number, split_cells
from .headings import Heading, ends_named, means_received, pair_score
from .source import excerpt
from .table import Table

ASK_COLUMNS = "Give --columns SENDER,RECEIVER,WEIGHT, as headings or as numbers from 1."
_MOST_CANDIDATES = 50  # more columns than this with the words of ranks are a matrix's


@dataclass(frozen=True)
class Columns:
    sender: int
    receiver: int
    weight: int | None
    unit: str | None
    assumed: bool  # nothing but their position says that these columns hold the ranks


def edge_list_header(table: Table) -> list[Heading] | None:
    """The header, if there is one that names a sender and a receiver in one way only."""
    captions = (headings for names in table.captions if (headings := _aligned(table, names)))
    return next((headings for headings in captions if named_ends(table, headings)), None)


def named_ends(table: Table, headings: list[Heading]) -> tuple[int, int] | None:
    pairs = _clearest_pairs(table, headings)
    return pairs[0] if len(pairs) == 1 else None


def choose_columns(table: Table) -> Columns:
    caption = edge_list_header(table)
    header = table.header if len(table.header or ()) == table.width else None
    headings = caption or list(map(Heading.of, header or [""] * table.width))
    hints = table.source.hints
    if hints.columns is not None:
        sender, receiver, *stated = _stated_columns(table, headings, hints.columns)
    else:
        sender, receiver = named_ends(table, headings) or _assumed_ends(table, headings)
        stated = []
    others = [i for i in range(table.width) if i not in (sender, receiver)]
    if hints.weight_column is not None:
        stated = [_find(table, headings, hints.weight_column, others, " of weights")]
    weights = stated or ([] if hints.columns else _weight_column(table, headings, others))
    if not hints.columns and headings[sender].is_unspecified_rank and headings[receiver].is_partner:
        _refuse_both_directions(table)
        if weights and headings[weights[0]].is_incoming:
            sender, receiver = receiver, sender
    weight = weights[0] if weights else None
    unit = None if weight is None else headings[weight].unit
    headed = caption and [heading.text for heading in caption] in table.captions
    return Columns(sender, receiver, weight, unit, not headed and not hints.columns)


def _aligned(table: Table, names: list[str]) -> list[Heading] | None:
    """Return one heading for each column. R and pandas write none above the row numbers."""
    headings = list(map(Heading.of, names))
    if len(names) == table.width - 1 > 2 and any(heading.is_measure for heading in headings):
        side = [(len(row[0]), row[0]) for row in table.sample if row]
        if side == sorted(set(side)):
            headings.insert(0, Heading.of(""))
    return headings if len(headings) == table.width else None


def _clearest_pairs(table: Table, headings: list[Heading]) -> list[tuple[int, int]]:
    numeric = _numeric_columns(table)
    ranks = [i for i in numeric if headings[i].end_score(0) or headings[i].end_score(1)]
    weighed = any(heading.is_measure for heading in headings)
    end_score = {
        (sender, receiver): pair_score(headings[sender], headings[receiver])
        for sender, receiver in itertools.permutations(ranks[:_MOST_CANDIDATES], 2)
        # Without a weight beside them, `rank0` and `rank1` are the columns of a matrix.
        if weighed
        or not (headings[sender].is_unspecified_rank and headings[receiver].is_unspecified_rank)
    }
    best = max(end_score.values(), default=0)
    return [pair for pair, fit in end_score.items() if fit == best > 0]


def _assumed_ends(table: Table, headings: list[Heading]) -> tuple[int, int]:
    """Return the first two columns, unless the header contradicts that."""
    start = int(table.width > 2 and _is_index(table, headings, 0))
    ends = headings[start : start + 2]
    later = headings[start + 2 :]
    against = (
        len(ends) < 2
        or _clearest_pairs(table, headings)
        or any(heading.is_measure or heading.is_key for heading in ends)
        or any(heading.end_score(0) > 4 or heading.end_score(1) > 4 for heading in later)
        or any(ends_named(heading.text)[:1] == [1 - end] for end, heading in enumerate(ends))
        or (not table.header and ends_named(table.line_above)[:2] == [1, 0])
    )
    if against:
        raise table.source.error(f"cannot tell which columns hold the ranks. {ASK_COLUMNS}")
    return start, start + 1


def _is_index(table: Table, headings: list[Heading], column: int) -> bool:
    """Whether a column has the rows' numbers, under no heading or one such as `id`."""
    heading = headings[column]
    unnamed = not heading.text and any(other.text for other in headings[:3])
    cells = [row[column] for row in table.sample if len(row) > column]
    return heading.is_key or (unnamed and (column == 0 or (len(cells) > 2 and counts_up(cells))))


def _weight_column(table: Table, headings: list[Heading], others: list[int]) -> list[int]:
    """The column of weights, as a list of one or none."""
    numeric = sorted({*others} & {*_numeric_columns(table)})
    free = [i for i in numeric if not (headings[i].is_identifier or _is_index(table, headings, i))]
    sums = [i for i in others if headings[i].quantity is not None and headings[i].is_sum]
    if sums := [i for i in sums if i in numeric] or ([] if free else sums):
        order = {i: (headings[i].quantity, headings[i].is_incoming) for i in sums}
        lowest = min(order.values())
        best = [i for i in sums if order[i] == lowest]
        # Beside a count, the size of one message is not the traffic, and neither is the count.
        sized = any(headings[i].is_per_message or headings[i].is_average for i in free)
        lesser = headings[best[0]].is_per_message or headings[best[0]].unit != "bytes"
        free = free if sized and lesser and len(free) > 1 else best
    elif not any(heading.text for heading in headings):
        free = free or others[:1]
    if len(free) > 1:
        choices = _choices(headings, free)
        raise table.source.error(
            f"several columns could hold the weights: {choices}. Name one with --weight-column."
        )
    if free and headings[free[0]].text and (len(numeric) > 1 or not sums):
        table.source.note(f"weights are from column {_choices(headings, free)} (--weight-column).")
    return free


def _refuse_both_directions(table: Table) -> None:
    """Refuse a log that also lists receives, since they would be counted as sends."""
    if cell := next((c for row in table.sample for c in row if means_received(c)), None):
        raise table.source.error(
            f"rows marked {excerpt(cell)} go from the peer to the rank. Keep the rows of sends "
            "only; or give --columns SENDER,RECEIVER,WEIGHT to count all rows one way."
        )


def _stated_columns(table: Table, headings: list[Heading], wanted: str) -> list[int]:
    names = split_cells(wanted, ",")
    columns = [_find(table, headings, name, list(range(table.width))) for name in names]
    if len(set(columns)) != len(columns) or len(columns) not in (2, 3):
        raise table.source.error(
            f"--columns takes the sender, the receiver and perhaps the weight, not {wanted!r}."
        )
    return columns


def _find(table: Table, headings: list[Heading], name: str, among: list[int], of: str = "") -> int:
    """Return the column with this heading, or else with this number."""
    wanted = re.sub(r"\s+", " ", name.strip().lower())
    headed = [i for i in among if wanted and headings[i].text.lower() == wanted]
    if found := headed or [i for i in among if wanted == str(i + 1)]:
        return found[0]
    raise table.source.error(
        f"it has no column {name!r}{of}. Choices: {_choices(headings, among)}."
    )


def _choices(headings: list[Heading], columns: list[int]) -> str:
    names = (excerpt(headings[i].text) if headings[i].text else str(i + 1) for i in columns[:10])
    return ", ".join(names) or "none"


def _numeric_columns(table: Table) -> list[int]:
    return sorted({i for row in table.sample[:3] for i, cell in enumerate(row) if is_number(cell)})
