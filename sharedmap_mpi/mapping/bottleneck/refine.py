"""Refines a placement for the time model, by swapping whole hosts and single ranks in turn."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...machine.assemble import numbered_keys
from ...traffic.model import Traffic
from ..constraints import Amount, Constraints
from ..loads import hosts_of
from ..options import Options
from ..problem import integer_loads
from ..time_model import LinkLoads, Links
from ..tree import Labels, members
from . import _tabu

# The edges and pairs that a search may look at: for each rank, and in all. Eco's most takes 0.5 s.
_WORK = {"fast": (4_000, 3e7), "eco": (45_000, 2.4e8), "strong": (400_000, 4e9)}
_ENTRIES_LIKE_RANK = 30  # so many entries of the matrix earn as much work as one rank
_LARGE_JOB = 4096  # ranks; beyond, the most work shrinks, since a few swaps change little there
_HOT, _COLD = 1.5, 0.05  # heat frees a coarse stencil from its blocks, but spoils finer traffic
_PHASES = [(0.65, _HOT), (0.35, 0.3)]  # shares of the work; each starts from the best so far
_LEAST_CEILING = 1e-6  # of the cards' time, in place of 0
_HOSTS_SHARE = 0.1  # of the work, added for swapping whole hosts
_HOST_STEPS = 20  # without a gain, for each host
_MAY_LIMIT = 0.9  # of the cards' time; uplinks that need less are not worth swapping hosts for
_UPLINK_SLACK = 1.5  # most uplinks are so much wider than the thinnest likely one
_FLAT_SHARE = 0.25  # with so many links at the peak, as under a regular stencil, it will not fall

Numbers = NDArray[Any]


@dataclass
class Refiner:
    """Lowers the busiest link's load. It aims to stay within the default order's time and J."""

    traffic: Traffic
    links: Links
    start: Labels
    default: LinkLoads
    constraints: Constraints
    options: Options
    deadline: float  # by `time.perf_counter`
    uses_spare_slots: bool
    searches: int = field(default=0, init=False)

    def refine(self) -> Labels:
        """Let the ranks of `start` change PEs with each other."""
        pe, loads, size = self.start, self._loads, self.traffic.size
        each, most = _WORK[self.options.preset]
        work = each * (size + len(self.traffic.weights) / _ENTRIES_LIKE_RANK)
        work = min(work, most * min(_LARGE_JOB / size, 1))
        peaks = zip(loads.row_times[1:], loads.peak_shares[1:], strict=True)
        if any(peak > _MAY_LIMIT * loads.times[0] and share < 1 for peak, share in peaks):
            pe = self._swap_hosts(pe, _HOSTS_SHARE * work)
        if loads.peak_shares[0] >= max(_FLAT_SHARE, 4 / self.links.groups.shape[1]):
            return pe
        traffic, pe, kinds, amounts = self._with_spare_slots(pe)
        for share, heat in _PHASES if size <= _LARGE_JOB else [(1, _COLD)]:
            hosts = hosts_of(self.links.machine, pe)
            pe = pe[self._search(traffic, 0, hosts, kinds, amounts, share * work, heat)]
        return pe[:size]

    def _with_spare_slots(self, pe: Labels) -> tuple[Traffic, Labels, Numbers, list[Amount]]:
        """Add a rank that sends and needs nothing for each free PE on the hosts in use."""
        machine, traffic, amounts = self.links.machine, self.traffic, self.constraints.amounts
        hosts = hosts_of(machine, np.arange(machine.size))
        is_spare = np.isin(hosts, hosts[pe]) & (np.bincount(pe, minlength=machine.size) == 0)
        may_move = self.uses_spare_slots and self.constraints.kinds is None
        if not (may_move and traffic.size < machine.size and (count := int(is_spare.sum()))):
            return traffic, pe, self._kinds, amounts
        entries = traffic.sources, traffic.indices, traffic.weights
        return (
            Traffic._from_entries(traffic.size + count, *entries),
            np.append(pe, np.flatnonzero(is_spare)).astype(np.int32),
            np.pad(self._kinds, (0, count)),
            [amount._replace(of_rank=np.pad(amount.of_rank, (0, count))) for amount in amounts],
        )

    @cached_property
    def _loads(self) -> LinkLoads:
        return self.links.loads(self.traffic, self.start)

    @cached_property
    def _row_ceilings(self) -> Numbers:
        """An uplink may be thinner than is likely, so none should get busier than it has been."""
        highest = np.maximum(self.default.row_times, self._loads.row_times)
        return np.asarray(np.maximum(highest, _LEAST_CEILING * self.default.times[0]))

    @cached_property
    def _bandwidths(self) -> Numbers:
        """The bandwidths that the search assumes, scaled so that the time it aims at is 1.

        Within its range, each row gets the bandwidth at which it is as busy as the cards. The
        search then unloads all rows, since any may be the bottleneck.
        """
        links, default, rows = self.links, self.default, self.links.unknown
        unit = min(self._loads.times[0], default.times[0]) or default.times[0]
        aims = np.maximum(self._loads.row_times, _UPLINK_SLACK * unit)
        aims = np.minimum(np.minimum(aims, self._row_ceilings), default.times.max())
        bandwidths = links.most * unit
        bandwidths[rows] = np.minimum(bandwidths, links.least * aims[:, None])[rows]
        return np.asarray(bandwidths)

    @cached_property
    def _kinds(self) -> Numbers:
        """A number for each rank, which is equal for those that may change places."""
        traffic, given = self.traffic, self.constraints.kinds
        kinds = np.zeros(traffic.size, np.int64) if given is None else given.astype(np.int64)
        if traffic.size > self.links.machine.size:  # tasks share PEs, whose loads must stay
            kinds += (kinds.max() + 1) * np.unique(integer_loads(traffic), return_inverse=True)[1]
        if self.constraints.keep_rank0:
            kinds[0] = -1
        return kinds

    def _swap_hosts(self, pe: Labels, work: float) -> Labels:
        """Let all ranks of a host change places with those of a like host in another group."""
        machine, traffic, count = self.links.machine, self.traffic, self.links.groups.shape[1]
        hosts = hosts_of(machine, pe)
        senders, receivers = hosts[traffic.sources], hosts[traffic.indices]
        cut = senders != receivers
        volumes = traffic.weights[cut].astype(float)
        flows = Traffic._from_entries(count, senders[cut], receivers[cut], volumes)
        order = np.lexsort((pe, *machine.groups[: machine.node_level, pe]))
        ranks = [order[own] for own in members(hosts[order], count)]
        shared, amounts = traffic.size > machine.size, self.constraints.amounts
        kinds = numbered_keys(
            (
                (self._kinds[own] if shared else np.sort(self._kinds[own])).tobytes(),
                *(amount.limit[host] for amount in amounts),
            )
            for host, own in enumerate(ranks)
        )
        places = self._search(flows, 1, self.links.groups[1], kinds, [], work, _HOT)
        swapped = pe.copy()
        swapped[np.concatenate(ranks)] = pe[np.concatenate([ranks[place] for place in places])]
        return swapped

    def _search(
        self,
        traffic: Traffic,
        row: int,
        leaf: Numbers,
        kinds: Numbers,
        amounts: list[Amount],
        work: float,
        heat: float,
    ) -> Labels:
        """Search with the groups of `row` as leaves. Return whose place each vertex takes."""
        links = self.links
        groups = links.groups[row:]
        counts = groups.max(axis=1) + 1
        exists = np.arange(groups.shape[1]) < counts[:, None]
        some_host = np.unique(groups[0], return_index=True)[1]
        path = groups[:, some_host] + (np.cumsum(counts) - counts)[:, None]
        cut_cost = self._cut_costs[row:]
        alone = [(np.arange(len(links.groups)) == r)[:, None] / links.least for r in links.unknown]
        likely = np.array([*(1 / links.scenarios), *alone])
        self.searches += 1
        return _tabu.search(
            traffic.indptr,
            traffic.indices,
            traffic.weights.astype(float, copy=False),
            leaf=leaf.astype(np.int32),
            kind=kinds.astype(np.int64),
            path=np.ascontiguousarray(path.T, np.int32),
            slowness=1 / self._bandwidths[row:][exists],
            likely=np.ascontiguousarray(likely[:, row:][:, exists]),
            ceiling=np.append(self.default.times, self._row_ceilings[links.unknown]),
            timed=len(links.scenarios),
            cut_cost=cut_cost,
            most_cost=float(cut_cost @ self._default_cuts[row:]) or 1e-300,
            amount=np.array([a.of_rank for a in amounts], float).reshape(-1, traffic.size),
            limit=np.array([a.limit for a in amounts], float).reshape(-1, counts[0]),
            work=int(work),
            patience=_HOST_STEPS * traffic.size * (1 if row else 10),
            heat=heat,
            seed=(int(self.options.seed) * 64 + self.searches) % 2**64,
            seconds=self.deadline - time.perf_counter(),
        )

    @cached_property
    def _cut_costs(self) -> NDArray[np.float64]:
        """What a unit of traffic on each row's links adds to J."""
        machine = self.links.machine
        distances = [float(level.distance) for level in machine.levels[machine.node_level :]]
        return np.diff(distances)[: len(self.links.groups)]

    @cached_property
    def _default_cuts(self) -> Numbers:
        traffic, groups = self.traffic, self.links.groups[:, self.constraints.default_hosts]
        cut = groups[:, traffic.sources] != groups[:, traffic.indices]
        return np.array([traffic.weights.sum(dtype=float, where=row) for row in cut])
