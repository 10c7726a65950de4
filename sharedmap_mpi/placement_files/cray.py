"""Cray's MPICH_RANK_ORDER: entry i is the rank in slot i, and slots fill node after node."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from ..errors import InputError
from ..files import FilePath
from ..messages import quoted
from .hosts import line_of_each_rank
from .lines import Lines, words_of

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from ..machine.model import Machine
    from ..mapping.placement import Placement

_RANK_RANGE = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18}))?")


def cray_order_text(placement: Placement) -> str:
    return rank_order_text(line_of_each_rank(placement), placement.pe.tolist())


def rank_order_text(nodes: Sequence[int], slots: Sequence[int]) -> str:
    """A line for each node, from the node and the slot of each rank."""
    by_slot = sorted(range(len(slots)), key=lambda rank: (nodes[rank], slots[rank]))
    lines = itertools.groupby(by_slot, nodes.__getitem__)
    return "".join(",".join(map(str, ranks)) + "\n" for _, ranks in lines)


def read_cray_order(
    path: FilePath, lines: Lines, machine: Machine, ranks: int
) -> NDArray[np.int32]:
    """Return each rank's PE. Entry i of the file is the rank in slot i."""
    import numpy as np

    slot_of_rank = np.full(ranks, -1)
    filled = 0
    for number, word in words_of([(n, re.sub(r" ?- ?", "-", line)) for n, line in lines]):
        first, last = _rank_range(word, ranks, path, number)
        taken = np.flatnonzero(slot_of_rank[first : last + 1] >= 0)
        if taken.size:
            raise InputError(
                f"rank {first + taken[0]} is listed twice, which a Cray rank order cannot do. "
                "If the numbers are PEs, give --placement-format pe-list.",
                path,
                number,
            )
        slot_of_rank[first : last + 1] = range(filled, filled + last + 1 - first)
        filled += last + 1 - first
    if filled < ranks:
        raise InputError(
            f"rank {np.argmin(slot_of_rank)} is missing: this Cray rank order has {filled:,} of "
            f"the traffic's {ranks:,} ranks. List each rank once.",
            path,
        )
    return np.take(cray_slots(machine, ranks), slot_of_rank)


def cray_slots(machine: Machine, ranks: int) -> NDArray[np.int32]:
    """The PE of each slot of a Cray rank order. Slots that outnumber the PEs share them evenly."""
    import numpy as np

    return (np.arange(ranks) * min(machine.size, ranks) // ranks).astype(np.int32)


def _rank_range(word: str, ranks: int, path: FilePath, number: int) -> tuple[int, int]:
    match = _RANK_RANGE.fullmatch(word)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
    if first > last:
        raise InputError(
            f"{quoted(word)} is not a rank or a rising range of ranks. "
            "A Cray rank order looks like 0,1,16-19.",
            path,
            number,
        )
    if last >= ranks:
        raise InputError(
            f"this Cray rank order names rank {last}, but the traffic has ranks 0 to {ranks - 1}. "
            "If the numbers are PEs, give --placement-format pe-list.",
            path,
            number,
        )
    return first, last
