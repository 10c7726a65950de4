"""Finding room for --cores-per-rank, the one case in which we bind otherwise than the launcher."""

from __future__ import annotations

import os

from ...errors import NotPlaced
from ...launchers.launcher import Command
from ...launchers.survey import Survey
from ...machine.hosts.entries import HostEntry
from ...machine.hosts.grants import with_grants
from ...machine.hosts.names import is_this_host
from ...machine.hosts.scheduler import allocation
from ...machine.node.granted import granted_cpus
from ...machine.node.layout import Layout
from ...machine.options import MachineOptions
from ...messages import counted


def with_room(command: Command, survey: Survey, width: int) -> Command | None:
    """The command with fewer ranks on each host, if ranks of `width` cores would not fit."""
    if not command.launcher.binds_cores or command.find("per_host", "map"):
        return None
    pairs = zip(survey.layouts, survey.slots_of_host, strict=True)
    rooms = [(len(layout.cores) // width, len(slots)) for layout, slots in pairs if layout]
    room = min((room for room, ranks in rooms if room < ranks), default=0)
    return command.with_options("--map-by", f"ppr:{room}:node", role="map") if room else None


def cpus_to_bind(
    command: Command, survey: Survey, options: MachineOptions
) -> dict[str, frozenset[int]]:
    """For each host, its surveyed CPUs if they suffice, else all that are surely the job's."""
    allocated = {entry.name: entry for entry in allocation(command.environment) or []}
    entries = [allocated.get(host.name) or HostEntry(host.name) for host in survey.hosts]
    pools = {}
    for host, entry in enumerate(with_grants(entries, command.environment)):
        if (layout := survey.layouts[host]) is None:
            raise NotPlaced(
                "cannot-rebind",
                f"the cores of {entry.name} are not known, as it lacks this package",
            )
        ranks, surveyed = len(survey.slots_of_host[host]), survey.cpus_of_host(host)
        ours = _cpus_of_job(entry, layout) or surveyed
        for pool in (surveyed & ours, ours):
            cores = sum(not pool.isdisjoint(core.os_cpus) for core in layout.cores)
            if (
                units := len(pool) if options.hardware_threads else cores
            ) >= ranks * options.cores_per_rank:
                pools[entry.name] = pool
                break
        else:
            demand = f"{counted(ranks, 'rank')} of {counted(options.cores_per_rank, 'core')}"
            raise NotPlaced(
                "cannot-rebind", f"{demand} do not fit on {entry.name}, where the job has {units:,}"
            )
    return pools


def _cpus_of_job(entry: HostEntry, layout: Layout) -> frozenset[int] | None:
    """The job's CPUs on a host. None if it has a part of the host, and nothing tells which."""
    if layout.partial:  # a cgroup hides all others
        return layout.os_cpus
    if entry.grant:
        return granted_cpus(entry.grant, layout)
    if entry.cpus is not None:
        return layout.os_cpus if entry.cpus >= len(layout.cores) else None
    return layout.os_cpus & os.sched_getaffinity(0) if is_this_host(entry.name) else layout.os_cpus
