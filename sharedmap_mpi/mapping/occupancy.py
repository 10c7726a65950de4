"""Which PEs to use when there are fewer ranks than PEs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from .problem import depth_first
from .tree import Labels


def compact_pes(machine: Machine, count: int, around: int = -1) -> Labels:
    """`count` PEs in as few groups as possible, from the top level down, with the PE `around`."""
    chosen = []
    pes = depth_first(machine, np.arange(machine.size))
    for groups in machine.groups[-2::-1]:
        children = np.split(pes, np.flatnonzero(np.diff(groups[pes])) + 1)
        children.sort(key=lambda child: (around not in child, -len(child)))
        filled = 0
        while len(children[filled]) < count:
            count -= len(children[filled])
            filled += 1
        chosen += children[:filled]
        fitting = [child for child in children[filled:] if len(child) >= count]
        pes = fitting[0] if around in fitting[0] else min(fitting, key=len)
    return np.concatenate([*chosen, pes[np.argsort(pes != around, kind="stable")[:count]]])


def spread_within_hosts(machine: Machine, pe: NDArray[Any]) -> Labels:
    """Space out the ranks of each partly filled host over its processors and memory domains.

    Packed into one processor, they would share its cache and memory bandwidth for no need.
    """
    spread = np.array(pe, np.int32)
    if not machine.hosts:
        return spread
    hosts = machine.host_of[pe]
    ranks, slots = (np.bincount(h, minlength=len(machine.hosts)) for h in (hosts, machine.host_of))
    for host in np.flatnonzero((ranks > 0) & (ranks < slots)):
        pes = depth_first(machine, np.flatnonzero(machine.host_of == host))
        domain = np.cumsum(np.diff(machine.groups[0, pes], prepend=-1) != 0)
        picked = domain[np.arange(ranks[host]) * slots[host] // ranks[host]]
        nth = np.arange(len(picked)) - np.searchsorted(picked, picked)
        local = np.flatnonzero(hosts == host)
        spread[local[np.argsort(pe[local])]] = np.sort(pes[np.searchsorted(domain, picked) + nth])
    return spread
