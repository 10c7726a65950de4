"""From hosts to a `Machine`: for a job that is yet to start, or for ranks that are running."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..limits import MAX_RANKS
from ..messages import counted, listed
from .assemble import assemble
from .facts import memory_in, read_descriptions
from .findings import Findings
from .hosts.entries import HostEntry
from .hosts.grants import with_grants
from .hosts.names import is_this_host, match_interfaces, short_name
from .hosts.scheduler import service_hosts
from .network.address import Address
from .node.inside import slots_of_hosts
from .node.layout import Layout
from .options import MachineOptions
from .parts import MachineParts, check_memory
from .running_slots import RunningSlots

Binding = tuple[str, Collection[int]]  # a host's name, and OS CPU numbers on it


def parts_from_hosts(entries: Sequence[HostEntry], options: MachineOptions) -> MachineParts:
    """The machine with a PE for each slot. A host that states no slots gets all that fit."""
    usable = with_grants([entry for entry in entries if entry.slots != 0], os.environ)
    if not usable:
        raise InputError("no host has any slots. Give each a number, like 'n0 slots=8'.")
    stated = sum(options.ranks_per_host or entry.slots or 0 for entry in usable)
    check_memory(min(stated // options.cores_per_rank, MAX_RANKS))
    findings = Findings(warnings=_host_list_warnings(usable))
    hosts_slots = slots_of_hosts(usable, options, findings)
    if usable[0].source:
        slots = counted(sum(len(host_slots.slots) for host_slots in hosts_slots), "slot")
        findings.notes.insert(0, f"Hosts: {len(usable):,} with {slots}, from {usable[0].source}.")
    return assemble(usable, hosts_slots, options, findings, {})


def parts_from_survey(
    bindings: Sequence[Binding],
    options: MachineOptions,
    described: Mapping[str, str],
    *,
    entries: Sequence[HostEntry] = (),
    rebind: bool = False,
    within: Mapping[str, Collection[int]] | None = None,
) -> MachineParts:
    """The machine whose PE `i` is `bindings[i]`, on hosts that `describe_host` has described.

    With `rebind` or several cores per rank, a host's PEs get new cores, near its GPUs in turn.
    They come from the CPUs that `within` has for it, else from all that its bindings cover.
    """
    layouts, addresses = read_descriptions(described)
    pools = (within or {}) if rebind or options.cores_per_rank > 1 else None
    parts = parts_from_bindings(
        bindings, options, layouts, entries=entries, addresses=addresses, pools=pools
    )
    hosts = (replace(host, memory=memory_in(described.get(host.name, ""))) for host in parts.hosts)
    return parts._replace(hosts=tuple(hosts))


def parts_from_bindings(
    bindings: Sequence[Binding],
    options: MachineOptions,
    layouts: Mapping[str, Layout] | None = None,
    *,
    entries: Sequence[HostEntry] = (),
    addresses: Mapping[str, Address] | None = None,
    pools: Mapping[str, Collection[int]] | None = None,
) -> MachineParts:
    """`parts_from_survey` for parsed layouts. A host without one is taken to be like this host.

    Hosts take their annotations from the `entries` that name them.
    """
    pes_of: dict[str, list[int]] = defaultdict(list)
    for pe, (name, _) in enumerate(bindings):
        pes_of[name].append(pe)
    findings = Findings()
    hosts = _annotated(list(pes_of), entries, findings)
    if pools is not None:
        hosts = with_grants(hosts, os.environ)
    slots = RunningSlots(options, layouts or {}, pools)
    hosts_slots = [
        slots.of(host, tuple(tuple(bindings[pe][1]) for pe in pes))
        for host, pes in zip(hosts, pes_of.values(), strict=True)
    ]
    slots.report(findings)
    machine = assemble(hosts, hosts_slots, options, findings, addresses or {})
    order = np.argsort(np.concatenate(list(pes_of.values())))
    return machine._replace(
        groups=np.ascontiguousarray(machine.groups[:, order]),
        host_of=machine.host_of[order],
        slot_of=machine.slot_of[order],
    )


def _annotated(
    names: list[str], entries: Sequence[HostEntry], findings: Findings
) -> list[HostEntry]:
    entry_of = {entry.name: entry for entry in entries}
    known = match_interfaces(names, entry_of, findings.notes)
    if entry_of and not known:
        findings.warnings.append(f"{entries[0].source} is not used, as it lacks {listed(names)}.")
    return [replace(entry_of[known[n]], name=n) if n in known else HostEntry(n) for n in names]


def _host_list_warnings(entries: Sequence[HostEntry]) -> list[str]:
    """Warnings about host lists that a launcher may read differently."""
    warnings = []
    by_short_name = defaultdict(list)
    for entry in entries:
        by_short_name[short_name(entry.name)].append(entry.name)
    if names := next((names for names in by_short_name.values() if len(names) > 1), None):
        warnings.append(
            f"Open MPI may take {listed(names)} for one host, unless it is set to keep full names "
            "(--mca orte_keep_fqdn_hostnames 1, or --prtemca prte_keep_fqdn_hostnames 1 from "
            "version 5)."
        )
    if len(names := [entry.name for entry in entries if is_this_host(entry.name)]) > 1:
        warnings.append(f"{listed(names)} are all this host, but count as several. Keep one.")
    if names := service_hosts(entries):
        warnings.append(f"Ranks may land on {listed(names)}. Remove any that is not for computing.")
    return warnings
