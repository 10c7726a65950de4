"""Edge lists: a sender, a receiver and perhaps a weight on each line."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from ...limits import MAX_RANKS
from ..model import Traffic
from .cells import is_number
from .scan import first, joined, not_whole_in, spelled
from .source import Source, excerpt
from .table import Table

# The words of a heading that give a column's role, the most telling first.
_SENDER = ("source", "src", "sender", "from", "origin", "send", "row", "i", "u", "rank")
_RECEIVER = (
    *("target", "dst", "dest", "destination", "tgt", "receiver", "to", "recv", "peer"),
    *("neighbor", "neighbour", "col", "column", "j", "v"),
)
_WEIGHT = ("weight", "bytes", "volume", "size", "traffic", "value", "messages", "msgs", "count")
_UNITS = {"bytes": "bytes", "messages": "messages", "msgs": "messages"}


def naming_caption(table: Table) -> list[str] | None:
    """The header, if there is one that names a sender and a receiver."""
    fitting = (names for names in table.captions if len(names) == table.width)
    return next((names for names in fitting if named_ends(table, names)), None)


def read_edge_list(table: Table) -> Traffic:
    source = table.source
    caption = naming_caption(table)
    names = caption or (table.header if len(table.header or ()) == table.width else None) or []
    ends = named_ends(table, names) or _leading_ends(table, names)
    weight = _weight_column(table, names, ends)
    pairs, weights = [], []
    for rows in table.numbers([*ends, *weight]):
        ranks = rows.values[:, :2]
        if (bad := first(not_whole_in(ranks, 0, MAX_RANKS - 1))) is not None:
            raise source.error(
                f"{spelled(ranks.flat[bad])} is not a rank: an edge list has whole numbers below "
                f"{MAX_RANKS:,} here. If this is a matrix, it is not square.",
                int(rows.lines[bad // 2]),
            )
        pairs.append(ranks.astype(np.int32))
        weights.append(rows.values[:, 2].copy() if weight else np.ones(len(ranks), np.int64))
    ranks = joined(pairs)
    if not len(ranks):
        raise source.error("it lists no edges.")
    ranks -= first_rank(source, int(ranks.min()), int(ranks.max()))
    size = int(ranks.max()) + 1
    if not caption or not weight:
        weighing = "" if weight else ", each of weight 1"
        source.note(f"read as a list of {len(ranks):,} edges among {size:,} ranks{weighing}.")
    if source.hints.ranks and size < source.hints.ranks:
        source.note(f"it names no rank from {size:,} on; these are taken to be silent.")
        size = source.hints.ranks
    unit = _UNITS.get(names[weight[0]].lower()) if names and weight else None
    return Traffic._from_entries(size, ranks[:, 0], ranks[:, 1], joined(weights), unit=unit)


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


def _words(heading: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading))


def _column(names: list[str], words: tuple[str, ...], among: Collection[int]) -> int | None:
    """The one column that has the most telling of `words` in its heading."""
    headings = {i: _words(names[i]) for i in among}
    for word in words:
        exact = [i for i in among if headings[i] in ((word,), (word, "rank"))]
        if found := exact or [i for i in among if word in headings[i]]:
            return found[0] if len(found) == 1 else None
    return None


def _numeric_columns(table: Table) -> set[int]:
    return {i for row in table.sample[:3] for i, cell in enumerate(row) if is_number(cell)}


def named_ends(table: Table, names: list[str]) -> list[int] | None:
    """The columns of senders and of receivers, if `names` tells them."""
    numeric = _numeric_columns(table) if names else set()
    receiver = _column(names, _RECEIVER, numeric)
    sender = _column(names, _SENDER, numeric - {receiver})
    return None if sender is None or receiver is None else [sender, receiver]


def _leading_ends(table: Table, names: list[str]) -> list[int]:
    if table.width < 2 or any(set(_words(name)) & set(_WEIGHT) for name in names[:2]):
        raise table.source.error(
            "cannot tell which columns hold the ranks. Head them 'source' and 'target'."
        )
    return [0, 1]


def _weight_column(table: Table, names: list[str], ends: list[int]) -> list[int]:
    """The column of weights, as a list of one or none."""
    others = [i for i in range(table.width) if i not in ends and (not names or names[i])]
    choices = ", ".join(excerpt(names[i]) if names else str(i + 1) for i in others[:10]) or "none"
    if (wanted := table.source.hints.weight_column) is not None:
        for i in others:
            if wanted.lower() in (str(i + 1), names[i].lower() if names else None):
                return [i]
        raise table.source.error(f"it has no column {wanted!r} of weights. Choices: {choices}.")
    numeric = [i for i in others if i in _numeric_columns(table)]
    named = _column(names, _WEIGHT, others) if names else None
    if named is not None:
        if len(numeric) > 1:
            table.source.note(f"weights are from column {excerpt(names[named])} (--weight-column).")
        return [named]
    if len(numeric) > 1:
        raise table.source.error(
            f"several columns could hold the weights: {choices}. Name one with --weight-column."
        )
    return numeric or ([] if names else others[:1])
