"""The time model: communication takes as long as the busiest link needs, in either direction.

Bandwidths are relative to that of a host's network card, and so times are in units of traffic.
"""

from __future__ import annotations

from collections.abc import MutableMapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, SupportsInt
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..machine.levels import NVLINK
from ..machine.model import Machine
from ..traffic.collectives.steps import Model
from ..traffic.collectives.traffic import RecordedTraffic, link_loads
from ..traffic.model import Traffic
from .constraints import Constraints
from .loads import hosts_of, load_of, weighed

LEAST_GAIN = 0.01  # of the time, for which ranks change hosts
TOLERATED_RISE = 0.005  # which still counts as no change
_MOST_TAPER = 6  # an uplink carries from all to a sixth of what the cards below it can
_MEMORY_BANDWIDTH = 20  # for the messages within a host
_NVLINK_BANDWIDTH = 8  # at most: messages in host memory still take the card
_SATURATING_CORES = 0.5  # the share of a host's cores that may use up its memory bandwidth
_MOST_KEPT = 16

Numbers = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Links:
    """The links of a machine. Row 0 has the hosts' cards, and each further row a level's uplinks.

    Arrays of links are indexed by [row, group], and padded to the number of hosts.
    """

    machine: Machine
    groups: NDArray[np.int32]  # [row, host]
    least: NDArray[np.float64]  # the likely range of each link's bandwidth
    most: NDArray[np.float64]
    _counted: MutableMapping[Traffic, dict[object, LinkLoads]] = field(
        default_factory=WeakKeyDictionary
    )

    @classmethod
    @lru_cache(maxsize=2)
    def of(cls, machine: Machine) -> Links | None:
        """Return the machine's links, or None if it has a single host."""
        first = machine.node_level
        if first is None or not machine.groups[first].any():
            return None
        rows = sum(bool(groups.any()) for groups in machine.groups[first:])
        some_pe = np.unique(machine.groups[first], return_index=True)[1]
        groups = machine.groups[first : first + rows, some_pe]
        least, most = np.ones((2, *groups.shape))
        for row in range(1, rows):
            # The job's largest group tells how many ports the switches of a level have at least.
            ports = np.bincount(groups[row]).max()
            known = np.tile([0, np.inf], (len(some_pe), 1))
            for group, host in zip(*np.unique(groups[row], return_index=True), strict=True):
                uplinks = machine.locate(some_pe[host])[0].uplinks if machine.hosts else ()
                known[group] = uplinks[row - 1] if row <= len(uplinks) else known[group]
            least[row], most[row] = np.clip([[ports / _MOST_TAPER], [ports]], *known.T)
        if machine.levels[first + 1].name == NVLINK:
            most[0] = _NVLINK_BANDWIDTH
        return cls(machine, groups, least, most)

    @cached_property
    def scenarios(self) -> NDArray[np.float64]:
        """The bandwidths [scenario, row, group]: all at their most, then each row at its least.

        The ratio of two placements' times takes its extremes at these ends of the ranges. Two
        usual tapers follow, so that a mean over the scenarios is not one of extremes alone.
        """
        rows = np.arange(len(self.groups))[:, None]
        ends = [np.where(rows == r, self.least, self.most) for r in (-1, *self.unknown)]
        between = [np.maximum(self.most / taper, self.least) for taper in (2, 4) if self.unknown]
        return np.array(ends + between)

    @cached_property
    def unknown(self) -> list[int]:
        """The rows whose bandwidth is only known as a range."""
        return [int(row) for row in np.flatnonzero((self.least < self.most).any(axis=1))]

    def level(self, row: SupportsInt) -> int:
        """The machine's level whose groups have the links of a row."""
        return (self.machine.node_level or 0) + int(row)

    def loads(
        self, traffic: Traffic, pe: Numbers, model: Model | None = None, *, wire: bool = True
    ) -> LinkLoads:
        """Return the traffic on each link. `wire` adds the headers of a recorded job's messages."""
        # The search, the guard and the summary all ask for the same placements.
        counted = self._counted.setdefault(traffic, {})
        if (key := (model, wire, hosts_of(self.machine, pe).tobytes())) not in counted:
            if len(counted) > _MOST_KEPT:
                counted.clear()
            counted[key] = self._count(traffic, pe, model, wire)
        return counted[key]

    def _count(self, traffic: Traffic, pe: Numbers, model: Model | None, wire: bool) -> LinkLoads:
        if isinstance(traffic, RecordedTraffic):
            both = weighed(traffic, *load_of(traffic, self.machine, pe, model).links, wire=wire)
        else:
            groups = self.groups[:, hosts_of(self.machine, pe)]
            entries = traffic.sources, traffic.indices, traffic.weights
            both = link_loads(*entries, groups, self.groups.shape[1])
        volumes = np.zeros(self.groups.shape)
        volumes[:, : both.shape[-1]] = both[:, 1 : 1 + len(volumes)].max(axis=0)
        return LinkLoads(self, volumes, both[0, 0].max())


@dataclass(frozen=True, eq=False)
class LinkLoads:
    """The traffic on each link under one placement."""

    links: Links
    volumes: NDArray[np.float64]  # [row, group], in the busier direction
    within_host: float  # the most that any host's ranks send to each other

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """The communication time in each of the links' scenarios."""
        network = (self.volumes / self.links.scenarios).max(axis=(1, 2))
        return np.asarray(np.maximum(network, self.within_host / _MEMORY_BANDWIDTH))

    @property
    def row_times(self) -> NDArray[np.float64]:
        """The time of each row's busiest link, at its least bandwidth."""
        return np.asarray((self.volumes / self.links.least).max(axis=1))

    @property
    def peak_shares(self) -> NDArray[np.float64]:
        """For each row, the share of its links that are within 1% of its busiest."""
        at_peak = self.volumes / self.links.least >= 0.99 * self.row_times[:, None]
        return np.asarray(at_peak.sum(axis=1) / (self.links.groups.max(axis=1) + 1))


def ratio(after: Numbers, before: Numbers) -> NDArray[np.float64]:
    """Divide times, with 0 / 0 as 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(after == before, 1.0, after / before)


def computing_ratio(machine: Machine, constraints: Constraints | None, pe: Numbers) -> float:
    """Return by what factor computing may take longer than in the default order, at worst.

    Only a measured load counts here. One that the user gave has a limit of its own.
    """
    if not constraints or not constraints.load or np.isfinite(constraints.load.limit).all():
        return 1.0
    orders = constraints.default_hosts, hosts_of(machine, pe)
    before, after = (_crowding(machine, constraints, hosts) for hosts in orders)
    return max(after / before, 1)


def load_limit(machine: Machine, constraints: Constraints, *pes: Numbers) -> NDArray[np.float64]:
    """Return each host's load up to which computing takes no longer than under one of `pes`."""
    worst = max(_crowding(machine, constraints, hosts_of(machine, pe)) for pe in pes)
    return worst * _free_load(machine, constraints)


def _crowding(machine: Machine, constraints: Constraints, hosts: Numbers) -> float:
    assert constraints.load
    return float(max((constraints.load.by_host(hosts) / _free_load(machine, constraints)).max(), 1))


def _free_load(machine: Machine, constraints: Constraints) -> NDArray[np.float64]:
    """The busy CPUs that each host can have before its ranks may slow each other down."""
    slots = np.bincount(hosts_of(machine, np.arange(machine.size)))
    cores = constraints.threads.limit if constraints.threads else slots
    return _SATURATING_CORES * np.asarray(cores, np.float64)
