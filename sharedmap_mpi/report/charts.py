"""The numbers behind the page's bar charts, which need no script."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..mapping.loads import routed_traffic
from ..mapping.placement import Placement
from .machine_view import MachineView, Tier

_UPLINKS_SHOWN = 5


class PlacedTraffic:
    """The messages between different ranks when rank `r` runs on `pe[r]`."""

    def __init__(self, placement: Placement, view: MachineView, pe: NDArray[Any]) -> None:
        traffic = routed_traffic(placement.traffic, placement.machine, pe)
        sources = traffic.sources
        between_ranks = sources != traffic.indices
        self.view, self.pe = view, pe
        self.sources, self.targets = sources[between_ranks], traffic.indices[between_ranks]
        self.volumes = traffic.weights[between_ranks].astype(np.float64)
        self.tiers = view.tier_between(pe[self.sources], pe[self.targets])
        self.volume_by_tier = np.bincount(self.tiers, self.volumes, len(view.tiers))

    @property
    def cost_by_tier(self) -> list[tuple[Tier, float]]:
        pairs = zip(self.view.tiers, self.volume_by_tier, strict=True)
        return [(tier, tier.distance * float(volume)) for tier, volume in pairs]

    @property
    def costliest_rank(self) -> int:
        distances = np.array([tier.distance for tier in self.view.tiers])
        return int(np.argmax(np.bincount(self.sources, self.volumes * distances[self.tiers], 1)))

    def leaving(self, tier: Tier) -> float:
        """The traffic between different groups of a tier."""
        return float(self.volume_by_tier[self.view.tiers.index(tier) + 1 :].sum())

    def busiest_uplinks(self, tier: Tier) -> list[Uplink]:
        """The groups of a tier that send or receive the most, the busiest first."""
        view = self.view
        groups = view.machine.groups[tier.level]
        leaves = self.tiers > view.tiers.index(tier)
        ends = (groups[self.pe[ranks[leaves]]] for ranks in (self.sources, self.targets))
        loads = np.maximum(*(np.bincount(e, self.volumes[leaves], groups.max() + 1) for e in ends))
        return [
            Uplink(view.full_name(tier.level, int(np.argmax(groups == group))), loads[group])
            for group in np.argsort(-loads, kind="stable")[:_UPLINKS_SHOWN]
            if loads[group]
        ]


@dataclass(frozen=True)
class Uplink:
    name: str
    volume: float  # in the busier direction


@dataclass(frozen=True)
class UplinkChart:
    """The busiest groups of one tier, in the default order and when placed."""

    name: str
    heat: int
    orders: list[list[Uplink]]

    @property
    def peaks(self) -> list[float]:
        return [busiest[0].volume if busiest else 0 for busiest in self.orders]


def uplink_charts(flows: list[PlacedTraffic]) -> list[UplinkChart]:
    view = flows[0].view
    return [
        UplinkChart(tier.name, beyond.heat, [flow.busiest_uplinks(tier) for flow in flows])
        for tier, beyond in pairwise(view.tiers)
        if tier in view.linked_tiers and any(flow.leaving(tier) for flow in flows)
    ]
