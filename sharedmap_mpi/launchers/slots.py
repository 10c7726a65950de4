"""From a `DefaultOrder` to a machine with one PE for each rank, and the ranks' default PEs."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import NotPlaced
from ..machine.hosts.hostfile import HostEntry
from ..machine.model import Machine, build_machine, processor_of_each_pe
from ..machine.options import MachineOptions
from ..machine.parts import Host
from .launcher import Command
from .request import CoreOrder, DefaultOrder

_NARROW = "Each rank is bound to one core. If it runs threads, give --cores-per-rank."


def default_slots(
    request: DefaultOrder, command: Command, options: MachineOptions
) -> tuple[Machine, NDArray[np.int32]]:
    """Return the machine that keeps the user's ranks per host, and each rank's default PE."""
    used, host_of_rank = np.unique(request.host_of_rank, return_inverse=True)
    entries = [request.hosts[index] for index in used]
    counts = np.bincount(host_of_rank).tolist()
    options = replace(options, hardware_threads=request.hardware_threads, ranks_per_host=None)
    whole = whole_hosts(entries, options).hosts
    width = request.cores_per_rank or _implied_width(request, command, whole, counts)

    sized = [
        replace(entry, slots=_slots_to_build(entry, host, count, width, request), counts_ranks=True)
        for entry, host, count in zip(entries, whole, counts, strict=True)
    ]
    machine = keep_slots(build_machine(sized, replace(options, cores_per_rank=width)), counts)
    if request.cores_per_rank is None and width == 1 < _room(whole, counts):
        machine = replace(machine, notes=(*machine.notes, _NARROW))
    default = np.empty(len(host_of_rank), np.int32)
    default[np.argsort(host_of_rank, kind="stable")] = _filling_order(machine, request.core_order)
    return machine, default


def whole_hosts(entries: Sequence[HostEntry], options: MachineOptions) -> Machine:
    """The hosts with a slot on every core that they are known or assumed to have."""
    unlimited = [replace(e, slots=None, max_slots=None, counts_ranks=False) for e in entries]
    return build_machine(unlimited, replace(options, cores_per_rank=1, ranks_per_host=None))


def keep_slots(machine: Machine, counts: Sequence[int]) -> Machine:
    """Leave each host its first `count` slots. If it has fewer, ranks share them evenly."""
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


def likely_cores(entry: HostEntry, whole: Host) -> int:
    """Where a host's inside is only assumed, its slots are the better guess if they are more."""
    return whole.slots if _is_certain(whole) else max(whole.slots, entry.cpus or entry.slots or 0)


def _is_certain(host: Host) -> bool:
    return host.cores_from in ("stated", "detected")


def _room(hosts: Sequence[Host], counts: Sequence[int]) -> int:
    """The most cores that every rank can have."""
    return max(min(host.slots // count for host, count in zip(hosts, counts, strict=True)), 1)


def _implied_width(
    request: DefaultOrder, command: Command, hosts: Sequence[Host], counts: Sequence[int]
) -> int:
    """Leave a threaded program the cores that it would have had, as far as there are any."""
    room = _room(hosts, counts)
    variables = {**command.environment, **command.exports}
    threads = variables.get("OMP_NUM_THREADS") or variables.get("SLURM_CPUS_PER_TASK", "")
    with contextlib.suppress(ValueError):
        return max(min(int(threads.partition(",")[0]), room), 1)
    return room if request.shares_host else 1


def _slots_to_build(
    entry: HostEntry, host: Host, count: int, width: int, request: DefaultOrder
) -> int:
    fitting = host.slots // width
    if count <= fitting:
        return fitting if request.core_order is CoreOrder.PACKED else count
    fitting = likely_cores(entry, host) // width
    if count <= fitting or (width > 1 and not _is_certain(host)):
        return count
    if width > 1:
        raise NotPlaced(
            f"{count} ranks of {width} cores do not fit on {host.name}, which has {host.slots}"
        )
    return fitting


def _filling_order(machine: Machine, core_order: CoreOrder) -> NDArray[np.intp]:
    """All PEs, host after host, in the order in which the launcher would hand them out."""
    if core_order is not CoreOrder.ALTERNATE:
        return np.arange(machine.size)
    taken: Counter[int] = Counter()
    turn = []
    for processor in processor_of_each_pe(machine).tolist():
        turn.append(taken[processor])
        taken[processor] += 1
    return np.lexsort((np.array(turn), machine.host_of))
