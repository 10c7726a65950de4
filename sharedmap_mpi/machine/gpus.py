"""Giving a host's local rank i the cores near its GPU i.

Local ranks count up with the world rank, so the order inside such a host is not ours to choose.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import Machine
from .node.gpu_slots import slots_near_gpus


def near_gpus(machine: Machine, pe: NDArray[Any]) -> NDArray[np.int32]:
    """Return `pe` with each rank of a GPU host moved to that host's slot near the rank's GPU."""
    moved = np.array(pe, np.int32)
    if not any(host.gpus for host in machine.hosts):
        return moved
    host_of_rank = machine.host_of[moved]
    counts = np.bincount(host_of_rank, minlength=len(machine.hosts))
    ranks_of = np.split(np.argsort(host_of_rank, kind="stable"), np.cumsum(counts)[:-1])
    sizes = np.cumsum([host.slots for host in machine.hosts])
    pes_of = np.split(np.lexsort((machine.slot_of, machine.host_of)), sizes[:-1])
    orders: dict[tuple[object, ...], list[int]] = {}
    for host, ranks, pes in zip(machine.hosts, ranks_of, pes_of, strict=True):
        if host.gpus and len(ranks) <= host.slots:
            if (kind := (id(host.slot_table), id(host.gpus), len(ranks))) not in orders:
                orders[kind] = slots_near_gpus(len(ranks), host.slot_table, host.gpus)
            moved[ranks] = pes[orders[kind]]
    return moved
