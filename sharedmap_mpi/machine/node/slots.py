"""Sharing a host's cores out among its ranks."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..devices import Device, Devices
from ..parts import CoresFrom, Slot
from .layout import DOMAINS, Layout

TIERS = (*DOMAINS, "core")


class Unit(NamedTuple):
    """What a slot is made of: a core, or one of its hardware threads."""

    logical: int
    os_cpus: tuple[int, ...]
    labels: tuple[int, ...]  # for each of TIERS


@dataclass(frozen=True, eq=False)
class HostSlots:
    """The slots of a host, and where in it they lie. Hosts that are alike share one."""

    slots: tuple[Slot, ...]
    labels: tuple[tuple[int, ...], ...]  # [slot][tier]
    parts: tuple[str, ...]  # the tiers that matter inside a processor, outermost first
    cores_from: CoresFrom
    devices: Devices = Devices()  # noqa: RUF009


def cores_of(layout: Layout) -> list[Unit]:
    """The cores that the affinity allows. Those that it forbids keep their logical numbers."""
    units = (
        Unit(logical, _allowed(core.os_cpus, layout), (*core.domains, logical))
        for logical, core in enumerate(layout.cores)
    )
    return [unit for unit in units if unit.os_cpus]


def threads_of(layout: Layout) -> list[Unit]:
    """The hardware threads that the affinity allows, under logical numbers of their own."""
    threads = (
        (cpu, (*core.domains, logical))
        for logical, core in enumerate(layout.cores)
        for cpu in core.os_cpus
    )
    return [
        Unit(logical, (cpu,), labels)
        for logical, (cpu, labels) in enumerate(threads)
        if _allowed((cpu,), layout)
    ]


def _allowed(cpus: tuple[int, ...], layout: Layout) -> tuple[int, ...]:
    affinity = layout.affinity
    return cpus if affinity is None else tuple(cpu for cpu in cpus if cpu in affinity)


def arrange_slots(
    layout: Layout, count: int, width: int, hardware_threads: bool, cores_from: CoresFrom
) -> HostSlots:
    """Spread `count` slots of `width` neighbouring cores each over a host, near its GPUs if any.

    Slots share cores only where they must: first a hardware thread each, then even those.
    """
    units = threads_of(layout) if hardware_threads else cores_of(layout)
    if count * width > len(units) and not hardware_threads:
        units = [thread._replace(logical=thread.labels[-1]) for thread in threads_of(layout)]
    width = min(width, len(units))
    tiers = [TIERS.index(tier) for tier in ("processor", *layout.parts, "core")]
    distinct = min(count, len(units) // width)
    if layout.devices.gpus and distinct * width < len(units):
        chosen = sorted(_near_gpus(units, distinct, width, tiers, layout.devices.gpus))
    else:
        chosen = sorted(_spread(units, distinct, width, tiers))
    groups = [chosen[i * len(chosen) // count] for i in range(count)]
    labels = tuple(group[0].labels for group in groups)
    slots = tuple(map(_slot, groups))
    return HostSlots(slots, labels, _parts(layout, labels), cores_from, layout.devices)


def unknown_slots(count: int, width: int) -> HostSlots:
    """Slots on a host of which only the size is known."""
    slots = tuple(Slot(tuple(range(i * width, (i + 1) * width)), ()) for i in range(count))
    return HostSlots(slots, tuple((0, 0, 0, i) for i in range(count)), (), "unknown")


def bound_slots(
    layout: Layout,
    bindings: Sequence[Collection[int]],
    hardware_threads: bool,
    cores_from: CoresFrom,
) -> HostSlots:
    """The slots of running ranks. Those that span several domains count as one more domain."""
    thread_of = {thread.os_cpus[0]: thread for thread in threads_of(layout)}
    found: dict[tuple[int, ...], tuple[Slot, list[set[int]]]] = {}
    slots, labels = [], []
    for index, cpus in enumerate(map(tuple, bindings)):
        if cpus not in found:
            threads = [thread_of[c] for c in cpus if c in thread_of] or list(thread_of.values())
            logical = {t.logical if hardware_threads else t.labels[-1] for t in threads}
            spanned = [set(tier) for tier in zip(*(t.labels for t in threads), strict=True)]
            found[cpus] = Slot(tuple(sorted(logical)), tuple(sorted(cpus))), spanned
        slot, (*domains, cores) = found[cpus]
        slots.append(slot)
        # Ranks bound to several cores do not share one.
        labels.append((*(_only(domain, -2) for domain in domains), _only(cores, -1 - index)))
    parts = _parts(layout, labels)
    return HostSlots(tuple(slots), tuple(labels), parts, cores_from, layout.devices)


def _only(values: set[int], otherwise: int) -> int:
    return min(values) if len(values) == 1 else otherwise


def _parts(layout: Layout, labels: Sequence[tuple[int, ...]]) -> tuple[str, ...]:
    shared = len({label[-1] for label in labels}) < len(labels)
    return (*layout.parts, "core") if shared else layout.parts


def _slot(units: Sequence[Unit]) -> Slot:
    return Slot(
        tuple(dict.fromkeys(unit.logical for unit in units)),
        tuple(sorted(cpu for unit in units for cpu in unit.os_cpus)),
    )


def _spread(units: list[Unit], count: int, width: int, tiers: Sequence[int]) -> list[list[Unit]]:
    """Share the slots among the groups of the first tier by their size, and so on inwards."""
    if not tiers or not count:
        return [units[i * width : (i + 1) * width] for i in range(count)]
    groups = defaultdict(list)
    for unit in units:
        groups[unit.labels[tiers[0]]].append(unit)
    room = {label: len(group) // width for label, group in groups.items()}
    if sum(room.values()) < count:
        return _pack(list(groups.values()), count, width)
    turns = [(taken / size, label) for label, size in room.items() for taken in range(size)]
    turns.sort(key=lambda turn: turn[0])
    shares = Counter(label for _, label in turns[:count])
    inner = (_spread(groups[label], share, width, tiers[1:]) for label, share in shares.items())
    return list(itertools.chain(*inner))


def _near_gpus(
    units: list[Unit], count: int, width: int, tiers: Sequence[int], gpus: Sequence[Device]
) -> list[list[Unit]]:
    """Choose cores for the ranks of each GPU in turn: those near it, then the next nearest."""
    wanted = Counter(frozenset(gpus[rank % len(gpus)].os_cpus) for rank in range(count))
    near = {cpus: [unit for unit in units if unit.os_cpus[0] in cpus] for cpus in wanted}
    free = dict.fromkeys(units)
    slots: list[list[Unit]] = []

    def take(more: list[list[Unit]]) -> None:
        slots.extend(more)
        for unit in itertools.chain(*more):
            del free[unit]

    for cpus in sorted(wanted, key=len):
        own = [unit for unit in near[cpus] if unit in free]
        fitting = min(wanted[cpus], len(own) // width)
        take(_spread(own, fitting, width, tiers))
        wanted[cpus] -= fitting
    claimed = set(itertools.chain(*near.values()))
    for cpus in wanted.elements():
        home = (near[cpus] or units)[0]
        distance = {
            unit: (
                unit.os_cpus[0] not in cpus,
                unit in claimed,
                *(unit.labels[tier] != home.labels[tier] for tier in tiers),
            )
            for unit in free
        }
        take([sorted(sorted(free, key=distance.__getitem__)[:width])])
    return slots


def _pack(groups: list[list[Unit]], count: int, width: int) -> list[list[Unit]]:
    """Cut slots that may span two groups, skipping spare units where that avoids it."""
    spare = sum(map(len, groups)) - count * width
    row: list[Unit] = []
    for group in groups:
        if len(group) >= width and 0 < (overhang := len(row) % width) <= spare:
            spare -= overhang
            del row[-overhang:]
        row += group
    return [row[i * width : (i + 1) * width] for i in range(count)]
