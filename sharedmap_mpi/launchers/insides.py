"""How many cores and processors hosts have. numpy loads only when a command depends on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ..machine.hosts.hostfile import HostEntry
from ..machine.options import MachineOptions


def count_cores(entries: Sequence[HostEntry], options: MachineOptions) -> list[int]:
    from .slots import likely_cores, whole_hosts

    return list(map(likely_cores, entries, whole_hosts(entries, options).hosts))


def count_processors(entries: Sequence[HostEntry], options: MachineOptions) -> list[int]:
    from ..machine.model import processor_of_each_pe
    from .slots import whole_hosts

    machine = whole_hosts(entries, options)
    pairs = set(zip(machine.host_of.tolist(), processor_of_each_pe(machine).tolist(), strict=True))
    counts = Counter(host for host, _ in pairs)
    return [counts[host] for host in range(len(entries))]
