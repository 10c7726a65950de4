"""`sharedmap evaluate`: what a placement that exists already costs."""

from __future__ import annotations

import argparse

from ..messages import show
from ..placement_files.names import TITLES
from .machine_options import (
    add_hierarchy_option,
    add_host_options,
    add_machine_options,
    load_hierarchy,
    load_hosts,
    load_machine,
    machine_options,
)
from .output import add_json_option, print_json
from .traffic_options import add_traffic_options, load_job_traffic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

HELP = "compare a placement file with the default order"
EXAMPLE = "sharedmap evaluate app.mtx app.rankfile --hostfile hosts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traffic_options(parser, positional=True)
    parser.add_argument(
        "placement", metavar="PLACEMENT", help="a file as `rankfile` or `map` writes it"
    )
    add_format_option(parser)
    add_hierarchy_option(parser)
    add_host_options(parser, positional=False)
    add_machine_options(parser)
    add_json_option(parser)


def add_format_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--placement-format",
        choices=tuple(TITLES),
        help="default: by content; a Cray rank order is the inverse of a PE list",
    )


def run(args: argparse.Namespace) -> None:
    from ..report.summary import facts, print_summary

    placement, format = load_placement(args)
    if args.json:
        print_json({**facts(placement), "format": format})
    else:
        print(placement.cost, flush=True)
    print_summary(placement, searched=False)


def load_placement(args: argparse.Namespace, ranks: int | None = None) -> tuple[Placement, str]:
    """Read the placement that the flags name, say how it was understood, and return its format."""
    from ..launchers.slots import whole_hosts
    from ..placement_files.evaluation import evaluate
    from ..placement_files.read import PlacementFile

    machine = load_hierarchy(args) or load_machine(args)
    traffic = load_job_traffic(args, ranks)
    file = PlacementFile(args.placement, args.placement_format)
    whole = None if args.hierarchy else lambda: whole_hosts(load_hosts(args), machine_options(args))
    placement = evaluate(file, traffic, machine, whole)
    show(file.describe(placement.pe))
    return placement, file.format
