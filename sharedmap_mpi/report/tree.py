"""A machine as a tree in the terminal, and as the facts of `topology --json`."""

from __future__ import annotations

import itertools
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from ..machine.hosts.ranges import fold, fold_numbers
from ..machine.levels import NVLINK
from ..machine.model import Machine, group_counts
from ..machine.parts import Host
from ..messages import counted, printable, show
from .devices import device_facts, device_rows

_GUIDES = ("├── ", "└── ", "│   ")
_ASCII_GUIDES = ("|-- ", "`-- ", "|   ")


@dataclass
class _Branch:
    label: str
    detail: str
    children: list[_Branch] = field(default_factory=list)


def machine_facts(machine: Machine) -> dict[str, object]:
    hosts = [
        {
            "name": host.name,
            "slots": host.slots,
            "path": [group for group in host.path if group],
            "cores_from": host.cores_from,
            **device_facts(host),
        }
        for host in machine.hosts
    ]
    levels = [
        {**asdict(level), "groups": count}
        for level, count in zip(machine.levels, group_counts(machine), strict=True)
    ]
    return {
        "hosts": hosts,
        "levels": levels,
        "pes": machine.size,
        "notes": list(machine.notes),
        "warnings": list(machine.warnings),
    }


def print_tree(machine: Machine) -> None:
    """Draw on standard output: in colour on a terminal, plain when piped or under NO_COLOR."""
    root = _host_tree(machine) if machine.hosts else _regular_tree(machine)
    guides = _GUIDES if "utf" in (sys.stdout.encoding or "").lower() else _ASCII_GUIDES
    rows = list(_rows(root, guides))
    if sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
        _print_in_colour(rows)
    else:
        print("\n".join(f"{guide}{branch.label}  {branch.detail}" for guide, branch in rows))
    distances = ", ".join(f"{level.name} {level.distance:g}" for level in machine.levels)
    print(f"\nDistance inside each: {distances}", flush=True)


def print_findings(machine: Machine) -> None:
    """Say on standard error where the machine's description came from."""
    for line in (*machine.notes, *(f"warning: {warning}" for warning in machine.warnings)):
        show(line)


def _print_in_colour(rows: Sequence[tuple[str, _Branch]]) -> None:
    from rich.console import Console
    from rich.text import Text

    console = Console(soft_wrap=True)
    for guide, branch in rows:
        label = (branch.label, "bold" if branch.children else "cyan")
        console.print(Text.assemble((guide, "dim"), label, "  ", (branch.detail, "dim")))


def _rows(
    branch: _Branch, guides: Sequence[str], guide: str = "", indent: str = ""
) -> Iterator[tuple[str, _Branch]]:
    fork, corner, stem = guides
    yield guide, branch
    for child in branch.children:
        last = child is branch.children[-1]
        own, below = (corner, "    ") if last else (fork, stem)
        yield from _rows(child, guides, indent + own, indent + below)


def _regular_tree(machine: Machine) -> _Branch:
    """The tree of a regular hierarchy, with one branch for all the groups of a level."""
    counts = group_counts(machine)
    children: list[_Branch] = []
    for level, (count, parents) in zip(
        machine.levels, itertools.pairwise([*counts, 1]), strict=True
    ):
        each = " each" if count > parents else ""
        size = counted(machine.size // count, "core") + each
        children = [_Branch(counted(count // parents, level.name), size, children)]
    return children[0]


def _host_tree(machine: Machine) -> _Branch:
    names = [level.name for level in machine.levels]
    _, first_pes = np.unique(machine.groups[names.index("processor")], return_index=True)
    processors = np.bincount(machine.host_of[first_pes]).tolist()
    # Hosts that are alike share their slots, so each kind is described once.
    kinds = {
        id(host.slot_table): (host, n) for host, n in zip(machine.hosts, processors, strict=True)
    }
    insides = {key: _describe_inside(host, count) for key, (host, count) in kinds.items()}
    above = names[names.index("node") + 1 : -1]
    return _group(names[-1], machine.hosts, above[::-1], 0, insides)


def _group(
    label: str, hosts: Sequence[Host], levels: Sequence[str], depth: int, insides: dict[int, str]
) -> _Branch:
    slots = sum(host.slots for host in hosts)
    branch = _Branch(label, f"{counted(len(hosts), 'host')}, {counted(slots, 'slot')}")
    if depth < len(levels):
        members = defaultdict(list)
        for host in hosts:
            members[host.path[depth] if host.path else ""].append(host)
        for name, group in members.items():
            unnamed = "(none)" if levels[depth] == NVLINK else "(unknown)"
            title = f"{levels[depth]} {printable(name) or unnamed}"
            branch.children.append(_group(title, group, levels, depth + 1, insides))
    else:
        kinds = defaultdict(list)
        for host in hosts:
            kinds[insides[id(host.slot_table)], host.gpus, host.nics].append(host)
        for (inside, *_), group in kinds.items():
            names = fold(host.name for host in group)
            detail = inside if len(group) == 1 else f"each {inside}"
            branch.children.append(_Branch(names, detail, _devices(group[0])))
    return branch


def _devices(host: Host) -> list[_Branch]:
    return [
        _Branch(label, f"near CPUs {cpus or '(unknown)'}{f', NIC {nics}' if nics else ''}")
        for label, cpus, nics in device_rows(host)
    ]


def _describe_inside(host: Host, processors: int) -> str:
    slots = counted(host.slots, "slot")
    if host.cores_from == "unknown":
        return f"{slots}, cores unknown"
    cores = fold_numbers(core for slot in host.slot_table for core in slot.logical_cores)
    width = len(host.slot_table[0].logical_cores)
    wide = f" of {width}" if width > 1 else ""
    assumed = " (assumed)" if host.cores_from == "assumed" else ""
    noun = "core" if cores.isdigit() else "cores"
    return f"{slots}{wide} on {noun} {cores} in {counted(processors, 'processor')}{assumed}"
