"""Find out where the ranks of a communicator run."""

from __future__ import annotations

import os
import socket
from typing import TYPE_CHECKING, Any

from .collective import ROOT, broadcast, gather, on_root, plain, together
from .library import MPI

if TYPE_CHECKING:
    from ..machine.model import Machine

Binding = tuple[str, tuple[int, ...]]  # a host's name, and the OS CPUs that a rank may run on


def detect_machine(comm: MPI.Intracomm, **options: Any) -> Machine:
    """`Machine.detect`: on every rank, the machine whose PE `i` is where rank `i` runs."""
    comm = plain(comm)
    machine = machine_on_root(comm, gather_bindings(comm), **options)
    shared: Machine = on_root(comm, lambda: machine)  # type: ignore[arg-type, return-value]
    return shared


def gather_bindings(comm: MPI.Intracomm) -> list[Binding]:
    """On the root, each rank's host and CPUs. Elsewhere, an empty list."""
    # Not MPI's processor name, which some libraries cut at the first dot.
    return gather(comm, (socket.gethostname(), own_cpus()))


def own_cpus() -> tuple[int, ...]:
    """The OS CPUs that this thread may run on."""
    if hasattr(os, "sched_getaffinity"):
        return tuple(sorted(os.sched_getaffinity(0)))
    return tuple(range(os.cpu_count() or 1))


def machine_on_root(comm: MPI.Intracomm, bindings: list[Binding], **options: Any) -> Machine | None:
    """Build the machine on the root; one rank of each host reports that host's inside."""
    reporter_of = {host: rank for rank, (host, _) in reversed(list(enumerate(bindings)))}
    reporters = broadcast(comm, set(reporter_of.values()))
    with together(comm):
        layout = _own_layout() if comm.rank in reporters else None
    layouts = gather(comm, layout)
    with together(comm):
        if comm.rank != ROOT:
            return None
        from ..machine.build import MachineOptions, machine_from_bindings

        by_host = {host: layouts[rank] for host, rank in reporter_of.items()}
        return machine_from_bindings(bindings, MachineOptions(**options), by_host)


def _own_layout() -> Any:
    from ..machine.hwloc import live_layout

    return live_layout()
