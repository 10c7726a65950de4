"""From hosts to a `Machine`: for a job that is yet to start, or for ranks that are running."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..files import FilePath
from ..messages import counted, listed
from .assemble import assemble
from .findings import Findings
from .hosts.entries import HostEntry
from .hosts.names import is_this_host, match_names, short_name
from .hosts.scheduler import service_hosts
from .node.hwloc import live_layout
from .node.inside import node_of, slots_of_hosts, stated_layout
from .node.layout import Layout
from .node.slots import bound_slots
from .options import MachineOptions
from .parts import CoresFrom, MachineParts


def parts_from_hosts(entries: Sequence[HostEntry], options: MachineOptions) -> MachineParts:
    """Give each host a slot for each of its slots, or all that fit if it states none."""
    usable = [entry for entry in entries if entry.slots != 0]
    if not usable:
        raise InputError("no host has any slots. Give each a number, like 'n0 slots=8'.")
    findings = Findings(warnings=_doubts(usable))
    hosts_slots = slots_of_hosts(usable, options, findings)
    if usable[0].source:
        slots = counted(sum(len(host_slots.slots) for host_slots in hosts_slots), "slot")
        findings.notes.insert(0, f"Hosts: {len(usable):,} with {slots}, from {usable[0].source}.")
    return assemble(usable, hosts_slots, options, findings)


def parts_from_bindings(
    bindings: Sequence[tuple[str, Collection[int]]],
    options: MachineOptions,
    layouts: Mapping[str, Layout] | None = None,
    *,
    entries: Sequence[HostEntry] = (),
) -> MachineParts:
    """The machine whose PE `i` is `bindings[i]`: a host's name and OS CPU numbers on it.

    `layouts` has each host's `live_layout()`; a host without one is taken to be like this one.
    `entries` lend their annotations to the hosts that they name.
    """
    pes_of: dict[str, list[int]] = defaultdict(list)
    for pe, (name, _) in enumerate(bindings):
        pes_of[name].append(pe)
    findings = Findings()
    hosts = _annotated(list(pes_of), entries, findings)
    insides = _insides(hosts, options.node, layouts or {})
    hosts_slots = [
        bound_slots(layout, [bindings[pe][1] for pe in pes], options.hardware_threads, cores_from)
        for pes, (layout, cores_from) in zip(pes_of.values(), insides, strict=True)
    ]
    findings.notes += dict.fromkeys(
        f"Inside a host: {layout.describe()}, {cores_from}." for layout, cores_from in insides
    )
    machine = assemble(hosts, hosts_slots, options, findings)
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
    known = match_names(names, entry_of)
    if entries and not known:
        findings.warnings.append(f"{entries[0].source} is not used, as it lacks {listed(names)}.")
    return [replace(entry_of[known[n]], name=n) if n in known else HostEntry(n) for n in names]


def _insides(
    hosts: Sequence[HostEntry], described: FilePath | None, detected: Mapping[str, Layout]
) -> list[tuple[Layout, CoresFrom]]:
    here = functools.cache(live_layout)
    stated: dict[str, Layout] = {}
    found: list[tuple[Layout, CoresFrom]] = []
    for host in hosts:
        # The affinity is that of whichever rank looked, and says nothing of the others.
        layout = replace(detected.get(host.name) or here(), affinity=None)
        if (node := node_of(host, described)) is None:
            found.append((layout, "detected" if host.name in detected else "assumed"))
            continue
        if node not in stated:
            stated[node] = stated_layout(node, layout)
        found.append((stated[node], "stated"))
    return found


def _doubts(entries: Sequence[HostEntry]) -> list[str]:
    """Warnings about host lists that a launcher may take otherwise than we do."""
    doubts = []
    namesakes = defaultdict(list)
    for entry in entries:
        namesakes[short_name(entry.name)].append(entry.name)
    if names := next((names for names in namesakes.values() if len(names) > 1), None):
        doubts.append(
            f"Open MPI may take {listed(names)} for one host, unless it is set to keep full names "
            "(--mca orte_keep_fqdn_hostnames 1, or --prtemca prte_keep_fqdn_hostnames 1 from "
            "version 5)."
        )
    if len(names := [entry.name for entry in entries if is_this_host(entry.name)]) > 1:
        doubts.append(f"{listed(names)} are all this host, but count as several. Keep one.")
    if names := service_hosts(entries):
        doubts.append(f"Ranks may land on {listed(names)}. Remove any that is not for computing.")
    return doubts
