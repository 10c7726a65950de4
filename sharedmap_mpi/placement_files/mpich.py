"""Hydra's machine file: `HOST:COUNT` lines. `FILE.cpus` says which ranks each host runs."""

from __future__ import annotations

import re
from collections import Counter

from ..errors import InputError
from ..files import FilePath
from ..messages import quoted
from .cpu_table import CpuTable, table_path
from .host_list import read_host_list
from .hosts import host_index_of_each_rank
from .lines import Lines

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..machine.model import Machine
    from ..machine.parts import Host
    from ..mapping.placement import Placement

LINE = re.compile(r"([^\s:]+):([0-9]{1,9})(\s+\w+=\S+)*")


def machine_file_text(placement: Placement) -> str:
    hosts, counts = placement.machine.hosts, Counter(host_index_of_each_rank(placement))
    return "".join(machine_line(hosts[index], counts[index]) for index in sorted(counts))


def machine_line(host: Host | HostEntry, ranks: int) -> str:
    user = [f"user={host.user}"] if host.user else []
    return " ".join([f"{host.name}:{ranks}", *user, *host.extras]) + "\n"


def read_machine_file(
    path: FilePath, lines: Lines, machine: Machine, table: CpuTable | None
) -> list[int]:
    """The index of each rank's host."""
    names, counts = [], []
    for number, line in lines:
        if not (match := LINE.fullmatch(line)):
            raise InputError(f"{quoted(line)} is not a host and a count, like n0:8.", path, number)
        names.append((number, match[1]))
        counts.append(int(match[2]))
    if table is None or sum(counts) != len(table.rank_of_process):
        raise InputError(
            f"it says how many ranks each host takes, and {table_path(path)} must say which. "
            "Keep both files that `sharedmap rankfile -o FILE` writes.",
            path,
        )
    hosts = zip(read_host_list(path, names, machine), counts, strict=True)
    of_process = [host for host, count in hosts for _ in range(count)]
    return [host for _, host in sorted(zip(table.rank_of_process, of_process, strict=True))]
