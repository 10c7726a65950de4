"""The `Placement` value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constraints import Constraints
from .cost import total_cost, volume_by_level


@dataclass(frozen=True)
class Crossing:
    """The traffic that leaves the groups of one level, by default and when placed."""

    level: str
    before: float
    after: float


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """The PE of each rank: `pe[r]` when placed, and `default_pe[r]` in the default order."""

    traffic: Traffic
    machine: Machine
    pe: NDArray[np.int32]
    default_pe: NDArray[np.int32]
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    _objection: str = ""  # why a cheaper order than the default one was rejected
    _constraints: Constraints | None = None  # that it obeys
    _free_pe: NDArray[np.int32] | None = None  # the best found without them, if that breaks one

    @property
    def cost(self) -> float:
        """J: the sum of weight times distance over all ordered pairs of ranks."""
        return total_cost(self.machine, self._volumes)

    @property
    def default_cost(self) -> float:
        """J of the default order."""
        return total_cost(self.machine, self._default_volumes)

    @property
    def moved(self) -> int:
        """How many ranks are not where the default order has them."""
        return int(np.count_nonzero(self.pe != self.default_pe))

    @property
    def crossings(self) -> list[Crossing]:
        """The traffic between processors, nodes, racks and so on, innermost first.

        Levels with a single group are left out. What crosses racks also crosses nodes.
        """
        return [
            Crossing(level.name, sum(self._default_volumes[i + 1 :]), sum(self._volumes[i + 1 :]))
            for i, level in enumerate(self.machine.levels)
            if self.machine.groups[i].any()
        ]

    @property
    def imbalance(self) -> float:
        """The share by which the fullest PE exceeds the average load; 0 with a PE for each rank."""
        shared = self.traffic.size > self.machine.size
        loads = np.bincount(self.pe, self.traffic.vertex_weights if shared else None)
        average = loads.sum() / self.machine.size if shared else 1
        return float(loads.max() / average - 1) if average else 0.0

    @cached_property
    def _volumes(self) -> list[float]:
        return volume_by_level(self.traffic, self.machine, self.pe)

    @cached_property
    def _default_volumes(self) -> list[float]:
        return volume_by_level(self.traffic, self.machine, self.default_pe)

    def __repr__(self) -> str:
        return f"<Placement of {len(self.pe)} ranks: cost {self.cost}, default {self.default_cost}>"
