"""Whether a placement of a recorded job wins, however its traffic is counted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..mapping.cost import total_cost
from ..mapping.loads import counts_headers, groups_of, level_volumes, load_of
from ..mapping.placement import Crossing, Placement
from ..traffic.collectives.traffic import COUNTER_ERROR, RecordedTraffic

CLEAR_GAIN = 0.03  # the link counters of two equal runs differ by almost as much
_TOLERATED_RISE = 0.015  # of the traffic at one level, which still counts as no change
_MAX_GAIN_SPREAD = 0.10  # between two estimates of a gain, beyond which neither is printed
_LEAST_EXPLAINED = 0.5


@dataclass(frozen=True)
class _Scenario:
    """The traffic that leaves the groups in each row of `groups_of`, by one way of counting."""

    condition: str
    before: NDArray[Any]
    after: NDArray[Any]
    headers: bool = False


def _scenarios(placement: Placement, traffic: RecordedTraffic) -> list[_Scenario]:
    """Return each way of counting the job's traffic, the likeliest first."""
    machine, pes = placement.machine, (placement.default_pe, placement.pe)
    found: list[_Scenario] = []
    for model in traffic.run.models:
        loads = [load_of(traffic, machine, pe, model) for pe in pes]
        other = "with other algorithms that its MPI library may use for collectives" * bool(found)
        found.append(_Scenario(other, *(traffic.weigh(x.volumes, x.messages) for x in loads)))
        if counts_headers(traffic):
            condition = other or "with the headers of its many small messages"
            found.append(_Scenario(condition, loads[0].with_headers, loads[1].with_headers, True))
    if risk := float(traffic.run.unaccounted):
        # At worst, none of these bytes left its group before, and all do once the groups change.
        before, after = (load_of(traffic, machine, pe).with_headers for pe in pes)
        rows = zip(*(groups_of(machine, pe) for pe in pes), strict=True)
        regrouped = np.array([not _same_groups(*pair) for pair in rows])
        condition = "with the collectives that the profile does not account for"
        found.append(_Scenario(condition, before, after + regrouped * risk, True))
    return found


def _same_groups(first: NDArray[Any], second: NDArray[Any]) -> bool:
    pairs = np.unique(first.astype(np.int64) << 32 | second)
    return len(pairs) == len(np.unique(first)) == len(np.unique(second))


def _cost_gain(placement: Placement, scenario: _Scenario) -> float:
    before = total_cost(placement.machine, level_volumes(scenario.before))
    after = total_cost(placement.machine, level_volumes(scenario.after))
    return 1 - after / before if before else -float(after > 0)


def _network_rows(placement: Placement) -> range:
    machine = placement.machine
    known = machine.hosts and machine.node_level is not None
    return range((machine.node_level or 0) + 1, len(machine.levels)) if known else range(0)


def _harm(placement: Placement, scenario: _Scenario) -> str | None:
    levels = placement.machine.levels
    for row in _network_rows(placement):
        # Where the next links cost far more, less traffic there is worth a rise on these.
        traded = row + 1 < len(levels) and levels[row + 1].distance > 2 * levels[row].distance
        if not traded and scenario.after[row] > (1 + _TOLERATED_RISE) * scenario.before[row]:
            return f"more traffic would leave each {levels[row - 1].name}"
    return "the cost would rise" if _cost_gain(placement, scenario) < 0 else None


def worst_case_gain(placement: Placement) -> float:
    """Return the share by which the cost falls in the least favourable scenario."""
    assert isinstance(placement.traffic, RecordedTraffic)
    return min(_cost_gain(placement, o) for o in _scenarios(placement, placement.traffic))


def counter_mismatch(traffic: RecordedTraffic) -> str | None:
    explained = traffic.run.explained
    return _mismatch(explained) if explained is not None and explained < _LEAST_EXPLAINED else None


def harm_reason(placement: Placement) -> str | None:
    """Return why the placement might slow a recorded job down, or None."""
    traffic = placement.traffic
    assert isinstance(traffic, RecordedTraffic)
    if reason := counter_mismatch(traffic):
        return reason
    for scenario in _scenarios(placement, traffic):
        if harm := _harm(placement, scenario):
            return f"if ranks were moved, {harm} {scenario.condition}".rstrip()
    return None


def wire_crossings(placement: Placement) -> list[Crossing]:
    """`Placement.crossings`, with the messages' headers where they are known."""
    traffic, machine = placement.traffic, placement.machine
    if not counts_headers(traffic):
        return placement.crossings
    likeliest = next(o for o in _scenarios(placement, traffic) if o.headers)
    return [
        Crossing(level.name, int(likeliest.before[row]), int(likeliest.after[row]))
        for row, level in enumerate(machine.levels, 1)
        if machine.groups[row - 1].any()
    ]


def uncertainty_reason(placement: Placement, *, wire: bool = False) -> str | None:
    """Return why the gain in crossings (or `wire_crossings`) is too uncertain to print, or None."""
    traffic = placement.traffic
    if not isinstance(traffic, RecordedTraffic) or not placement.moved:
        return None
    explained = traffic.run.explained
    if explained is not None and abs(explained - 1) > COUNTER_ERROR:
        return _mismatch(explained)
    scenarios = _scenarios(placement, traffic)
    likeliest, *others = (
        o for o in scenarios if o.headers or not (wire and counts_headers(traffic))
    )
    rows = [row for row in _network_rows(placement) if likeliest.before[row]]
    for other in others:
        if _harm(placement, other) and not _harm(placement, likeliest):
            return f"{_harm(placement, other)} {other.condition}"
        shifts = [_cost_gain(placement, likeliest) - _cost_gain(placement, other)]
        for row in rows:
            ratio = other.after[row] / max(other.before[row], 1)
            shifts.append(ratio - likeliest.after[row] / likeliest.before[row])
        if max(map(abs, shifts)) > _MAX_GAIN_SPREAD:
            return f"it would differ widely {other.condition}"
    return None


def _mismatch(explained: float) -> str:
    if explained > 1:
        return "the hosts' network counters saw fewer bytes than the profile accounts for"
    return f"the profile explains only {explained:.0%} of the bytes on the hosts' network counters"
