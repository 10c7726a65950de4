"""The cost J of a placement, always from the original weights."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.model import Traffic
from .loads import level_volumes, load_of
from .workers import Workers

_ENTRIES_AT_ONCE = 1 << 17  # so that the arrays in between stay in the cache


def meeting_levels(machine: Machine, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int8]:
    """Return 1 + the lowest level that each pair of PEs shares, or 0 for the same PE."""
    apart = np.asarray(first != second, np.int8)
    for groups in machine.groups[:-1]:
        apart += groups.take(first) != groups.take(second)
    return apart


def volume_by_level(
    traffic: Traffic, machine: Machine, pe: NDArray[Any], threads: int = 1
) -> list[float]:
    """Return, for each level, the traffic between PEs whose lowest common level it is."""
    if isinstance(traffic, RecordedTraffic):
        load = load_of(traffic, machine, pe)
        return level_volumes(traffic.weigh(load.volumes, load.messages))
    rows = max(_ENTRIES_AT_ONCE * traffic.size // max(len(traffic.indices), 1), 1)

    def of_rows(first: int) -> list[float]:
        indptr = traffic.indptr[first : first + rows + 1]
        entries = slice(indptr[0], indptr[-1])
        senders = np.repeat(pe[first : first + rows], np.diff(indptr))
        receivers, weights = pe.take(traffic.indices[entries]), traffic.weights[entries]
        if 2 * np.count_nonzero(cut := senders != receivers) < len(cut):  # as with tasks, not ranks
            senders, receivers, weights = senders[cut], receivers[cut], weights[cut]
        apart = meeting_levels(machine, senders, receivers)
        return [exact_sum(weights.compress(apart == i + 1)) for i in range(len(machine.levels))]

    parts = Workers(threads).run([partial(of_rows, i) for i in range(0, traffic.size, rows)])
    return [sum(volumes) for volumes in zip(*parts, strict=True)]


def total_cost(machine: Machine, volumes: list[float]) -> float:
    """J for the volumes of `volume_by_level`: an exact int if weights and distances are whole."""
    costs = [float(level.distance) for level in machine.levels]
    return sum(
        volume * (int(cost) if cost.is_integer() else cost)
        for volume, cost in zip(volumes, costs, strict=True)
    )


def exact_sum(values: NDArray[Any]) -> float:
    if values.dtype.kind == "f":
        return float(values.sum())
    # Summed in halves, since real byte counts can overflow 64 bits.
    return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())
