"""`place`: the mapper's best placement, if the job gains from it."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..files import FilePath
from ..machine.model import Machine
from ..mapping.constrained import minimise_within
from ..mapping.constraints import Constraints
from ..mapping.fastest import minimise_time
from ..mapping.options import Options
from ..mapping.place import checked_default
from ..mapping.placement import Placement
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.model import Traffic
from ..traffic.needs import Needs
from .guard import changes_hosts, guarded, on_default_hosts, wins
from .needs import constraints_for, measures_in
from .recorded import place_recorded


def place(
    traffic: Traffic,
    machine: Machine,
    *,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    imbalance: float | None = None,
    time_limit: float | None = None,
    strategy: str = "nb-layer",
    plain: bool = False,
    objective: str = "cost",
    start: Placement | ArrayLike | None = None,
    move_cost: ArrayLike = 0.0,
    load: FilePath | ArrayLike | None = None,
    memory: FilePath | ArrayLike | None = None,
    host_memory: str | float | None = None,
) -> Placement:
    """Give each rank a PE so that J is small, and never larger than in the default order.

    The method extends Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping" (2025).

    Args:
        preset: How hard to search: "fast", "eco" or "strong".
        seed: The same seed gives the same result at any thread count, unless `time_limit` or
            `plain` is given.
        threads: By default the CPUs available, at most 16.
        imbalance: With more tasks than PEs, by what share a PE may exceed the average load
            (default 0.03). Otherwise no PE holds two ranks.
        time_limit: Seconds after which the best placement so far is returned.
        strategy: How threads are shared: "naive", "layer", "queue" or "nb-layer".
        plain: Run the paper's algorithm with nothing added. It may lose to the default order.
        objective: "cost" minimises J. "time" also unloads the busiest link, and lets ranks change
            hosts only if that can shorten the communication and cannot lengthen it.
        start: A placement to refine, or its PE for each rank.
        move_cost: What each rank that leaves its PE in `start` adds to J: one number for all
            ranks, or one for each.
        load: Each rank's computing in any unit, or a file of them. No host gets more than the
            busiest has in the default order.
        memory: Each rank's bytes, or a file of them. No host gets more than the fullest has in
            the default order, or else than 90% of `host_memory`.
        host_memory: What the job may use on a host: bytes, or a size like "256G".

    >>> place(Traffic.grid((4, 4)), Machine.uniform("4:4", "1:10")).cost
    192
    """
    options = Options(preset, seed, threads, imbalance, time_limit, strategy, plain, objective)
    default, needs = checked_default(traffic, machine, None), Needs(load, memory, host_memory)
    measures = measures_in(traffic) if machine.hosts else None
    constraints = None
    if measures or needs.is_given:
        constraints = constraints_for(machine, default, needs, measures)
    return compute_placement(
        traffic, machine, options, constraints=constraints, start=start, move_cost=move_cost
    )


def compute_placement(
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    constraints: Constraints | None = None,
    **more: Any,
) -> Placement:
    """`place`, with the further keywords of `minimise_cost` that launchers and `reorder` need."""
    began = time.perf_counter()
    default_pe = checked_default(traffic, machine, more.pop("default", None))
    search = partial(_search, default=default_pe, constraints=constraints, **more)
    if isinstance(traffic, RecordedTraffic) and more.get("start") is None and not options.plain:
        default = Placement(traffic, machine, default_pe, default_pe, _constraints=constraints)
        return place_recorded(default, options, search)
    found = search(traffic, machine, options)[0]
    if options.is_for_time:
        # Where a move has a cost, the ranks already sit as in the start.
        start = more["start"] if np.any(more.get("move_cost", 0)) else default_pe
        origin = np.asarray(start.pe if isinstance(start, Placement) else start, np.int32)
        found = _if_faster(replace(found, default_pe=origin), options, start is default_pe)
    return replace(found, default_pe=default_pe, seconds=time.perf_counter() - began)


def _search(
    traffic: Traffic, machine: Machine, options: Options, /, **more: Any
) -> list[Placement]:
    """The placements that are worth judging, the most promising first."""
    if options.is_for_time:
        return minimise_time(traffic, machine, options, **more)
    return [minimise_within(traffic, machine, options, **more)]


def _if_faster(found: Placement, options: Options, moves_are_free: bool) -> Placement:
    """Return `found` if it wins. Else ranks keep their hosts, and may move within them."""
    checked = guarded(found, options)
    if checked.moved or not (changes_hosts(found) and moves_are_free):
        return checked
    local = on_default_hosts(found, found.traffic, options)
    return local if wins(local, options) else checked
