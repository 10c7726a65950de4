"""The slots of processes that a launcher has bound, or new ones where the user asks us to bind."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

from ..errors import InputError
from ..messages import counted, listed
from .findings import Findings
from .hosts.entries import HostEntry
from .hosts.ranges import fold_numbers
from .node.gpu_slots import slots_near_gpus
from .node.granted import granted_cpus
from .node.hwloc import live_layout
from .node.inside import node_of, stated_layout
from .node.layout import Layout
from .node.slots import HostSlots, arrange_slots, bound_slots, cores_of, threads_of
from .options import MachineOptions
from .parts import CoresFrom

_Bindings = tuple[tuple[int, ...], ...]  # the OS CPUs of each process on a host


class RunningSlots:
    """Finds each host's slots, once per kind. Unless `pools` is None, ranks get new bindings."""

    def __init__(
        self,
        options: MachineOptions,
        layouts: Mapping[str, Layout],
        pools: Mapping[str, Collection[int]] | None,
    ) -> None:
        self._options, self._layouts, self._pools = options, layouts, pools
        self._alike: dict[tuple[object, ...], Layout] = {}
        self._stated: dict[tuple[str, Layout], Layout] = {}
        self._results: dict[tuple[object, ...], tuple[HostSlots, str | None]] = {}
        self._notes: dict[str, None] = {}
        self._hosts_by_warning: dict[str, list[str]] = defaultdict(list)

    def of(self, host: HostEntry, bindings: _Bindings) -> HostSlots:
        layout, cores_from = self._layout_of(host)
        pool = frozenset((self._pools or {}).get(host.name, ()))
        if (kind := (layout, cores_from, bindings, pool, host.grant)) not in self._results:
            self._notes[f"Inside a host: {layout.describe()}, {cores_from}."] = None
            # The affinity is that of whichever process looked, and says nothing of the others.
            whole = replace(layout, affinity=None)
            if self._pools is None:
                slots = bound_slots(whole, bindings, self._options.hardware_threads, cores_from)
            else:
                slots = self._rebind(host, whole, bindings, pool, cores_from)
            warning = _mismatch_warning(whole, bindings) if cores_from == "stated" else None
            self._results[kind] = slots, warning
        slots, warning = self._results[kind]
        if warning:
            self._hosts_by_warning[warning].append(host.name)
        return slots

    def report(self, findings: Findings) -> None:
        findings.notes += self._notes
        for warning, names in self._hosts_by_warning.items():
            findings.warnings.append(f"On {listed(names, 3)}, {warning}")

    @cached_property
    def _here(self) -> Layout:
        return live_layout()

    def _layout_of(self, host: HostEntry) -> tuple[Layout, CoresFrom]:
        seen = self._layouts.get(host.name) or self._here
        # Layouts compare by identity, so equal ones must become one to share their slots.
        facts = seen.cores, seen.source, seen.partial, seen.affinity, seen.devices
        seen = self._alike.setdefault(facts, seen)
        if (node := node_of(host, self._options.node)) is None:
            return seen, "detected" if host.name in self._layouts else "assumed"
        if (node, seen) not in self._stated:
            layout = stated_layout(node, seen)
            if host.name in self._layouts and not any(layout.devices):
                layout = replace(layout, devices=seen.devices)
            self._stated[node, seen] = layout
        return self._stated[node, seen], "stated"

    def _rebind(
        self,
        host: HostEntry,
        layout: Layout,
        bindings: _Bindings,
        pool: frozenset[int],
        cores_from: CoresFrom,
    ) -> HostSlots:
        if not pool:
            pool = frozenset().union(*bindings) if all(bindings) else layout.os_cpus
        if host.grant and not layout.partial:  # else a cgroup keeps the job to its cores
            pool &= granted_cpus(host.grant, layout) or frozenset()
        layout = replace(layout, affinity=pool)
        count, width = len(bindings), self._options.cores_per_rank
        threads = self._options.hardware_threads
        if count * width > (units := len(threads_of(layout) if threads else cores_of(layout))):
            raise InputError(
                f"{counted(count, 'rank')} of {counted(width, 'core')} do not fit on {host.name}, "
                f"where the job has {units:,}. Ask for less with --cores-per-rank."
            )
        slots = arrange_slots(layout, count, width, threads, cores_from)
        if not layout.devices.gpus:
            return slots
        order = slots_near_gpus(count, slots.slots, layout.devices.gpus)
        labels = tuple(slots.labels[i] for i in order)
        return replace(slots, slots=tuple(slots.slots[i] for i in order), labels=labels)


def _mismatch_warning(stated: Layout, bindings: _Bindings) -> str | None:
    if len(bindings) > len(stated.cores):
        cores = counted(len(stated.cores), "core")
        return f"{len(bindings):,} ranks share the {cores} of the stated node. Check --node."
    # A process that may run anywhere does not contradict a node that leaves out threads.
    if outside := [cpus for cpus in bindings if cpus and stated.os_cpus.isdisjoint(cpus)]:
        cpus = fold_numbers(set().union(*outside))
        return f"ranks run on CPUs {cpus}, which the stated node lacks. Check --node."
    return None
