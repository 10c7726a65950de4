"""The inside of one host: its cores, and the processors, memory and caches that they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...messages import counted
from ..devices import Devices

CpuSet = frozenset[int]
DOMAINS = ("processor", "NUMA", "L3")


class Core(NamedTuple):
    os_cpus: tuple[int, ...]  # its hardware threads
    domains: tuple[int, ...]  # a label for each of DOMAINS, equal for the cores that share it


@dataclass(frozen=True, eq=False)
class Layout:
    """A host's cores. Their position here is hwloc's logical number, which Open MPI goes by.

    As in hwloc, offline cores and those outside the cgroup are left out and take no number.
    """

    cores: tuple[Core, ...]
    source: str = ""
    partial: bool = False  # a cgroup hides some of the host
    affinity: CpuSet | None = None  # the CPUs that we are bound to, if not all of them
    devices: Devices = Devices()  # noqa: RUF009

    @property
    def confined(self) -> bool:
        return self.partial or self.affinity is not None

    @cached_property
    def os_cpus(self) -> CpuSet:
        return frozenset(cpu for core in self.cores for cpu in core.os_cpus)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of cores in each processor."""
        return tuple(Counter(core.domains[0] for core in self.cores).values())

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The domains that cut processors into groups of cores, outermost first."""
        parts: list[str] = []
        for domain in sorted(DOMAINS[1:], key=lambda domain: self._count("processor", domain)):
            groups = self._count("processor", *parts, domain)
            if self._count("processor", *parts) < groups < len(self.cores):
                parts.append(domain)
        return tuple(parts)

    def _count(self, *domains: str) -> int:
        """Into how many groups these domains, taken together, cut the host."""
        columns = [DOMAINS.index(domain) for domain in domains]
        return len({tuple(core.domains[i] for i in columns) for core in self.cores})

    def describe(self) -> str:
        processors = counted(len(self.shape), "processor")
        if len(set(self.shape)) == 1:
            parts = [f"{processors} of {counted(self.shape[0], 'core')}"]
        else:
            parts = [f"{len(self.cores)} cores in {processors}"]
        for domain, noun in (("NUMA", "NUMA domain"), ("L3", "L3 cache")):
            if self._count(domain) > len(self.shape):
                parts.append(counted(self._count(domain), noun))
        if len(self.os_cpus) > len(self.cores):
            parts.append(counted(len(self.os_cpus), "hardware thread"))
        for devices, noun in zip(self.devices, ("GPU", "NIC"), strict=True):
            if devices:
                parts.append(counted(len(devices), noun))
        return ", ".join(parts)


def label_cores(
    cores: Iterable[Sequence[int]],
    groups: Mapping[str, Collection[CpuSet]],
    allowed: Collection[int] | None = None,
) -> tuple[Core, ...]:
    """Give each core its domains, which `groups` lists by name, and drop what is not allowed."""
    labels = [_label_of_cpu(groups.get(domain, ())) for domain in DOMAINS]
    usable = (tuple(cpu for cpu in cpus if allowed is None or cpu in allowed) for cpus in cores)
    return tuple(
        Core(cpus, tuple(label.get(cpus[0], -1) for label in labels)) for cpus in usable if cpus
    )


def _label_of_cpu(groups: Collection[CpuSet]) -> dict[int, int]:
    """Map each CPU to its group's number. Where groups overlap, the smallest wins."""
    largest_first = sorted(groups, key=lambda group: (-len(group), min(group, default=0)))
    return {cpu: label for label, group in enumerate(largest_first) for cpu in group}


def in_logical_order(cores: Iterable[CpuSet], groups: Iterable[CpuSet]) -> list[list[int]]:
    """Order cores as hwloc does: depth first, with siblings sorted by their lowest OS number."""
    cores = list(cores)
    route: dict[int, list[int]] = {cpu: [] for core in cores for cpu in core}
    for group in sorted({*groups, *cores} - {frozenset()}, key=len, reverse=True):
        lowest = min(group)
        for cpu in group & route.keys():
            route[cpu].append(lowest)
    return sorted((sorted(core) for core in cores), key=lambda cpus: route[cpus[0]])
