"""The search for the shortest communication time: the lowest J, refined for the busiest link."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constrained import minimise_within
from .constraints import Constraints
from .loads import hosts_of
from .occupancy import spread_within_hosts
from .options import Options
from .placement import Placement
from .time_model import LEAST_GAIN, TOLERATED_RISE, LinkLoads, Links, load_limit, ratio
from .tree import Labels
from .within_groups import arranged_within_groups, arranged_within_hosts

_EQUAL_TIMES = 0.002  # between results that differ by less, J decides


def minimise_time(
    traffic: Traffic, machine: Machine, options: Options, **more: Any
) -> list[Placement]:
    """Return the result of `minimise_within`, and in front of it a faster one, if there is one."""
    began = time.perf_counter()
    cheapest = minimise_within(traffic, machine, options, **more)
    links = Links.of(machine)
    if links is None or np.any(more.get("move_cost", 0)) or not cheapest.default_cost:
        return [cheapest]
    default, found = (links.loads(traffic, pe) for pe in (cheapest.default_pe, cheapest.pe))
    if not default.volumes.any():
        return [cheapest]

    from .bottleneck.refine import Refiner

    constraints = _for_swaps(cheapest, more.get("keep_rank0", False))
    deadline = began + (math.inf if options.time_limit is None else options.time_limit)

    def standing(loads: LinkLoads) -> tuple[bool, float]:
        ratios = ratio(loads.times, default.times)
        is_faster = ratios.max() <= 1 + TOLERATED_RISE and ratios.min() <= 1 - LEAST_GAIN
        return is_faster, float(ratios.prod() ** (1 / len(ratios)))

    is_free = more.get("start") is None  # else the ranks keep to the start's slots
    passes, best_time = standing(found)
    results = [cheapest]
    for start, origin in _starts(cheapest, links, constraints, options):
        pe = Refiner(
            traffic, links, start, default, constraints, options, deadline, is_free
        ).refine()
        is_faster, own_time = standing(links.loads(traffic, pe))
        if is_faster and (not passes or own_time < best_time * (1 - _EQUAL_TIMES)):
            refined = _tidied(cheapest, origin, pe, options)
            if refined.cost <= cheapest.default_cost:
                results, passes = [refined, cheapest], True
        if passes or time.perf_counter() > deadline:
            break
    return [replace(result, seconds=time.perf_counter() - began) for result in results]


def _starts(
    cheapest: Placement, links: Links, constraints: Constraints, options: Options
) -> Iterator[tuple[Labels, Labels]]:
    """Yield placements to refine, each with the one from which its hosts' inner order comes."""
    traffic, machine, default = cheapest.traffic, cheapest.machine, cheapest.default_pe
    yield cheapest.pe, cheapest.pe
    if not cheapest.moved:
        return
    # If ranks keep their rack or island, its uplinks carry what they carried before.
    after, before = (links.loads(traffic, pe).row_times for pe in (cheapest.pe, default))
    if after[0] < before[0] and (busier := np.flatnonzero(after > before)).size:
        pe = arranged_within_groups(traffic, machine, default, int(busier[0]), options.seed)
        if constraints.allow(machine, pe):
            yield pe, default
    yield default, default


def _for_swaps(found: Placement, keep_rank0: bool) -> Constraints:
    """The constraints of `found`, under which no host computes more than the busiest does now."""
    machine = found.machine
    given = found._constraints or Constraints(hosts_of(machine, found.default_pe))
    if given.load and not np.isfinite(given.load.limit).all():
        limit = load_limit(machine, given, found.pe, found.default_pe)
        given = replace(given, load=given.load._replace(limit=limit))
    return replace(given, keep_rank0=given.keep_rank0 or keep_rank0)


def _tidied(found: Placement, start: Labels, pe: Labels, options: Options) -> Placement:
    """Rearrange the hosts that have exchanged ranks since `start`."""
    traffic, machine = found.traffic, found.machine
    before, after = hosts_of(machine, start), hosts_of(machine, pe)
    size = before.max() + 1
    mixed = np.bincount(np.unique(after * size + before) // size) > 1
    if not np.array_equal(np.sort(pe), np.sort(start)):  # ranks have taken spare slots
        pe, taken = spread_within_hosts(machine, pe), pe
        mixed[after[pe != taken]] = True
    return replace(found, pe=arranged_within_hosts(traffic, machine, pe, mixed, options.seed))
