"""The search for the lowest J within `Constraints`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constraints import Constraints
from .options import Options
from .place import checked_default, checked_start, minimise_cost
from .placement import Placement
from .tree import Labels

_FREE_SHARE = 0.7  # of a time limit


def minimise_within(
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    constraints: Constraints | None = None,
    near: Labels | None = None,
    **more: Any,
) -> Placement:
    """`minimise_cost`, with a result that obeys `constraints`.

    The best placement without them is found first, and then repaired. If it is known already,
    `near` has its PEs.
    """
    if constraints is None:
        return minimise_cost(traffic, machine, options, **more)
    began, limit = time.perf_counter(), options.time_limit
    more["keep_rank0"] = constraints.keep_rank0 or more.get("keep_rank0", False)
    if near is not None:
        default = checked_default(traffic, machine, more.get("default"))
        free = Placement(traffic, machine, near, default)
    else:
        binds = limit and (constraints.amounts or constraints.kinds is not None)
        first = replace(options, time_limit=_FREE_SHARE * limit) if limit and binds else options
        free = minimise_cost(traffic, machine, first, **more)
    free = replace(free, _constraints=constraints)
    # Where rank 0 had to change places, the others may now do better.
    if constraints.allow(machine, free.pe) and (free._free_pe is None or options.plain):
        return free

    from .repair.search import Repair

    moving = more.get("move_cost", 0), more.get("move_cost_per_distance", False)
    start = checked_start(more.get("start"), *moving, traffic, machine)
    left = limit and max(limit - (time.perf_counter() - began), 0)
    repair = Repair(free, constraints, replace(options, time_limit=left), start)
    return replace(
        free,
        pe=repair.best_near(free.pe),
        seconds=time.perf_counter() - began,
        _free_pe=free.pe if free._free_pe is None else free._free_pe,
    )
