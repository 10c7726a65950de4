"""The mapper's entry point: checks the arguments and runs the search."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..machine.model import Machine
from ..traffic.model import Traffic
from .occupancy import spread_within_hosts
from .options import Options
from .placement import Placement
from .planner import Planner, Start
from .problem import integer_loads
from .tree import Labels
from .workers import Progress, Workers, interruptible


def minimise_cost(
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    default: ArrayLike | None = None,
    start: Placement | ArrayLike | None = None,
    move_cost: ArrayLike = 0.0,
    move_cost_per_distance: bool = False,
    keep_rank0: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Placement:
    """Search for the placement with the lowest J. `place` explains most arguments.

    `default` has the PEs that the ranks would have had anyway. `keep_rank0` leaves rank 0 on its
    default host. `executor` runs starts and subtrees, `options.threads` of them at a time.
    """
    began = time.perf_counter()
    default_pe = checked_default(traffic, machine, default)
    origin = checked_start(start, move_cost, move_cost_per_distance, traffic, machine)
    if origin is not None and options.plain:
        raise InputError("the paper's algorithm cannot refine a start. Leave out plain or start.")
    if origin is not None and keep_rank0:
        origin = origin.with_rank0_fixed(machine, default_pe[0])

    workers = Workers.of(options.threads, executor, progress)
    planner = Planner(Placement(traffic, machine, default_pe, default_pe), options, workers)
    placement = interruptible(lambda: planner.plan(origin, keep_rank0), *planner.deadlines)
    return replace(placement, seconds=time.perf_counter() - began)


def checked_default(traffic: Traffic, machine: Machine, default: ArrayLike | None) -> Labels:
    """The given PEs of the default order, or else those of `default_order`."""
    if not isinstance(traffic, Traffic) or not isinstance(machine, Machine):
        raise InputError("place takes a Traffic and a Machine. Wrap an array as Traffic(array).")
    if default is None:
        return default_order(traffic, machine)
    return _checked_pes(default, traffic, machine)


def default_order(traffic: Traffic, machine: Machine) -> Labels:
    """Put rank r on PE r. With more tasks than PEs, each PE gets a run of about equal load."""
    if traffic.size <= machine.size:
        return spread_within_hosts(machine, np.arange(traffic.size))
    loads = integer_loads(traffic)
    middles = (np.cumsum(loads) - loads / 2) * machine.size / loads.sum()
    return np.asarray(np.minimum(middles, machine.size - 1), np.int32)


def _checked_pes(given: ArrayLike, traffic: Traffic, machine: Machine) -> Labels:
    pe = np.asarray(given)
    if pe.shape != (traffic.size,) or pe.dtype.kind not in "iu":
        raise InputError(f"a placement needs one whole PE number for each of {traffic.size} ranks.")
    if (outside := np.flatnonzero((pe < 0) | (pe >= machine.size))).size:
        rank = outside[0]
        raise InputError(f"rank {rank} is on PE {pe[rank]}, but PEs are 0 to {machine.size - 1}.")
    return pe.astype(np.int32)


def checked_start(
    start: Placement | ArrayLike | None,
    move_cost: ArrayLike,
    per_distance: bool,
    traffic: Traffic,
    machine: Machine,
) -> Start | None:
    """The placement to refine with its costs of moving, or None if there is none."""
    costs = np.asarray(move_cost)
    sensible = costs.dtype.kind in "iuf" and np.all(np.isfinite(costs) & (costs >= 0))
    if not sensible or costs.shape not in ((), (traffic.size,)):
        raise InputError("the move cost must be a number from 0, or one such number for each rank.")
    if start is None:
        if costs.any():
            raise InputError("a move cost needs a start to move from. Give one, or leave it out.")
        return None
    pe = _checked_pes(start.pe if isinstance(start, Placement) else start, traffic, machine)
    if traffic.size <= machine.size and (counts := np.bincount(pe)).max() > 1:
        first, second = np.flatnonzero(pe == counts.argmax())[:2]
        raise InputError(
            f"the start has ranks {first} and {second} on PE {pe[first]}. Give each its own."
        )
    return Start(pe, np.broadcast_to(costs, traffic.size).astype(np.float64), per_distance)
