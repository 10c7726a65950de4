"""The search for the shortest communication time: the lowest J, refined for the busiest link."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constrained import minimise_within
from .constraints import Constraints
from .loads import hosts_of
from .options import Options
from .placement import Placement
from .time_model import LEAST_GAIN, TOLERATED_RISE, LinkLoads, Links, load_limit, ratio
from .tree import Labels
from .within_hosts import arranged_within_hosts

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
    refiner = Refiner(traffic, links, default, constraints, options, deadline)

    def standing(loads: LinkLoads) -> tuple[bool, float]:
        ratios = ratio(loads.times, default.times)
        is_faster = ratios.max() <= 1 + TOLERATED_RISE and ratios.min() <= 1 - LEAST_GAIN
        return not is_faster, float(ratios.prod() ** (1 / len(ratios)))

    fails, best_time = standing(found)
    starts = [(cheapest.pe, found), (cheapest.default_pe, default)][: 1 + bool(cheapest.moved)]
    results = [cheapest]
    for start, loads in starts:
        pe = refiner.refine(start, loads)
        failed, own_time = standing(links.loads(traffic, pe))
        if not failed and (fails or own_time < best_time * (1 - _EQUAL_TIMES)):
            refined = _tidied(cheapest, start, pe, options)
            if refined.cost <= cheapest.default_cost:
                results, fails, best_time = [refined, cheapest], False, own_time
        if not fails:
            break
    return [replace(result, seconds=time.perf_counter() - began) for result in results]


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
    return replace(found, pe=arranged_within_hosts(traffic, machine, pe, mixed, options.seed))
