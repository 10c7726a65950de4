"""The traffic on the links under a placement, with the collectives routed to match it."""

from __future__ import annotations

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.collectives.steps import Model
from ..traffic.collectives.traffic import HEADER_BYTES, Load, Part, RecordedTraffic
from ..traffic.model import Traffic


def hosts_of(machine: Machine, pe: NDArray[Any]) -> NDArray[np.int64]:
    level = machine.node_level
    return np.asarray(machine.groups[-1 if level is None else level][pe], np.int64)


def groups_of(machine: Machine, pe: NDArray[Any]) -> NDArray[Any]:
    """Return each rank's PE in row 0, and its group at level i in row i + 1, except the top."""
    return np.vstack([pe, machine.groups[:-1, pe]])


def load_of(
    traffic: RecordedTraffic, machine: Machine, pe: NDArray[Any], model: Model | None = None
) -> Load:
    """Return the link load for each row of `groups_of`, by default under the likeliest model."""
    model = model or traffic.run.models[0]
    linked = 0 if machine.node_level is None else len(machine.levels) - 1 - machine.node_level
    return traffic.load(model, hosts_of(machine, pe), groups_of(machine, pe), linked)


def level_volumes(leaving: NDArray[Any]) -> list[float]:
    """Convert the traffic that leaves each row's groups to the form of `volume_by_level`."""
    return [int(volume) for volume in -np.diff(leaving, append=0)]


def routed_traffic(traffic: Traffic, machine: Machine, pe: NDArray[Any]) -> Traffic:
    """The matrix of the messages that would be sent with the ranks on these PEs, for drawing."""
    if not isinstance(traffic, RecordedTraffic):
        return traffic
    return traffic.matrix(traffic.run.models[0], hosts_of(machine, pe), Part.ALL)


def counts_headers(traffic: Traffic) -> TypeGuard[RecordedTraffic]:
    return isinstance(traffic, RecordedTraffic) and traffic.unit == "bytes"


def weighed(traffic: RecordedTraffic, volumes: Any, messages: Any, *, wire: bool) -> Any:
    headers = HEADER_BYTES * messages * (wire and counts_headers(traffic))
    return traffic.weigh(volumes + headers, messages)


def total_volume(traffic: Traffic, *, wire: bool = False) -> float:
    """Return all traffic between different ranks. `wire` adds the headers, if they are known."""
    if isinstance(traffic, RecordedTraffic):
        load = traffic.run.as_recorded
        return float(weighed(traffic, load.volumes[0], load.messages[0], wire=wire))
    return float(traffic.weights.sum(dtype=float, where=traffic.sources != traffic.indices))
