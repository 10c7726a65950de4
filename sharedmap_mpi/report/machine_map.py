"""The map of the machine: where each rank sits, and as many of its partners as fit."""

from __future__ import annotations

from bisect import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.hosts.ranges import fold_numbers
from ..machine.model import Machine
from ..machine.parts import Host, Slot
from ..traffic.model import Traffic
from .charts import PlacedTraffic
from .devices import gpus_near
from .machine_view import MachineView, Tier
from .payload import differences, pack, volume_codes

_MAX_MAPPED = 300_000  # ranks or PEs: a browser cannot draw many more at once
_MAX_PARTNERS = 2_000  # of one rank
_MAX_LISTED = 1_200_000  # partners of all ranks together, so that the page opens at once


@dataclass(frozen=True)
class MachineMap:
    slots: str  # packed
    partners: str  # packed
    partners_listed: int  # for each rank, at most
    complete: bool  # whether that is all of them


def machine_map(flows: list[PlacedTraffic], room: int) -> MachineMap | None:
    """Pack the map into `room` characters, or return None if not even the slots fit."""
    view, ranks = flows[0].view, len(flows[0].pe)
    if max(ranks, view.machine.size) > _MAX_MAPPED:
        return None
    slots = pack(_slots(view, flows))
    if len(slots) > room:
        return None

    partners = _Partners(flows[0])
    most = int(partners.counts.max())
    limits = range(1, min(most, _MAX_PARTNERS) + 1)
    listed = bisect(limits, _MAX_LISTED, key=lambda n: np.minimum(partners.counts, n).sum())
    while len(packed := partners.pack(listed)) > room - len(slots):
        if not listed:
            return None
        listed = int(0.95 * listed * (room - len(slots)) / len(packed))
    return MachineMap(slots, packed, listed, listed == most)


def _slots(view: MachineView, flows: list[PlacedTraffic]) -> dict[str, object]:
    machine = view.machine
    pes = view.pe_at.tolist()
    return {
        "size": machine.size,
        "levels": [_level(view, tier) for tier in view.tiers[1:]],
        "cores": _cores_of_each(machine, pes) if machine.hosts else None,
        "positionSteps": [differences(view.position_of[flow.pe]) for flow in flows],
    }


def _level(view: MachineView, tier: Tier) -> dict[str, object]:
    starts = view.starts(tier, view.pe_at)
    names = None
    if view.is_named(tier.level):
        names = [view.group_name(tier.level, pe) for pe in view.pe_at[starts].tolist()]
    return {"startSteps": differences(starts), "names": names}


def _cores_of_each(machine: Machine, pes: list[int]) -> list[str]:
    words: dict[int, str] = {}  # hosts that are alike share their slots
    places = map(machine.locate, pes)
    return [words.get(id(s)) or words.setdefault(id(s), _cores(host, s)) for host, s in places]


def _cores(host: Host, slot: Slot) -> str:
    cores, gpus = slot.logical_cores, gpus_near(slot, host.gpus)
    which = f"core {cores[0]}" if len(cores) == 1 else f"cores {fold_numbers(cores)}"
    return f"{which}, near {gpus}" if gpus else which


class _Partners:
    """Each rank's partners, the busiest first, with both directions of the traffic summed."""

    def __init__(self, flow: PlacedTraffic) -> None:
        pairs = Traffic._from_entries(
            len(flow.pe),
            np.concatenate([flow.sources, flow.targets]),
            np.concatenate([flow.targets, flow.sources]),
            np.tile(flow.volumes, 2),
        )
        ranks = pairs.sources
        order = np.lexsort((-pairs.weights, ranks))
        self.counts: NDArray[Any] = np.diff(pairs.indptr)
        self._costliest_rank = flow.costliest_rank
        self._index_in_list = np.arange(len(ranks)) - pairs.indptr[ranks]
        self._offsets = pairs.indices[order] - ranks  # alike from rank to rank in a stencil
        self._volumes = pairs.weights[order]

    def pack(self, listed: int) -> str:
        kept = self._index_in_list < listed
        return pack(
            {
                "costliestRank": self._costliest_rank,
                "listed": listed,
                "counts": self.counts,
                "offsets": self._offsets[kept],
                "volumes": volume_codes(self._volumes[kept]),
            }
        )
