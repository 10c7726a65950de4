"""The search for the lowest J within `Constraints`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constraints import Constraints
from .options import Options
from .place import minimise_cost
from .placement import Placement


def minimise_within(
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    constraints: Constraints | None = None,
    **more: Any,
) -> Placement:
    """`minimise_cost`, with a result that obeys `constraints`."""
    if constraints is None:
        return minimise_cost(traffic, machine, options, **more)
    more["keep_rank0"] = constraints.keep_rank0 or more.get("keep_rank0", False)
    free = replace(minimise_cost(traffic, machine, options, **more), _constraints=constraints)
    return free if constraints.allow(machine, free.pe) else replace(free, pe=free.default_pe)
