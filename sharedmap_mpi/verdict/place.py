"""`place`: the mapper's best placement, if the job gains from it."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ..machine.model import Machine
from ..mapping.constrained import minimise_within
from ..mapping.constraints import Constraints
from ..mapping.options import Options
from ..mapping.place import checked_default
from ..mapping.placement import Placement
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.model import Traffic
from .recorded import place_recorded


def place(
    traffic: Traffic,
    machine: Machine,
    *,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    imbalance: float | None = None,
    time_limit: float | None = None,
    strategy: str = "nb-layer",
    plain: bool = False,
    start: Placement | ArrayLike | None = None,
    move_cost: ArrayLike = 0.0,
) -> Placement:
    """Give each rank a PE so that J is small, and never larger than in the default order.

    The method extends Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping" (2025).

    Args:
        preset: How hard to search: "fast", "eco" or "strong".
        seed: The same seed gives the same result at any thread count, unless `time_limit` or
            `plain` is given.
        threads: By default the CPUs available, at most 16.
        imbalance: With more tasks than PEs, by what share a PE may exceed the average load
            (default 0.03). Otherwise no PE holds two ranks.
        time_limit: Seconds after which the best placement so far is returned.
        strategy: How threads are shared: "naive", "layer", "queue" or "nb-layer".
        plain: Run the paper's algorithm with nothing added. It may lose to the default order.
        start: A placement to refine, or its PE for each rank.
        move_cost: What each rank that leaves its PE in `start` adds to J: one number for all
            ranks, or one for each.

    >>> place(Traffic.grid((4, 4)), Machine.uniform("4:4", "1:10")).cost
    192
    """
    options = Options(preset, seed, threads, imbalance, time_limit, strategy, plain)
    return compute_placement(traffic, machine, options, start=start, move_cost=move_cost)


def compute_placement(
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    constraints: Constraints | None = None,
    **more: Any,
) -> Placement:
    """`place`, with the further keywords of `minimise_cost` that launchers and `reorder` need."""
    if not isinstance(traffic, RecordedTraffic) or more.get("start") is not None or options.plain:
        return minimise_within(traffic, machine, options, constraints=constraints, **more)
    default_pe = checked_default(traffic, machine, more.pop("default", None))
    search = partial(minimise_within, default=default_pe, constraints=constraints, **more)
    default = Placement(traffic, machine, default_pe, default_pe, _constraints=constraints)
    return place_recorded(default, options, search)
