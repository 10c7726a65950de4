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

# Edges and pairs that the search may look at: for each rank, and in all.
_WORK = {"fast": (2_000, 10**7), "eco": (30_000, 5 * 10**7), "strong": (300_000, 10**9)}
_ROUNDS = 3
_HOSTS_SHARE = 0.15  # of the work
_PATIENCE = 2  # steps without a gain, for each vertex
_MAY_LIMIT = 0.9  # of the cards' time; uplinks that need less are not worth swapping hosts for

Numbers = NDArray[Any]


@dataclass
class Refiner:
    """Lowers the busiest link's load. It aims to stay within the default order's time and J."""

    traffic: Traffic
    links: Links
    default: LinkLoads
    constraints: Constraints
    options: Options
    deadline: float  # by `time.perf_counter`
    searches: int = field(default=0, init=False)

    def refine(self, pe: Labels, loads: LinkLoads) -> Labels:
        """Let ranks change PEs with each other. `loads` are those of `pe`."""
        each, most = _WORK[self.options.preset]
        work = min(each * self.traffic.size, most)
        rounds = _ROUNDS if work < most and len(self.links.groups) > 1 else 1
        bandwidths = self._balanced_bandwidths(loads)
        for _ in range(rounds):
            if loads.row_times[1:].max(initial=0) > _MAY_LIMIT * loads.times[0]:
                pe = self._swap_hosts(pe, bandwidths, _HOSTS_SHARE * work / rounds)
            hosts, amounts = hosts_of(self.links.machine, pe), self.constraints.amounts
            share = (1 - _HOSTS_SHARE) * work / rounds
            pe = pe[self._search(self.traffic, 0, hosts, self._kinds, amounts, bandwidths, share)]
        return pe

    def _balanced_bandwidths(self, loads: LinkLoads) -> Numbers:
        """Within the likely ranges, the bandwidths at which all rows are equally busy.

        The search then unloads all of them, since any may be the bottleneck.
        """
        links = self.links
        aims = np.minimum(loads.row_times, self.default.row_times)
        unit = min(loads.times[0], self.default.times[0]) or self.default.times[0]
        return np.asarray(
            np.clip(links.least * aims[:, None] / unit, links.least, links.most) * unit
        )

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

    def _swap_hosts(self, pe: Labels, bandwidths: Numbers, work: float) -> Labels:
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
        places = self._search(flows, 1, self.links.groups[1], kinds, [], bandwidths, work)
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
        bandwidths: Numbers,
        work: float,
    ) -> Labels:
        """Search with the groups of `row` as leaves. Return whose place each vertex takes."""
        groups = self.links.groups[row:]
        counts = groups.max(axis=1) + 1
        exists = np.arange(groups.shape[1]) < counts[:, None]
        some_host = np.unique(groups[0], return_index=True)[1]
        path = groups[:, some_host] + (np.cumsum(counts) - counts)[:, None]
        cut_cost = self._cut_costs[row:]
        self.searches += 1
        return _tabu.search(
            traffic.indptr,
            traffic.indices,
            traffic.weights.astype(float, copy=False),
            leaf=leaf.astype(np.int32),
            kind=kinds.astype(np.int64),
            path=np.ascontiguousarray(path.T, np.int32),
            slowness=1 / bandwidths[row:][exists],
            likely=np.ascontiguousarray(1 / self.links.scenarios[:, row:][:, exists]),
            ceiling=self.default.times,
            cut_cost=cut_cost,
            most_cost=float(cut_cost @ self._default_cuts[row:]) or 1e-300,
            amount=np.array([a.of_rank for a in amounts], float).reshape(-1, traffic.size),
            limit=np.array([a.limit for a in amounts], float).reshape(-1, counts[0]),
            work=int(work),
            patience=_PATIENCE * traffic.size + 100,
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
