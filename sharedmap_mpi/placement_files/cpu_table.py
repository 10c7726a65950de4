"""`FILE.cpus`: each rank's CPUs, beside a file that names only hosts. The helper applies it."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, blaming
from ..files import FilePath, read_text
from ..machine.hosts.ranges import fold_numbers, parse_numbers
from ..machine.node.hwloc import allowed_cpus
from .hosts import host_index_of_each_rank

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement

_TABLE = re.compile(r"([0-9+=,%-]*)/([0-9,]+)/([0-9,]*)")
_ADVICE = "Write both files again with `sharedmap rankfile`."


@dataclass(frozen=True)
class CpuTable:
    slot_of_rank: list[tuple[int, tuple[int, ...]]]  # its place on the host, and its OS CPUs
    rank_of_process: list[int]  # empty unless the helper gives out the ranks


def table_path(path: FilePath) -> str:
    return f"{os.fspath(path)}.cpus"


def cpu_table(placement: Placement, *, renumber: bool = False) -> str:
    """Every rank's OS CPUs as `KINDS/SLOTS/RANKS`, short enough for a command line.

    A kind of host is `ASSUMED=SLOT,SLOT,...`, and SLOTS has each rank's index into them all.
    A host slots its ranks itself if its slots are empty, or if it does not offer what was assumed.
    With `renumber`, the launcher fills host after host, and RANKS says who each process is.
    """
    machine, pe = placement.machine, placement.pe.tolist()
    host_of = host_index_of_each_rank(placement)
    here = fold_numbers(allowed_cpus(), "+")
    first_slot: dict[str, int] = {}
    slot_of_rank, slots_so_far = [0] * len(pe), 0
    in_order = sorted(range(len(pe)), key=lambda rank: (host_of[rank], pe[rank]))
    for host, group in itertools.groupby(in_order, host_of.__getitem__):
        ranks = list(group)
        slots = ",".join(fold_numbers(machine.locate(pe[rank])[1].os_cpus, "+") for rank in ranks)
        kind = f"{here if machine.hosts[host].cores_from == 'assumed' else ''}={slots}"
        if kind not in first_slot:
            first_slot[kind] = slots_so_far
            slots_so_far += len(ranks)
        for slot, rank in enumerate(ranks, first_slot[kind]):
            slot_of_rank[rank] = slot
    numbers = sorted(range(len(pe)), key=host_of.__getitem__) if renumber else []
    lists = (",".join(map(str, values)) for values in (slot_of_rank, numbers))
    return "/".join(["%".join(first_slot), *lists])


def read_cpu_table(beside: FilePath, ranks: int) -> CpuTable | None:
    """The table that belongs to a launcher's file, if there is one."""
    if not os.path.isfile(path := table_path(beside)):
        return None
    match = _TABLE.fullmatch(read_text(path).strip())
    if not match or not re.fullmatch(r"[0-9]{1,9}(,[0-9]{1,9})*", f"{match[2]},{match[3] or 0}"):
        raise InputError(f"this is not a table of CPUs. {_ADVICE}", path)
    with blaming(path):
        slots = [
            (place, tuple(parse_numbers(cpus.replace("+", ","))))
            for kind in match[1].split("%")
            for place, cpus in enumerate(kind.partition("=")[2].split(","))
        ]
    chosen, order = ([int(n) for n in part.split(",") if n] for part in match.groups()[1:])
    permutes = sorted(order) in ([], list(range(ranks)))
    if len(chosen) != ranks or max(chosen) >= len(slots) or not permutes:
        raise InputError(f"it does not place the traffic's {ranks:,} ranks. {_ADVICE}", path)
    return CpuTable([slots[index] for index in chosen], order)


def pes_on_hosts(
    machine: Machine, host_of_rank: Sequence[int], table: CpuTable | None
) -> list[int]:
    """Each rank's PE. Without a table, a host's i-th lowest rank takes its i-th slot."""
    first_pe = [0, *itertools.accumulate(host.slots for host in machine.hosts)]
    counts, seen = Counter(host_of_rank), Counter[int]()
    slot_with = {
        host: {
            slot.os_cpus: i for i, slot in enumerate(machine.hosts[host].slot_table) if slot.os_cpus
        }
        for host in counts
    }
    pes = []
    for rank, host in enumerate(host_of_rank):
        place, cpus = table.slot_of_rank[rank] if table else (seen[host], ())
        seen[host] += 1
        slots, count = machine.hosts[host].slots, counts[host]
        evenly = place % count * min(slots, count) // count
        distinct = len(slot_with[host]) == slots
        pes.append(first_pe[host] + (slot_with[host].get(cpus, evenly) if distinct else evenly))
    return pes
