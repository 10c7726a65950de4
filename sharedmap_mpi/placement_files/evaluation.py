"""A placement file as a `Placement`, beside the default order that it is to be compared with."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..machine.model import Machine
from ..mapping.place import default_order
from ..mapping.placement import Placement
from ..messages import listed
from ..traffic.model import Traffic
from .cray import cray_slots
from .rankfile import pes_of_each_core
from .read import PlacementFile


def evaluate(
    file: PlacementFile,
    traffic: Traffic,
    machine: Machine,
    whole_hosts: Callable[[], Machine] | None = None,
) -> Placement:
    """Read a placement file into a `Placement`, with the default order to compare it with.

    `whole_hosts` gives the hosts with a PE on every core, as a rankfile may use any.
    """
    if file.format == "cray":
        default = cray_slots(machine, traffic.size)
    else:
        default = default_order(traffic, machine)
    try:
        pe, warnings = file.read(machine, traffic.size)
    except InputError:
        whole = whole_hosts() if whole_hosts and file.format == "rankfile" else None
        same_cores = None if whole is None else _same_cores(machine, whole)
        if whole is None or same_cores is None:
            raise
        pe, warnings = file.read(whole, traffic.size)
        warnings += _overfull_host_warnings(machine, whole.host_of[pe])
        machine, default = whole, same_cores[default]
    warnings += _sparse_host_warnings(machine, pe, default)
    return Placement(traffic, machine, pe, default, warnings=tuple(warnings))


def _sparse_host_warnings(
    machine: Machine, pe: NDArray[np.int32], default: NDArray[np.int32]
) -> list[str]:
    """Warn if hosts get fewer ranks than by default, which costs more and is seldom meant."""
    if not machine.hosts:
        return []
    placed, unplaced = (np.bincount(machine.host_of[pes]).max() for pes in (pe, default))
    if placed >= unplaced:
        return []
    return [
        f"The default order has up to {unplaced} ranks on a host, and this placement {placed}. "
        "To compare like with like, give its --ranks-per-host or --cores-per-rank."
    ]


def _overfull_host_warnings(machine: Machine, host_of_rank: NDArray[np.int32]) -> list[str]:
    counts = np.bincount(host_of_rank, minlength=len(machine.hosts))
    names = [host.name for host, n in zip(machine.hosts, counts, strict=True) if n > host.slots]
    if not names or len(host_of_rank) > machine.size:
        return []
    return [f"There are more ranks than slots on {listed(names)}, unlike in the default order."]


def _same_cores(machine: Machine, whole: Machine) -> NDArray[np.int32] | None:
    """For each PE of `machine`, the PE of `whole` on its first core; None if one is missing."""
    tables = pes_of_each_core(whole)
    found = [
        tables[host].get(machine.locate(pe)[1].logical_cores[0], [-1])[0]
        for pe, host in enumerate(machine.host_of.tolist())
    ]
    return None if -1 in found else np.array(found, np.int32)
