"""Places a recorded job. The search sees one matrix, so each result is checked under all models."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..mapping.loads import hosts_of
from ..mapping.options import Options
from ..mapping.placement import Placement
from ..mapping.time_model import computing_ratio, load_limit
from ..traffic.collectives.traffic import Part, RecordedTraffic
from ..traffic.model import Traffic
from .guard import default_kept, objection_to, on_default_hosts, time_ratios, wins
from .scenarios import CLEAR_GAIN, counter_mismatch, worst_case_gain


def place_recorded(
    default: Placement, options: Options, search: Callable[..., list[Placement]]
) -> Placement:
    """The best placement that wins clearly under every likely model, or else `default`."""
    began = time.perf_counter()
    traffic, machine = default.traffic, default.machine
    assert isinstance(traffic, RecordedTraffic)
    if reason := counter_mismatch(traffic):
        return default_kept(default, reason)
    models, hosts = traffic.run.models, hosts_of(machine, default.pe)
    found: list[Placement] = []

    def attempt(matrix: Traffic, target: Machine = machine, **more: Any) -> None:
        left = options.time_limit
        if left is not None and found:
            left -= time.perf_counter() - began
            if left <= 0:
                return
        results = search(matrix, target, replace(options, time_limit=left), **more)
        found.extend(replace(result, traffic=traffic, machine=machine) for result in results)

    def gain(placement: Placement) -> tuple[float, float]:
        ratios = time_ratios(placement).mean(axis=1) if options.is_for_time else np.ones(1)
        return -round(float(ratios.max()), 2), worst_case_gain(placement)

    def winner() -> Placement | None:
        return max((p for p in found if wins(p, options)), key=gain, default=None)

    fixed = _sum([traffic.matrix(model, hosts, Part.FIXED) for model in models])
    attempt(fixed)
    promising = found[0].moved and objection_to(found[0], options)
    limits = default._constraints
    if promising and not winner() and computing_ratio(machine, limits, found[0].pe) > 1:
        assert limits and limits.load
        load = limits.load._replace(limit=load_limit(machine, limits, default.pe))
        attempt(fixed, constraints=replace(limits, load=load))
    if promising and not winner() and (even := _with_flat_network(machine)):
        attempt(fixed, even)
    base = winner() or default
    routed = traffic.run.host_dependent_share(hosts) >= CLEAR_GAIN
    if (routed or (promising and base is default)) and _with_flat_network(machine):
        # Routes among hosts are known only once the ranks are grouped. Now arrange those groups.
        hosts = hosts_of(machine, base.pe)
        attempt(_with_host_ties(_sum([traffic.matrix(m, hosts) for m in models]), hosts))
    if options.is_for_time and not winner():
        found.append(on_default_hosts(default, fixed, options))
    best = winner()
    if best is None:
        tempting = promising and found[0].cost <= (1 - CLEAR_GAIN) * default.cost
        best = default_kept(default, str(promising)) if tempting else default
        best = replace(best, _free_pe=found[0]._free_pe)
    return replace(best, seconds=time.perf_counter() - began)


def _sum(matrices: list[Traffic]) -> Traffic:
    if len(matrices) == 1:
        return matrices[0]
    columns = zip(*((m.sources, m.indices, m.weights) for m in matrices), strict=True)
    return Traffic._from_entries(matrices[0].size, *map(np.concatenate, columns))


def _with_flat_network(machine: Machine) -> Machine | None:
    """Return the machine with nearly equal network distances; None without groups of hosts.

    The search then minimises the traffic between hosts first.
    """
    first = len(machine.levels) if machine.node_level is None else machine.node_level + 1
    if first + 1 >= len(machine.levels) or not machine.groups[first].any():
        return None
    nearest = machine.levels[first].distance
    outer = [
        replace(level, distance=nearest * (1 + step / 8))
        for step, level in enumerate(machine.levels[first:])
    ]
    return replace(machine, levels=(*machine.levels[:first], *outer))


def _with_host_ties(matrix: Traffic, hosts: NDArray[np.int64]) -> Traffic:
    """Add edges heavier than any host's traffic, so that each host's ranks stay together."""
    order = np.argsort(hosts, kind="stable")
    same = hosts[order[1:]] == hosts[order[:-1]]
    ends = (hosts[ranks] for ranks in (matrix.sources, matrix.indices))
    tie = sum(np.bincount(end, matrix.weights, 1).max() for end in ends)
    ties = np.full(same.sum(), 4 * tie)
    return _sum(
        [matrix, Traffic._from_entries(matrix.size, order[1:][same], order[:-1][same], ties)]
    )
