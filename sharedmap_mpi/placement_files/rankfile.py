"""Open MPI's rankfile: a line `rank R=HOST slot=CORES` for each rank."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, blaming
from ..files import FilePath, read_text, write_text
from ..machine.hosts.hostfile import read_host_lines
from ..machine.hosts.ranges import fold_numbers
from ..machine.model import Machine, processor_of_each_pe
from ..machine.node.layout import Layout
from ..mapping.placement import Placement
from ..messages import quoted
from .hosts import HostFinder
from .lines import Lines, content_lines
from .rankfile_lines import rankfile_lines

_LINE = re.compile(
    r"rank\s+(?P<rank>[0-9]{1,18})\s*=\s*(?:[^\s@]+@)?(?P<host>[^\s@]+)"
    r"\s+slots?\s*=\s*(?P<slot>\S.*)",
    re.IGNORECASE,
)
_CORES = r"[0-9]{1,9}(?:-[0-9]{1,9})?(?:,[0-9]{1,9}(?:-[0-9]{1,9})?)*"
_SLOT = re.compile(rf"(?:(?P<socket>[0-9]{{1,9}}):)?(?P<cores>{_CORES}|(?<=:)\*)")

_Part = tuple[int | None, list[range] | None]  # a socket, if named; its cores, unless it is all


def rankfile_text(placement: Placement) -> str:
    places = map(placement.machine.locate, placement.pe.tolist())
    return rankfile_lines((host.name, slot.logical_cores) for host, slot in places)


def write_rankfile(placement: Placement, path: FilePath) -> None:
    """Write one `rank R=HOST slot=CORES` line for each rank, whole or not at all.

    Open MPI 4 takes the file with `--rankfile FILE`, and Open MPI 5 with
    `--map-by rankfile:file=FILE --bind-to core`.
    """
    if not placement.machine.hosts:
        raise InputError(
            "a rankfile names hosts, and this machine has none. "
            "Build it with Machine.from_hostfile."
        )
    write_text(path, rankfile_text(placement))


def read_rankfile(
    path: FilePath, lines: Lines, machine: Machine, ranks: int
) -> tuple[NDArray[np.int32], list[str]]:
    """Return each rank's PE, which is the one with the first of its cores, and any warnings."""
    entries = [(number, _parse_line(line, path, number)) for number, line in lines]
    with blaming(path):
        finder = _SlotFinder(machine, dict.fromkeys(entry["host"] for _, entry in entries))
    pe = np.full(ranks, -1, np.int32)
    spanning = []
    for number, entry in entries:
        with blaming(path, number):
            rank = _new_rank(int(entry["rank"]), pe)
            pes = finder.pes(entry["host"], "".join(entry["slot"].split()))
        pe[rank] = pes[0]
        if len(pes) > 1 and np.ptp(processor_of_each_pe(machine)[pes]):
            spanning.append(rank)
    if len(lines) < ranks:
        raise InputError(
            f"rank {np.argmin(pe)} is missing: it places {len(lines):,} of the traffic's "
            f"{ranks:,} ranks. Give each rank a line.",
            path,
        )
    if not spanning:
        return pe, []
    return pe, [
        f"Rank {spanning[0]} has cores on more than one processor "
        f"({len(spanning):,} in all do). Such a rank is counted where its first core is."
    ]


@dataclass(frozen=True)
class Place:
    """Where a file puts one rank."""

    host: str
    parts: Sequence[_Part] = ()  # none: whichever cores it gets

    def os_cpus(self, layout: Layout, hardware_threads: bool) -> tuple[int, ...]:
        sockets = list(dict.fromkeys(core.domains[0] for core in layout.cores))
        found: set[int] = set()
        for socket, cores in self.parts:
            within = sockets if socket is None else sockets[socket:][:1]
            units = [core.os_cpus for core in layout.cores if core.domains[0] in within]
            if hardware_threads:
                units = [(cpu,) for core in units for cpu in core]
            spans = [units[span.start : span.stop] for span in cores] if cores else [units]
            found.update(cpu for span in spans for unit in span for cpu in unit)
        return tuple(sorted(found))


def read_places(path: FilePath) -> list[Place]:
    """Read each rank's place from a rankfile or a host list, without needing a machine."""
    lines = content_lines(read_text(path))
    if not any("=" in content for _, content in lines):
        return [
            Place(entry.name) for entry in read_host_lines(path) for _ in range(entry.slots or 1)
        ]
    places: dict[int, Place] = {}
    for number, line in lines:
        entry = _parse_line(line, path, number)
        with blaming(path, number):
            if (rank := int(entry["rank"])) in places:
                raise InputError(f"rank {rank} is placed twice. Keep one line for it.")
            places[rank] = Place(entry["host"], _parse_slot("".join(entry["slot"].split())))
    if missing := set(range(len(places))) - places.keys():
        raise InputError(f"rank {min(missing)} is missing. Give each rank a line.", path)
    return [places[rank] for rank in range(len(places))]


def _parse_line(line: str, path: FilePath, number: int) -> re.Match[str]:
    if match := _LINE.fullmatch(line):
        return match
    raise InputError(
        f"{quoted(line)} is not a rankfile line. Write it like: rank 0=HOST slot=0-3", path, number
    )


def _new_rank(rank: int, pe: NDArray[np.int32]) -> int:
    if rank >= len(pe):
        raise InputError(
            f"it places rank {rank}, but the traffic has ranks 0 to {len(pe) - 1}. "
            "Give the traffic of the same job."
        )
    if pe[rank] >= 0:
        raise InputError(f"rank {rank} is placed twice. Keep one line for it.")
    return rank


def _parse_slot(slot: str) -> list[_Part]:
    """Read `1:0-2`, or several such, as in `0:0;1:0`."""
    if re.search(",[0-9]+:", slot):
        raise InputError(
            f"Open MPI 4 and 5 give the slot {quoted(slot)} different cores. "
            "Put a semicolon before each further socket, as in slot=0:1;1:2."
        )
    return [_parse_part(part) for part in slot.rstrip(";").split(";")]


def _parse_part(slot: str) -> _Part:
    if re.fullmatch(r"p[0-9]+.*", slot, re.IGNORECASE):
        raise InputError(
            f"the slot {quoted(slot)} is the old way to name a physical CPU, which Open MPI 4 "
            "and 5 both misread. Write logical core numbers, as in slot=3."
        )
    match = _SLOT.fullmatch(slot)
    if match and match["cores"] == "*":
        return int(match["socket"]), None
    bounds = [part.split("-") for part in match["cores"].split(",")] if match else []
    cores = [range(int(ends[0]), int(ends[-1]) + 1) for ends in bounds]
    if not match or not all(cores):
        raise InputError(
            f"the slot {quoted(slot)} is not a list of cores. Write logical core numbers, as in "
            "slot=3 or slot=0-2,5, or sockets and their cores, as in slot=0:1;1:0-2."
        )
    return int(match["socket"]) if match["socket"] else None, cores


class _SlotFinder:
    """Looks up the PEs behind the host names and core numbers of a rankfile."""

    def __init__(self, machine: Machine, host_names: Iterable[str]) -> None:
        self._machine = machine
        self._pes_of_core = pes_of_each_core(machine)
        self._ranks_on_core: Counter[tuple[int, int]] = Counter()
        self._host = HostFinder(machine, host_names).index
        self._sockets = cache(self._find_sockets)

    def pes(self, host_name: str, slot: str) -> list[int]:
        """The PEs that hold the slot's cores, that of its first core first."""
        host = self._host(host_name)
        cores = self._cores(host, slot)
        # Where a core has several slots, the ranks that name it take them in turn.
        turn = self._ranks_on_core[host, cores[0]]
        self._ranks_on_core[host, cores[0]] += 1
        held = (self._pes_of_core[host][core] for core in cores)
        return [pes[turn % len(pes)] for pes in held]

    def _cores(self, host: int, slot: str) -> list[int]:
        return sorted({c for part in _parse_slot(slot) for c in self._part(host, slot, *part)})

    def _part(
        self, host: int, slot: str, socket: int | None, ranges: list[range] | None
    ) -> list[int]:
        known = self._pes_of_core[host]
        span = range(max(known) + 1) if socket is None else self._sockets(host).get(socket, [])
        if span and ranges is None:
            return list(span)
        if ranges and all(numbers.stop <= len(span) for numbers in ranges):
            cores = sorted({span[number] for numbers in ranges for number in numbers})
            if all(core in known for core in cores):
                return cores
        raise InputError(
            f"the slot {quoted(slot)} is outside the cores known on "
            f"{self._machine.hosts[host].name} ({fold_numbers(sorted(known))[:60]}). "
            "Describe the host with --node, as in --node 2x16."
        )

    def _find_sockets(self, host: int) -> dict[int, list[int]]:
        """The logical cores of each processor, unless some are left out and cannot be counted."""
        pes_of_core = self._pes_of_core[host]
        if max(pes_of_core) >= len(pes_of_core):
            return {}
        processor_of = processor_of_each_pe(self._machine)
        cores_of: defaultdict[int, list[int]] = defaultdict(list)
        for core, pes in sorted(pes_of_core.items()):
            cores_of[processor_of[pes[0]]].append(core)
        return dict(enumerate(cores_of.values()))


def pes_of_each_core(machine: Machine) -> list[dict[int, list[int]]]:
    """For each host, the PEs that have a slot on each of its logical cores."""
    tables: list[dict[int, list[int]]] = [{} for _ in machine.hosts]
    for pe, host in enumerate(machine.host_of.tolist()):
        for core in machine.locate(pe)[1].logical_cores:
            tables[host].setdefault(core, []).append(pe)
    return tables
