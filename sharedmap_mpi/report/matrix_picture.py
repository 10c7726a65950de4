"""The traffic matrix with its ranks in the order of the machine, summed into a small grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .charts import PlacedTraffic
from .machine_view import MachineView, Tier
from .payload import differences, volume_codes

_MAX_SIDE = 256  # squares: any more would be too small to see
_MAX_BORDERS = 128  # of one tier: any more would hide the traffic


def ranks_per_square(ranks: int) -> int:
    return -(-ranks // _MAX_SIDE)


def bordered_tiers(view: MachineView) -> list[Tier]:
    return [t for t in view.linked_tiers if view.group_counts[t.level] <= _MAX_BORDERS]


def matrix_picture(flow: PlacedTraffic) -> dict[str, object]:
    """What matrix.js needs to draw one order."""
    view = flow.view
    rank_at = np.argsort(view.position_of[flow.pe], kind="stable")
    step = ranks_per_square(len(rank_at))
    side = -(-len(rank_at) // step)
    row_of = np.argsort(rank_at) // step

    # Each square takes the colour of the tier that carries most of its traffic.
    tiers = len(view.tiers)
    keys = (row_of[flow.sources] * side + row_of[flow.targets]) * tiers + flow.tiers
    volumes = np.bincount(keys, flow.volumes, side * side * tiers).reshape(-1, tiers)
    squares = np.flatnonzero(volumes.any(axis=1))
    return {
        "ranks": len(rank_at),
        "step": step,
        "squareSteps": differences(squares),
        "volumes": volume_codes(volumes[squares].sum(axis=1)),
        "tiers": volumes[squares].argmax(axis=1),
        "rows": [_row_name(flow, rank_at[row * step :][:step]) for row in range(side)],
        "borders": [view.starts(tier, flow.pe[rank_at]) for tier in bordered_tiers(view)],
    }


def _row_name(flow: PlacedTraffic, ranks: NDArray[Any]) -> str:
    first, last = (flow.view.place_name(pe) for pe in flow.pe[ranks[[0, -1]]])
    who = f"rank {ranks[0]}" if len(ranks) == 1 else f"{len(ranks):,} ranks"
    return f"{who} on {first}" if first == last else f"{who} on {first} … {last}"
