"""Joining the inside of each host and the groups above it into one `Machine`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .findings import Findings
from .hosts.entries import HostEntry
from .levels import (
    NVLINK,
    Level,
    distance_warnings,
    host_levels,
    network_levels,
    parse_distance,
    split_numbers,
    with_distances,
)
from .network.address import Address
from .network.find import find_network
from .network.groups import Network
from .node.slots import TIERS, HostSlots
from .options import MachineOptions
from .parts import Host, MachineParts, check_size

Numbers = NDArray[np.int32]


def assemble(
    entries: Sequence[HostEntry],
    hosts_slots: Sequence[HostSlots],
    options: MachineOptions,
    findings: Findings,
    addresses: Mapping[str, Address],
) -> MachineParts:
    """The machine whose PEs are the slots of these hosts, host after host."""
    sizes = np.array([len(host_slots.slots) for host_slots in hosts_slots])
    check_size(int(sizes.sum()))
    network = find_network(entries, options, findings, addresses)
    parts = _parts(hosts_slots)
    levels = levels_of(parts, network, options.distance, findings)
    host_of = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    slot_of = np.arange(len(host_of), dtype=np.int32) - _starts(sizes)[host_of]
    tiers = ("processor", *parts)
    inside = [
        _groups_inside(hosts_slots, tiers[:n], host_of, slot_of) for n in range(len(tiers), 0, -1)
    ]
    above = groups_above(network)[:, host_of]
    uplinks = network.uplinks or [()] * len(entries)
    hosts = tuple(
        Host(
            *(entry.name, own.slots, path, own.cores_from, entry.user, *own.devices),
            *(entry.extras, network.bandwidth, bounds),
        )
        for entry, own, path, bounds in zip(
            entries, hosts_slots, network.paths, uplinks, strict=True
        )
    )
    groups = np.array([*inside, host_of, *above], np.int32)
    notes, warnings = tuple(findings.notes), tuple(findings.warnings)
    return MachineParts(levels, groups, hosts, host_of, slot_of, notes, warnings)


def levels_of(
    parts: Sequence[str],
    network: Network,
    distance: str | Sequence[float] | None,
    findings: Findings,
) -> tuple[Level, ...]:
    """All levels, innermost first, for processors that hold `parts`, outermost first."""
    found = [*host_levels(parts[::-1]), *network_levels(network.levels, network.distances)]
    distance = _without_spare_distances(distance, len(found) - len(parts), findings)
    levels = with_distances(found, distance, findings.notes)
    findings.warnings += distance_warnings(levels)
    return levels


def groups_above(network: Network) -> Numbers:
    """[level, host], from the groups just above the hosts to the whole machine."""
    depth = len(network.levels)
    keys: list[tuple[Hashable, ...]] = [path or ("",) * depth for path in network.paths]
    if network.levels[-1:] == (NVLINK,):  # hosts in no domain do not make one together
        keys = [(*key[:-1], key[-1] or host) for host, key in enumerate(keys)]
    return np.array([numbered_keys(key[:n] for key in keys) for n in range(depth, -1, -1)])


def _parts(hosts_slots: Sequence[HostSlots]) -> tuple[str, ...]:
    """The tiers inside a processor that matter on any host, outermost first."""
    kinds = sorted(dict.fromkeys(host.parts for host in hosts_slots), key=len, reverse=True)
    parts = dict.fromkeys(part for kind in kinds for part in kind)
    return tuple(sorted(parts, key=lambda part: part == "core"))


def _groups_inside(
    hosts_slots: Sequence[HostSlots], tiers: Sequence[str], host_of: Numbers, slot_of: Numbers
) -> Numbers:
    """Number the groups of PEs that share a host and all of `tiers`."""
    columns = [TIERS.index(tier) for tier in tiers]
    kind_of_host = numbered_keys(hosts_slots)
    tables = [
        numbered_keys(tuple(label[column] for column in columns) for label in host_slots.labels)
        for host_slots in dict.fromkeys(hosts_slots)
    ]
    first_group = _starts(np.array([table.max() + 1 for table in tables])[kind_of_host])
    first_row = _starts(np.array([len(table) for table in tables]))[kind_of_host]
    groups: Numbers = first_group[host_of] + np.concatenate(tables)[first_row[host_of] + slot_of]
    return groups


def numbered_keys(keys: Iterable[Hashable]) -> Numbers:
    """Replace each key by a number, given out in order of first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)


def _starts(sizes: Numbers) -> Numbers:
    return (np.cumsum(sizes) - sizes).astype(np.int32)


def _without_spare_distances(
    distance: str | Sequence[float] | None, levels: int, findings: Findings
) -> str | Sequence[float] | None:
    """Drop distances beyond `levels`, with a warning: one list must serve jobs of any size."""
    if distance is None or "=" in str(distance) or len(split_numbers(distance)) <= levels:
        return distance
    lengths = [parse_distance(text) for text in split_numbers(distance)]
    spare = ":".join(f"{length:g}" for length in lengths[levels:])
    findings.warnings.append(
        f"These hosts span {levels} levels, so the distance {spare} is unused."
    )
    return lengths[:levels]
