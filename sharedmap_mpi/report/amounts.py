"""Each host's memory and load before and after, and what the constraints have cost."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..mapping.constraints import Amount
from ..mapping.loads import hosts_of
from ..mapping.placement import Placement
from ..messages import printable

_WORTH_SAYING = 0.02  # of the default cost
_MOST_BARS = 64
# For each constraint: what it is, and how to ease it.
_CONSTRAINTS = {
    "rank 0": ("keeping rank 0 on its host", "--free-rank0 lets it move"),
    "kinds": ("keeping each host's mix of programs and devices", ""),
    "memory": ("the limit on a host's memory", "--host-memory sets how much it has"),
    "threads": ("the limit on a host's busy threads", ""),
    "load": ("the limit on a host's load", ""),
}


class HostAmount(NamedTuple):
    host: str
    value: float


class Chart(NamedTuple):
    """One amount by host, in the default order and when placed."""

    name: str
    fullest: list[HostAmount]  # [order]
    bars: list[list[HostAmount]]  # [order][bar]; among many hosts, a bar has the fullest of a run
    hosts_per_bar: int


def charts(placement: Placement) -> list[Chart]:
    """Return a chart for the memory and one for the load, where they are known."""
    constraints = placement._constraints
    amounts = (constraints.memory, constraints.load) if constraints else ()
    return [_chart(placement, amount) for amount in amounts if amount and amount.of_rank.any()]


def _chart(placement: Placement, amount: Amount) -> Chart:
    machine = placement.machine
    first_pes = np.unique(hosts_of(machine, np.arange(machine.size)), return_index=True)[1]
    orders = [hosts_of(machine, pe) for pe in (placement.default_pe, placement.pe)]
    used = np.union1d(*orders)
    width = -(-len(used) // _MOST_BARS)

    def name_of(host: int) -> str:
        return printable(machine.locate(first_pes[host])[0].name) if machine.hosts else f"#{host}"

    bars = []
    for sums in map(amount.by_host, orders):
        runs = (used[start : start + width] for start in range(0, len(used), width))
        hosts = [run[sums[run].argmax()] for run in runs]
        bars.append([HostAmount(name_of(host), sums[host]) for host in hosts])
    return Chart(amount.name, [max(row, key=lambda bar: bar.value) for row in bars], bars, width)


def fullest_hosts(placement: Placement) -> list[HostAmount]:
    """The host with the most memory in use, by default and when placed. Empty if not known."""
    return next((chart.fullest for chart in charts(placement) if chart.name == "memory"), [])


def has_uneven_memory(placement: Placement) -> bool:
    memory = placement._constraints and placement._constraints.memory
    return bool(memory and np.ptp(memory.of_rank))


def lost_gain_remark(placement: Placement) -> str | None:
    """Say which constraints have cost a real part of the gain."""
    constraints, free_pe = placement._constraints, placement._free_pe
    if constraints is None or free_pe is None or not placement.default_cost:
        return None
    names = constraints.broken(hosts_of(placement.machine, free_pe))
    free, kept = (1 - p.cost / p.default_cost for p in (replace(placement, pe=free_pe), placement))
    if not names or free - kept < _WORTH_SAYING:
        return None
    subjects, remedies = zip(*map(_CONSTRAINTS.__getitem__, names), strict=True)
    advice = "; ".join(filter(None, remedies))
    cause = f"{' and '.join(subjects)} {'reduce' if names[1:] else 'reduces'} the gain"
    return f"{cause} from {free:.0%} to {kept:.0%} of the cost" + f" ({advice})" * bool(advice)
