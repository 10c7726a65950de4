"""Machines for jobs that are not surveyed: all of each host, or as much as the ranks fill."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..machine.options import MachineOptions

TYPE_CHECKING = False  # the registry loads this module, and must not load numpy
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..machine.model import Machine
    from ..mapping.placement import Placement


def fill(quotas: Sequence[int], ranks: int) -> list[int]:
    """The ranks of each host, if each takes its quota in turn while ranks are left."""
    one_round = (host for host, quota in enumerate(quotas) for _ in range(quota))
    counts = Counter(itertools.islice(itertools.cycle(one_round), ranks))
    return [counts[host] for host in range(len(quotas))]


def whole_hosts(entries: Sequence[HostEntry], options: MachineOptions) -> Machine:
    """The hosts with a slot on every core that they are known or assumed to have."""
    from ..machine.model import build_machine

    unlimited = [replace(e, slots=None, max_slots=None, counts_ranks=False) for e in entries]
    return build_machine(unlimited, replace(options, cores_per_rank=1, ranks_per_host=None))


def keep_slots(machine: Machine, counts: Sequence[int]) -> Machine:
    """Leave each host its first `count` slots. If it has fewer, ranks share them evenly."""
    import numpy as np

    hosts, pes, first = [], [], 0
    for host, count in zip(machine.hosts, counts, strict=True):
        picks = [rank * min(host.slots, count) // count for rank in range(count)]
        hosts += (
            [replace(host, slot_table=tuple(host.slot_table[slot] for slot in picks))]
            if picks
            else []
        )
        pes += [first + slot for slot in picks]
        first += host.slots
    groups = [np.unique(level[pes], return_inverse=True)[1] for level in machine.groups]
    sizes = [host.slots for host in hosts]
    return replace(
        machine,
        hosts=tuple(hosts),
        groups=np.array(groups, np.int32),
        host_of=np.repeat(np.arange(len(hosts), dtype=np.int32), sizes),
        slot_of=np.concatenate([np.arange(size, dtype=np.int32) for size in sizes]),
    )


def shares_cores(placement: Placement) -> bool:
    places = map(placement.machine.locate, placement.pe.tolist())
    cores = [(host.name, core) for host, slot in places for core in slot.logical_cores]
    return len(set(cores)) < len(cores)
