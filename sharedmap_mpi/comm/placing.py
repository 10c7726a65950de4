"""The step that all collective calls share: map the root's traffic onto the job's processes."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..machine.model import Machine
from ..machine.running import gather_bindings, parts_on_root
from ..mapping.options import Options
from ..mpi.collective import ROOT, broadcast, together
from ..mpi.library import MPI
from ..traffic.model import Traffic
from .workers import work_on_root

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..mapping.placement import Placement
    from ..traffic.needs import Needs

# Below this many ranks or tasks, starting the workers takes longer than they save.
_SPREAD_FROM = 8192


def place_on_ranks(
    comm: MPI.Intracomm,
    traffic: Traffic | None,
    machine: Machine | None,
    options: Options,
    **remapping: Any,
) -> Placement | None:
    """On the root, a placement whose PE `i` is the process of rank `i`. Collective.

    Only the root's arguments count.
    """
    bindings = gather_bindings(comm)
    parts = parts_on_root(comm, bindings) if broadcast(comm, machine is None) else None
    with together(comm):
        if comm.rank == ROOT:
            machine = _first_pes(Machine(*parts) if parts else machine, comm.size)

    def compute(options: Options, executor: Executor | None) -> Placement:
        assert traffic is not None and machine is not None
        placement = place_on_root(traffic, machine, options, executor=executor, **remapping)
        for text in (*machine.warnings, *placement.warnings):
            warnings.warn(f"sharedmap: {text}", stacklevel=1)
        return placement

    large = traffic is not None and traffic.size >= _SPREAD_FROM
    return work_on_root(comm, bindings, compute, options, spread=large)


def place_on_root(
    traffic: Traffic, machine: Machine, options: Options, needs: Needs | None = None, **more: Any
) -> Placement:
    """The root's part of every collective call, in Python and in C. It needs no MPI."""
    # Only the root pays for these imports.
    from ..mapping.place import default_order
    from ..verdict.needs import constraints_for
    from ..verdict.place import compute_placement

    if needs and needs.is_given:
        more["constraints"] = constraints_for(machine, default_order(traffic, machine), needs)
    return compute_placement(traffic, machine, options, **more)


def default_options(**changes: Any) -> Options:
    """The options of `reorder` but for `changes`. The C interface makes none."""
    return replace(Options(objective="time"), **changes)


def _first_pes(machine: object, count: int) -> Machine:
    """The machine's first `count` PEs, as ranks can only move among the existing processes."""
    if not isinstance(machine, Machine):
        raise InputError(
            f"machine must be a Machine, not {type(machine).__name__}. "
            "Get one from Machine.detect(comm, topology=FILE), or leave it out."
        )
    if machine.size < count:
        raise InputError(
            f"the communicator has {count} ranks, but the machine only {machine.size} PEs. "
            "Describe one PE for each rank, or leave the machine out."
        )
    if machine.size == count:
        return machine
    groups = [np.unique(level[:count], return_inverse=True)[1] for level in machine.groups]
    return Machine(machine.levels, np.array(groups, np.int32), warnings=machine.warnings)
