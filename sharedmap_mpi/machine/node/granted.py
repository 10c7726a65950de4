"""The cores that Grid Engine or LSF has granted on a host, found in that host's layout."""

from __future__ import annotations

from collections import defaultdict

from ..hosts.entries import Grant
from .layout import CpuSet, Layout


def granted_cpus(grant: Grant, layout: Layout) -> CpuSet | None:
    """The granted OS CPUs, or None if the layout lacks some and so is not this host's."""
    cores_in = defaultdict(list)
    for core in layout.cores:
        cores_in[core.domains[0]].append(core)
    processors = list(cores_in.values())
    try:
        cpus = {cpu for socket, core in grant.cores for cpu in processors[socket][core].os_cpus}
    except IndexError:
        return None
    cpus.update(*grant.tasks)
    return frozenset(cpus) if cpus <= layout.os_cpus else None
