"""The flags of every command that computes a mapping."""

from __future__ import annotations

import argparse

from ..mapping.options import OBJECTIVES, PRESETS, STRATEGIES, Options
from ..messages import show, timed
from .evaluate import add_format_option

TYPE_CHECKING = False
if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ..machine.model import Machine
    from ..mapping.placement import Placement
    from ..traffic.model import Traffic
    from ..traffic.needs import Needs


def add_mapping_options(parser: argparse.ArgumentParser, objective: str = "time") -> None:
    add = parser.add_argument_group("mapping").add_argument
    add(
        "--objective",
        choices=OBJECTIVES,
        default=objective,
        help="time: unload the busiest link, and let ranks change hosts only if that is faster; "
        f"cost: lower the sum of traffic times distance, as --plain does (default: {objective})",
    )
    add("--preset", choices=PRESETS, default="eco", help="how hard to search (default: eco)")
    add(
        "--threads",
        type=int,
        metavar="N",
        help="threads for mapping (default: the CPUs available, at most 16)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same placement")
    add("--time-limit", type=float, metavar="S", help="take the best placement after S seconds")
    add(
        "--strategy",
        choices=STRATEGIES,
        default="nb-layer",
        help="how threads are shared among subproblems (default: nb-layer)",
    )
    add("--plain", action="store_true", help="run the paper's algorithm with nothing added")


def mapping_options(args: argparse.Namespace) -> Options:
    return Options(
        preset=args.preset,
        seed=args.seed,
        threads=args.threads,
        imbalance=getattr(args, "imbalance", None),
        time_limit=args.time_limit,
        strategy=args.strategy,
        plain=args.plain,
        objective=args.objective,
    )


def add_needs_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what ranks need").add_argument
    add("--memory", metavar="FILE", help="each rank's bytes, one a line (default: as recorded)")
    add("--host-memory", metavar="SIZE", help="what the job may use on a host, as in 256G")
    add("--load", metavar="FILE", help="each rank's computing, one number a line, in any unit")
    add("--free-rank0", action="store_true", help="let rank 0 leave its host")
    add("--keep-rank0", action="store_true", help="leave rank 0 on its host (the default)")


def needs_of(args: argparse.Namespace) -> Needs:
    from ..traffic.needs import Needs

    return Needs(args.load, args.memory, args.host_memory)


def add_start_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("refining a placement")
    add = group.add_argument
    add(
        "--start",
        metavar="PLACEMENT",
        help="refine this placement: a file as `rankfile` or `map` writes it",
    )
    add(
        "--move-cost",
        type=float,
        default=0.0,
        metavar="COST",
        help="what each rank that leaves its place in the start adds to the cost (default: 0)",
    )
    add_format_option(group)


def place_as_asked(
    args: argparse.Namespace,
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    is_job: bool = False,
    keep_rank0: bool = False,
    executor: Executor | None = None,
) -> Placement:
    """Compute the placement with a progress bar, refining `--start` if it is given.

    With `is_job`, the flags of `add_needs_options` and a profile's measures apply.
    """
    from ..mapping.loads import hosts_of
    from ..mapping.place import default_order
    from ..placement_files.read import PlacementFile
    from ..report.progress import progress_bar
    from ..verdict.needs import constraints_for, measures_in
    from ..verdict.place import compute_placement

    start = constraints = None
    if args.start is not None:
        file = PlacementFile(args.start, args.placement_format)
        start, warnings = file.read(machine, traffic.size)
        show("\n".join([file.describe(start), *warnings]))
    if is_job:
        default = default_order(traffic, machine)
        # A start that has moved rank 0 has freed it.
        is_free = start is not None and hosts_of(machine, start)[0] != hosts_of(machine, default)[0]
        keep_rank0 = keep_rank0 or args.keep_rank0 or not (args.free_rank0 or is_free)
        constraints = constraints_for(
            machine, default, needs_of(args), measures_in(traffic), keep_rank0=keep_rank0
        )
    with timed("mapping"), progress_bar() as progress:
        return compute_placement(
            traffic,
            machine,
            options,
            start=start,
            move_cost=args.move_cost,
            constraints=constraints,
            executor=executor,
            progress=progress,
        )
