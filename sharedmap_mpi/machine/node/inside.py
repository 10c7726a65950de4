"""Deciding what is inside each host: stated by the user, detected, assumed or unknown."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from ...errors import InputError, blaming
from ...files import FilePath
from ...limits import MAX_CPUS_PER_HOST
from ...messages import counted, listed, quoted
from ..findings import Findings
from ..hosts.entries import Grant, HostEntry
from ..hosts.names import is_this_host, short_name
from ..options import MachineOptions
from ..parts import CoresFrom
from ..shape_syntax import is_product, is_shape
from .granted import granted_cpus
from .hwloc import live_layout
from .hwloc_xml import read_hwloc_xml
from .layout import Layout
from .shapes import parse_shape
from .slots import HostSlots, arrange_slots, bound_slots, cores_of, threads_of, unknown_slots

_HINT = "Give --node 2x16 or --node FILE.xml"
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


class _HostKind(NamedTuple):
    """All that decides a host's slots, so that equal hosts are worked out once."""

    node: str | None
    local: bool
    slots: int | None
    exact: bool  # the slots are ranks, however wide
    cpus: int | None
    grant: Grant | None


class _SlotResult(NamedTuple):
    host_slots: HostSlots
    note: str
    warning: str | None = None


def slots_of_hosts(
    entries: Sequence[HostEntry], options: MachineOptions, findings: Findings
) -> list[HostSlots]:
    """The slots of each host. What was found and assumed is added to `findings`."""
    requests = [_host_kind(entry, options) for entry in entries]
    builder = _SlotBuilder(options, among_hosts=any(request.local for request in requests))
    results: dict[_HostKind, _SlotResult] = {}
    notes: dict[str, list[str]] = {}
    warnings: dict[str, list[str]] = {}
    for entry, request in zip(entries, requests, strict=True):
        if request not in results:
            results[request] = builder.build(request, entry)
        notes.setdefault(results[request].note, []).append(entry.name)
        if warning := results[request].warning:
            warnings.setdefault(warning, []).append(entry.name)
    for hosts_by_text, lines in ((notes, findings.notes), (warnings, findings.warnings)):
        for text, names in hosts_by_text.items():
            hosts = "each host" if len(names) == len(entries) > 1 else listed(names, 3)
            lines.append(f"Inside {hosts}: {text}")
    return [results[request].host_slots for request in requests]


def _host_kind(entry: HostEntry, options: MachineOptions) -> _HostKind:
    slots = options.ranks_per_host or entry.slots
    if entry.max_slots is not None and (slots or 0) > entry.max_slots:
        raise InputError(
            f"{entry.name} is to take {slots} ranks, but has max_slots={entry.max_slots}. "
            "Change one of the two.",
            entry.source or None,
            entry.line,
        )
    exact = entry.counts_ranks or options.ranks_per_host is not None
    node = node_of(entry, options.node)
    return _HostKind(node, is_this_host(entry.name), slots, exact, entry.cpus, entry.grant)


def node_of(entry: HostEntry, described: FilePath | None) -> str | None:
    """The description of a host's inside, looked up by name if a folder of files is given."""
    if (node := entry.node or described) is None:
        return None
    if is_shape(str(node)) or not os.path.isdir(node):
        return str(node)
    for stem in (entry.name, short_name(entry.name), "default"):
        if os.path.exists(path := os.path.join(node, f"{stem}.xml")):
            return path
    raise InputError(f"it has neither {entry.name}.xml nor default.xml. Add one of them.", node)


def stated_layout(node: str, sample: Layout) -> Layout:
    """Read a description. `2x16` takes its OS numbers from `sample` if that has the same shape."""
    if not is_shape(node):
        if not os.path.exists(node) and not node.endswith(".xml") and node != "-":
            raise InputError(
                f"the node {quoted(node)} is neither a file nor a shape. Name an hwloc XML file, "
                "or write it like 2x16, for 2 processors of 16 cores."
            )
        layout = read_hwloc_xml(node)
        return replace(layout, source=f"from {node}")
    layout = parse_shape(node)
    same_threads = len(layout.os_cpus) in (len(layout.cores), len(sample.os_cpus))
    if is_product(node) and layout.shape == sample.shape and same_threads and not sample.partial:
        pairs = zip(layout.cores, sample.cores, strict=True)
        cores = tuple(core._replace(os_cpus=real.os_cpus) for core, real in pairs)
        return Layout(cores, "as stated, with the CPU numbers of this host")
    return replace(layout, source="as stated")


def _is_mpi_rank() -> bool:
    """True if a rank variable is set and mpi4py is loaded; a job's shell has the variables too."""
    return "mpi4py.MPI" in sys.modules and any(name in os.environ for name in _RANK_VARIABLES)


class _SlotBuilder:
    """Finds slots for each kind of host. `among_hosts`: the job has this host, too."""

    def __init__(self, options: MachineOptions, *, among_hosts: bool) -> None:
        self._width = options.cores_per_rank
        self._hardware_threads = options.hardware_threads
        self._unit = "hardware thread" if options.hardware_threads else "core"
        self._among_hosts = among_hosts
        self._stated: dict[str, Layout] = {}

    @cached_property
    def _here(self) -> Layout:
        # A rank is bound to its own cores, which says nothing of what the job may use.
        layout = live_layout()
        return replace(layout, affinity=None) if _is_mpi_rank() else layout

    def build(self, request: _HostKind, entry: HostEntry) -> _SlotResult:
        if request.node is not None and request.node not in self._stated:
            with blaming(entry.source) if entry.node else contextlib.nullcontext():
                self._stated[request.node] = stated_layout(request.node, self._here)
        if request.grant and not (request.local and self._here.partial):
            return self._granted(request, request.grant, entry)
        if request.local and (request.node is None or self._here.confined):
            return self._detect(request)
        if request.node is None:
            return self._assume(request)
        layout = self._stated[request.node]
        if request.cpus is not None and request.cpus < len(layout.cores) and not request.local:
            return self._unknown(request, "the job has only some of the cores")
        if not self._fits(request, layout):
            raise self._too_small(request, layout, entry)
        return self._arrange(request, layout, "stated", f"{layout.describe()}, {layout.source}.")

    def _granted(self, request: _HostKind, grant: Grant, entry: HostEntry) -> _SlotResult:
        """Slots on the granted cores. Raise if those are not found, as others may be in use."""
        cores_from: CoresFrom = "detected" if request.local else "assumed"
        layout, source = self._here, "this host"
        if request.node is not None:
            layout, cores_from, source = self._stated[request.node], "stated", request.node
        cpus = None if layout.partial else granted_cpus(grant, layout)
        if cpus is None:
            raise InputError(
                f"the cores that the job was granted on {entry.name} cannot be found in {source}. "
                f"{_HINT} to describe that host."
            )
        layout = replace(layout, affinity=cpus)
        note = f"the {counted(self._units(layout), self._unit)} granted to the job"
        note += f", out of {layout.describe()}, {cores_from}."
        if self._width == 1 and grant.tasks and request.slots in (None, len(grant.tasks)):
            slots = bound_slots(layout, grant.tasks, self._hardware_threads, cores_from)
            return _SlotResult(slots, note)
        return self._arrange(request, layout, cores_from, note)

    def _detect(self, request: _HostKind) -> _SlotResult:
        here = self._here
        if not here.confined:
            return self._arrange(request, here, "detected", f"{here.describe()}, detected.")
        allowed = counted(self._units(here), self._unit)
        overruled = " in place of the stated node" if request.node else ""
        note = f"the {allowed} that this job's cgroup or affinity allows, detected{overruled}."
        if self._fits(request, here):
            return self._arrange(request, here, "detected", note)
        # The launcher may be able to reach more cores than we are, so sharing ours could harm.
        result = self._arrange(request._replace(slots=None), here, "detected", note)
        kept = counted(len(result.host_slots.slots), "slot")
        return result._replace(warning=f"the job may use only {allowed}, which leaves {kept}.")

    def _assume(self, request: _HostKind) -> _SlotResult:
        here = self._here
        threads = len(here.os_cpus)
        # Half of a host with two threads in each core looks like all the cores of one.
        whole = (None, threads, len(here.cores)) if self._among_hosts else (None, threads)
        if here.confined:
            return self._unknown(request, "only a part of this host can be seen")
        if request.cpus not in whole:
            return self._unknown(request, f"the job's CPUs are not like the {threads} here")
        needed = max(self._count(request, here) * self._width, request.slots or 0)
        if needed > self._units(here) and needed != threads:
            cores = counted(self._units(here), self._unit)
            return self._unknown(request, f"this host has only {cores}")
        note = f"{here.describe()}, assumed to be like this host. {_HINT} if not."
        return self._arrange(request, here, "assumed", note)

    def _unknown(self, request: _HostKind, reason: str) -> _SlotResult:
        slots = request.slots or request.cpus or self._units(replace(self._here, affinity=None))
        count = slots if request.exact else max(slots // self._width, 1)
        if count * self._width > MAX_CPUS_PER_HOST:
            raise InputError(
                f"{count:,} ranks of {self._width:,} cores do not fit on a host. Ask for fewer."
            )
        guess = counted(count * self._width, self._unit)
        hint = "" if request.node else f" {_HINT} to place ranks inside hosts too."
        note = f"not known, as {reason}; one processor of {guess} is assumed.{hint}"
        return _SlotResult(unknown_slots(count, self._width), note)

    def _arrange(
        self, request: _HostKind, layout: Layout, cores_from: CoresFrom, note: str
    ) -> _SlotResult:
        count, units = self._count(request, layout), self._units(layout)
        host_slots = arrange_slots(layout, count, self._width, self._hardware_threads, cores_from)
        if count * self._width <= units:
            return _SlotResult(host_slots, note)
        warning = (
            f"{self._slots_text(count)} must share {counted(units, self._unit)}. "
            "A lower --ranks-per-host avoids that."
        )
        return _SlotResult(host_slots, note, warning)

    def _units(self, layout: Layout) -> int:
        return len(threads_of(layout) if self._hardware_threads else cores_of(layout))

    def _count(self, request: _HostKind, layout: Layout) -> int:
        """The number of ranks. Each uses several slots if it is wide, unless slots count ranks."""
        fit = max(self._units(layout) // self._width, 1)
        if request.slots is None:
            return fit
        return request.slots if request.exact or self._width == 1 else min(request.slots, fit)

    def _fits(self, request: _HostKind, layout: Layout) -> bool:
        """True if the ranks fit the hardware threads, and no rank is wider than the host."""
        needed = self._count(request, layout) * self._width
        return needed <= len(threads_of(layout)) and self._width <= self._units(layout)

    def _slots_text(self, count: int) -> str:
        width = f" of {counted(self._width, self._unit)}" if self._width > 1 else ""
        return counted(count, "slot") + width

    def _too_small(self, request: _HostKind, layout: Layout, entry: HostEntry) -> InputError:
        slots = self._slots_text(self._count(request, layout))
        return InputError(
            f"{entry.name} is to hold {slots}, but the node "
            f"{request.node} has only {counted(self._units(layout), self._unit)}. "
            "Correct --node, or ask for less with --ranks-per-host or --cores-per-rank.",
            entry.source if entry.line else None,
            entry.line,
        )
