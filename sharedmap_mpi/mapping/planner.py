"""One mapping run: the limits, the PEs to use, the method, and the choice among the results."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from .balance import DEFAULT_IMBALANCE, pe_limit
from .cost import meeting_levels, total_cost, volume_by_level
from .kernel._native import Deadline, Graph
from .loads import hosts_of
from .migration import Migration, align
from .occupancy import compact_pes, spread_within_hosts
from .options import Options
from .placement import Placement
from .presets import MINIMAL_PRESET, PRESETS
from .problem import (
    Layout,
    build_graph,
    integer_loads,
    with_first_vertex_fixed,
    without_uniform_traffic,
)
from .solver import Solver
from .tree import Labels, members
from .workers import Workers

_FLOAT_TOLERANCE = 1e-12  # a smaller gain is only the order in which floats were added
_PINNED_MOVE_COST = 1e200
_FEW_RANKS = 512  # among so few, the place of rank 0 is worth a search of its own


@dataclass(frozen=True)
class Start:
    """A placement to refine, and what each rank adds to J by leaving it."""

    pe: Labels
    migration_cost: NDArray[np.float64]
    per_distance: bool

    def cost_of(self, machine: Machine, pe: Labels) -> float:
        """Return what it adds to J to move the ranks to `pe`."""
        if not self.per_distance:
            return float(self.migration_cost[pe != self.pe].sum())
        distances = np.array([0, *(level.distance for level in machine.levels)])
        return float(self.migration_cost @ distances[meeting_levels(machine, pe, self.pe)])

    def with_rank0_fixed(self, machine: Machine, default_pe: int) -> Start:
        pe, migration_cost = self.pe.copy(), self.migration_cost.copy()
        if not machine.hosts or machine.host_of[pe[0]] != machine.host_of[default_pe]:
            _exchange_rank0(pe, default_pe)
        migration_cost[0] = _PINNED_MOVE_COST
        return Start(pe, migration_cost, self.per_distance)


class Planner:
    def __init__(self, default: Placement, options: Options, workers: Workers) -> None:
        self.default, self.options = default, options
        self.traffic, self.machine = default.traffic, default.machine
        limit = math.inf if options.time_limit is None else options.time_limit
        self.deadlines = Deadline(limit), Deadline(limit)
        self.solver = Solver(
            PRESETS[options.preset].scaled_for(self.traffic.size, len(self.traffic.indices)),
            int(options.seed) % 2**63,
            *self.deadlines,
            options.strategy,
            workers,
        )
        self.shared = self.traffic.size > self.machine.size
        self.imbalance = DEFAULT_IMBALANCE if options.imbalance is None else options.imbalance
        self.loads, self.capacity = self._loads_and_capacity()
        self.warnings: list[str] = []
        self.free_pe: Labels | None = None  # before rank 0 was brought back to its host

    def plan(self, start: Start | None, keep_rank0: bool) -> Placement:
        graph, weight_unit = build_graph(self.traffic, self.loads, self.solver.workers.idle)
        if self.traffic.size == self.machine.size and not self.options.plain:
            graph = without_uniform_traffic(graph)
        given = [self.default.pe] if start is None else [start.pe, self.default.pe]
        given = [] if self.options.plain else given
        volumes_of = partial(volume_by_level, self.traffic, self.machine)
        threads = self.solver.workers.threads
        with ThreadPoolExecutor(1) as pool:
            # A search begins with steps for one thread, so the given orders are scored meanwhile.
            early = pool.map(volumes_of, given) if threads > 1 else map(volumes_of, given)
            found = self._search(graph, weight_unit, start, keep_rank0)
            volumes = [*early, *(volumes_of(pe, threads) for pe in found)]
        best = self._choose(given + found, volumes, start)
        if self._overload(best.pe):
            self.warnings.append(
                f"no placement within {self.imbalance:.1%} imbalance was found for these vertex "
                f"weights: the fullest PE holds {best.imbalance:.1%} more than the average."
            )
        return replace(best, warnings=tuple(dict.fromkeys(self.warnings)), _free_pe=self.free_pe)

    def _search(
        self, graph: Graph, weight_unit: float, start: Start | None, keep_rank0: bool
    ) -> list[Labels]:
        """Return one placement for each choice of PEs."""
        layouts = [self._layout(pes) for pes in self._pe_choices(start, keep_rank0)]
        origin = self.default.pe if start is None else start.pe
        found = []
        for layout in layouts:
            leaves = self._solve(graph, layout, origin, 1 / len(layouts))
            if start is not None:
                leaves = self._refine_start(graph, layout, leaves, start, weight_unit)
            elif keep_rank0:
                leaves = self._with_rank0_kept(graph, layout, leaves)
            pe = layout.pes_for(leaves, origin)
            found.append(self._spread(graph, pe) if start is None else pe)
        return found

    def _loads_and_capacity(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        ranks, pes = self.traffic.size, self.machine.size
        if not self.shared:
            return np.ones(ranks, np.int64), np.ones(pes, np.int64)
        if self.machine.hosts and not self.imbalance and self.traffic.vertex_weights is None:
            # Under Lmax alone, 33 ranks on 32 cores would pair up and leave 15 cores idle.
            return np.ones(ranks, np.int64), np.bincount(self.default.pe, minlength=pes)
        loads = integer_loads(self.traffic)
        limit = min(pe_limit(int(loads.sum()), pes, self.imbalance), int(loads.sum()))
        divisor = int(np.gcd.reduce(loads))
        return loads // divisor, np.full(pes, limit // divisor)

    def _pe_choices(self, start: Start | None, keep_rank0: bool) -> list[NDArray[Any]]:
        ranks, machine = self.traffic.size, self.machine
        if ranks >= machine.size or (start is not None and not machine.hosts):
            return [np.arange(machine.size)]
        if start is not None:
            return [start.pe]
        if keep_rank0:
            compact = compact_pes(machine, ranks, around=self.default.pe[0])
            one, other = (np.sort(hosts_of(machine, pes)) for pes in (compact, self.default.pe))
            return [self.default.pe] if np.array_equal(one, other) else [self.default.pe, compact]
        # Spare PEs keep small clusters of ranks together, but can worsen the top splits.
        counts = [ranks] if self.options.plain else [ranks, min(2 * ranks, machine.size)]
        return [compact_pes(machine, count) for count in counts]

    def _layout(self, pes: NDArray[Any]) -> Layout:
        if not self.shared:
            return Layout(self.machine, pes)
        # Where the limit cannot be met, the search should aim at the lowest one that might be.
        even = -(-int(self.loads.sum()) // self.machine.size)
        feasible = self.capacity.sum() >= self.loads.sum()
        least = max(int(self.loads.max()), 0 if feasible else even)
        return Layout(self.machine, pes, np.maximum(self.capacity, least))

    def _solve(self, graph: Graph, layout: Layout, origin: Labels, share: float) -> Labels:
        solver, tree = self.solver.with_share(share), layout.tree
        if self.options.plain:
            from .plain.method import solve_plain

            imbalance = self.imbalance if self.shared else 0
            return solve_plain(graph, tree, self.options.preset, imbalance, solver, self.warnings)
        start_leaves = layout.leaf_of[origin]
        hints = [start_leaves] if start_leaves.min() >= 0 else []
        if self.options.time_limit is not None:
            # A rough result comes first. It also tells how long the unsearched splits will take.
            began = time.perf_counter()
            rough = replace(solver.with_share(0), preset=MINIMAL_PRESET)
            hints.append(rough.solve(graph, tree, hints))
            reserve = 1.5 * (time.perf_counter() - began)
            solver.search_deadline.bring_forward(solver.deadline.remaining - reserve)
        return solver.solve(graph, tree, hints)

    def _refine_start(
        self, graph: Graph, layout: Layout, fresh: Labels, start: Start, weight_unit: float
    ) -> Labels:
        """Refine the start and the fresh result, counting the cost of each move."""
        origin = layout.leaf_of[start.pe]
        moving, zeros = start.migration_cost / weight_unit, np.zeros(graph.size)
        if start.per_distance:
            migration = Migration(origin, moving * layout.leaf_distance, moving)
        else:
            migration = Migration(origin, moving / layout.cost_unit, zeros)
        fresh = align(layout.tree, fresh, origin, moving if moving.any() else zeros + 1)
        return self.solver.refine_with_migration(graph, layout.tree, [origin, fresh], migration)

    def _with_rank0_kept(self, graph: Graph, layout: Layout, leaves: Labels) -> Labels:
        origin = layout.leaf_of[self.default.pe]
        origin = np.where(origin < 0, leaves, origin)
        only_rank0 = np.eye(1, graph.size)[0]
        leaves = align(layout.tree, leaves, origin, only_rank0)
        if leaves[0] == origin[0]:
            return leaves
        self.free_pe = layout.pes_for(leaves, self.default.pe)
        # No equal subtree could take its place, so rank 0 changes places with one rank.
        _exchange_rank0(leaves, origin[0])
        if self.options.plain:
            return leaves
        starts = [leaves]
        if graph.size <= _FEW_RANKS and not self.shared:
            fixed = with_first_vertex_fixed(graph, layout.tree, origin[0])
            starts.append(self.solver.with_share(0).solve(*fixed))
            _exchange_rank0(starts[-1], origin[0])  # in case the search ran out of time
        migration = Migration(origin, only_rank0 * _PINNED_MOVE_COST, np.zeros(graph.size))
        return self.solver.refine_with_migration(graph, layout.tree, starts, migration)

    def _spread(self, graph: Graph, pe: Labels) -> Labels:
        """Spread the ranks of partly filled hosts, and map those hosts again."""
        if self.traffic.size >= self.machine.size or not self.machine.hosts:
            return pe
        spread = spread_within_hosts(self.machine, pe)
        changed = np.unique(self.machine.host_of[pe[spread != pe]])
        host = self.machine.host_of[pe]
        block = np.where(np.isin(host, changed), np.searchsorted(changed, host), -1)
        solver = self.solver.with_share(0)
        host_ranks = members(block + 1, len(changed) + 1)[1:]
        for part, ranks in zip(graph.split(block, len(changed)), host_ranks, strict=True):
            layout = Layout(self.machine, spread[ranks])
            spread[ranks] = layout.pes_for(solver.solve(part, layout.tree), spread[ranks])
        return spread

    def _overload(self, pe: Labels) -> int:
        """Return the load by which the fullest PE exceeds its limit."""
        held = np.bincount(pe, self.loads, self.machine.size)
        return max(int((held - self.capacity).max()), 0)

    def _choose(
        self, candidates: list[Labels], volumes: list[list[float]], start: Start | None
    ) -> Placement:
        """Return the best candidate by the original weights and distances. The first wins a tie."""
        best, lowest = self.default.pe, (math.inf, math.inf)
        for pe, volume in zip(candidates, volumes, strict=True):
            cost = total_cost(self.machine, volume)
            cost += 0 if start is None else start.cost_of(self.machine, pe)
            if (self._overload(pe), cost * (1 + _FLOAT_TOLERANCE)) < lowest:
                best, lowest = pe, (self._overload(pe), cost)
        return replace(self.default, pe=best)


def _exchange_rank0(places: Labels, wanted: int) -> None:
    places[np.flatnonzero(places == wanted)[:1]] = places[0]
    places[0] = wanted
