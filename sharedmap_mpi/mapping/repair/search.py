"""The search among placements that obey `Constraints`, from starts that need not."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...machine.assemble import numbered_keys
from ..constraints import Constraints, Numbers
from ..kernel._native import Threads
from ..loads import hosts_of
from ..migration import align
from ..options import Options
from ..placement import Placement
from ..planner import Start
from ..problem import Layout, build_graph, integer_loads
from ..tree import Labels
from ._anneal import anneal
from .kinds import mapped_in_runs, nearest_of_kind, with_kinds_kept

# For one run: its sweeps, and the most edges that it may visit.
_EFFORT = {"fast": (50, 4e6), "eco": (180, 2e7), "strong": (2000, 3e8)}
_FEWEST_SWEEPS = 12
_VISITS_PER_RANK = 6  # what it costs to propose a swap
_SMALL_JOB = 256  # ranks; a smaller one gets several runs in the same time
_CLOSE_ENOUGH = 0.03  # the share of the free placement's gain whose loss ends the search
# Temperatures, relative to the cost of cutting off one rank.
_COLD, _WARM, _HOT = 0.02, 0.1, 0.3


class _SwapProblem(NamedTuple):
    """See anneal.hpp."""

    offset: Numbers
    neighbour: Numbers
    weight: Numbers
    path: Numbers
    cut_cost: Numbers
    host: Numbers
    kind: Numbers
    size: Numbers
    amount: Numbers
    limit: Numbers
    origin: Numbers
    move_cost: Numbers
    move_cost_per_distance: Numbers


def arranged_in_classes(found: Placement, classes: Numbers, options: Options) -> Labels:
    """Give each rank a PE of its host that its class has by default, at the least cost."""
    machine, default = found.machine, found.default_pe
    repair = Repair(found, Constraints(hosts_of(machine, default), classes), options)
    pe = nearest_of_kind(machine, found.pe, default, classes)
    return repair.annealed(pe, _WARM, within_hosts=True)


class Repair:
    """Anneals placements of one job until they obey its constraints."""

    def __init__(
        self, job: Placement, constraints: Constraints, options: Options, start: Start | None = None
    ) -> None:
        self.job, self.constraints, self.options, self.start = job, constraints, options, start
        traffic, machine = job.traffic, job.machine
        limit = math.inf if options.time_limit is None else options.time_limit
        self.deadline = time.perf_counter() + limit
        graph, unit = build_graph(traffic, np.ones(traffic.size, np.int64), Threads(1))
        self.offset, self.neighbour, weight, _ = graph.arrays()
        self.weight = weight * unit
        self.cut_cost = np.diff([level.distance for level in machine.levels], prepend=0.0)
        self.paths = np.vstack([np.arange(machine.size), machine.groups]).T
        self.sizes = np.zeros(traffic.size, np.int64)
        if traffic.size > machine.size:  # tasks share PEs, whose loads must stay
            self.sizes = np.unique(integer_loads(traffic), return_inverse=True)[1]
        self.kinds = np.zeros_like(self.sizes) if constraints.kinds is None else constraints.kinds
        if constraints.keep_rank0:
            self.kinds = np.append(self.kinds.max() + 1, self.kinds[1:])
        most, visits = _EFFORT[options.preset]
        affordable = visits // (len(weight) + _VISITS_PER_RANK * traffic.size)
        self.sweeps = int(max(min(most, affordable), _FEWEST_SWEEPS))
        self.is_large = 4 * self.sweeps < most  # a warm run would be too short to recover
        self.runs = 0

    def best_near(self, free: Labels) -> Labels:
        """The cheapest placement found that obeys the constraints; at worst the default order."""
        default = self.job.default_pe
        best, lowest, ideal = default, self._cost(default), self._cost(free)
        good_enough = ideal + _CLOSE_ENOUGH * (lowest - ideal)
        if ideal < lowest and self.constraints.allow(self.job.machine, free):
            best, lowest = free, ideal
        starts = [self._aligned(free), free, *([self.start.pe] if self.start else [])]
        has_kinds = self.constraints.kinds is not None
        if self.constraints.kinds is not None and not self.sizes.any():
            left = max(self.deadline - time.perf_counter(), 0) if self.options.time_limit else None
            options = replace(self.options, time_limit=left, plain=False)
            starts.append(mapped_in_runs(self.job, self.constraints.kinds, options))
        first = min(map(self._with_kinds_kept, starts), key=self._cost)
        repeats = min(max(_SMALL_JOB // len(free), 1), 8)
        plan: list[tuple[Labels | None, float]] = [(first, _COLD)]
        for turn in range(1, repeats + 1):
            plan += [(first, _WARM), (default, turn * _HOT)] * (has_kinds or repeats > 1)
            plan += [(None, _WARM)]  # the best so far
        for pe, heat in plan:
            found = self.annealed(best if pe is None else pe, heat)
            if self.constraints.allow(self.job.machine, found) and self._cost(found) < lowest:
                best, lowest = found, self._cost(found)
            is_late = time.perf_counter() > self.deadline
            is_done = lowest <= good_enough or (self.is_large and best is not default)
            if is_late or (repeats == 1 and is_done):
                break
        return best

    def annealed(self, pe: Labels, heat: float, *, within_hosts: bool = False) -> Labels:
        """Anneal `pe`, whose hosts have the right kinds. `within_hosts`, only equal kinds swap."""
        machine, ranks = self.job.machine, len(pe)
        order = np.lexsort(self.paths[pe].T)
        seats = pe[order]
        problem = self._problem(seats)
        if within_hosts:
            keys = numbered_keys(zip(hosts_of(machine, pe), self.kinds, strict=True))
            problem = problem._replace(kind=keys, size=keys)
        crossed = np.flatnonzero(
            (self.cut_cost > 0) & np.ptp(problem.path, axis=0)[:-1].astype(bool)
        )
        if not (len(crossed) and len(self.weight)):
            return pe
        distances = np.cumsum(self.cut_cost[crossed]) * self.weight.sum() / ranks
        between_hosts = int(np.searchsorted(crossed, (machine.node_level or 0) + 1))
        between_hosts = max(between_hosts - within_hosts, 0)
        near = distances[min(between_hosts, len(crossed) - 1)]
        hot = heat * (distances[-1] if heat >= _HOT else near)
        cold = _COLD * distances[min(1, len(crossed) - 1) * (ranks > _SMALL_JOB)]
        self.runs += 1
        seed, left = (self.options.seed + self.runs) % 2**63, self.deadline - time.perf_counter()
        cooling = self.sweeps, hot, min(cold, hot), _WARM * near
        return np.asarray(seats[anneal(problem, order.argsort(), cooling, seed, left)[1]], np.int32)

    def _problem(self, seats: Labels) -> _SwapProblem:
        amounts = [a for a in self.constraints.amounts if np.isfinite(a.limit).any()]
        units = [np.ptp(a.of_rank) or a.of_rank[0] or 1 for a in amounts]
        pairs = list(zip(amounts, units, strict=True))
        hosts = hosts_of(self.job.machine, self.paths[:, 0])
        none, start = np.empty(0), self.start
        moving = none if start is None else start.migration_cost
        by_distance = bool(start and start.per_distance)
        return _SwapProblem(
            *(self.offset, self.neighbour, self.weight, self.paths[seats], self.cut_cost),
            *(hosts[seats], self.kinds, self.sizes),
            amount=np.array([a.of_rank / unit for a, unit in pairs]).T,
            limit=np.array([a.limit / unit for a, unit in pairs]).reshape(-1, hosts.max() + 1).T,
            origin=none if start is None else self.paths[start.pe],
            move_cost=moving * (not by_distance),
            move_cost_per_distance=moving * by_distance,
        )

    def _cost(self, pe: Labels) -> float:
        moving = 0 if self.start is None else self.start.cost_of(self.job.machine, pe)
        return replace(self.job, pe=pe).cost + moving

    def _aligned(self, pe: Labels) -> Labels:
        """Swap equal subtrees, so that rare kinds and large ranks return to their own hosts."""
        machine, default = self.job.machine, self.job.default_pe
        if (
            self.start
            or len(pe) > machine.size
            or not np.array_equal(np.sort(pe), np.sort(default))
        ):
            return pe
        stakes = 1 / np.bincount(self.kinds)[self.kinds]
        stakes += sum(a.of_rank / (a.of_rank.sum() or 1) for a in self.constraints.amounts)
        stakes[0] += stakes.sum() * self.constraints.keep_rank0
        layout = Layout(machine, default)
        leaves = align(layout.tree, layout.leaf_of[pe], layout.leaf_of[default], stakes)
        return layout.pes_for(leaves, default)

    def _with_kinds_kept(self, pe: Labels) -> Labels:
        machine, default = self.job.machine, self.job.default_pe
        if not {"kinds", "rank 0"} & {*self.constraints.broken(hosts_of(machine, pe))}:
            return pe
        return default if self.sizes.any() else with_kinds_kept(machine, pe, default, self.kinds)
