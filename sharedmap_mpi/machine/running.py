"""Find out where the ranks of a communicator run."""

from __future__ import annotations

import functools
import socket
from typing import TYPE_CHECKING, Any

from ..files import FilePath
from ..mpi.collective import ROOT, broadcast, gather, plain, together
from ..mpi.library import MPI
from ..settings import machine_settings
from .facts import describe_host
from .node.hwloc import allowed_cpus

if TYPE_CHECKING:
    from .parts import MachineParts

Binding = tuple[str, tuple[int, ...]]  # a host's name, and the OS CPUs that a rank may run on

_own_description = functools.cache(describe_host)


def detect_parts(comm: MPI.Intracomm, **options: Any) -> MachineParts:
    """`Machine.detect`: on every rank, the machine whose PE `i` is where rank `i` runs."""
    comm = plain(comm)
    machine: MachineParts = broadcast(comm, parts_on_root(comm, gather_bindings(comm), **options))
    return machine


def gather_bindings(comm: MPI.Intracomm) -> list[Binding]:
    """On the root, each rank's host and CPUs. Elsewhere, an empty list."""
    # Not MPI's processor name, which some libraries cut at the first dot.
    return gather(comm, (socket.gethostname(), tuple(sorted(allowed_cpus()))))


def first_ranks(bindings: list[Binding]) -> dict[str, int]:
    """The lowest rank of each host, in order of first mention."""
    first: dict[str, int] = {}
    for rank, (host, _) in enumerate(bindings):
        first.setdefault(host, rank)
    return first


def parts_on_root(
    comm: MPI.Intracomm, bindings: list[Binding], hostfile: FilePath | None = None, **options: Any
) -> MachineParts | None:
    """Build the machine on the root; one rank of each host describes that host."""
    reporter_of = first_ranks(bindings)
    reporters = broadcast(comm, set(reporter_of.values()))
    with together(comm):
        word = _own_description() if comm.rank in reporters else None
    words = gather(comm, word)
    with together(comm):
        if comm.rank != ROOT:
            return None
        described = {host: words[rank] or "" for host, rank in reporter_of.items()}
        return parts_from_reports(bindings, described, hostfile, **options)


def parts_from_reports(
    bindings: list[Binding],
    described: dict[str, str],
    hostfile: FilePath | None = None,
    **options: Any,
) -> MachineParts:
    """Build the machine from what the ranks have reported, the options and the settings."""
    from .build import parts_from_survey  # only the root pays for these imports
    from .hosts.hostfile import read_hostfile
    from .options import MachineOptions

    for name, value in machine_settings().items():
        if options.get(name) is None:
            options[name] = value
    entries = () if hostfile is None else read_hostfile(hostfile)
    return parts_from_survey(bindings, MachineOptions(**options), described, entries=entries)
