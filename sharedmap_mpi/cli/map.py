"""`sharedmap map`: a graph and a hierarchy in, one PE per vertex out."""

from __future__ import annotations

import argparse
import functools

from ..mapping.options import Options
from .mapping_options import add_mapping_options, add_start_options, mapping_options, place_as_asked
from .output import add_output_options, deliver
from .traffic_options import add_traffic_options, load_job_traffic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from concurrent.futures import Executor

HELP = "map a graph to a hierarchy, and write each vertex's PE"
EXAMPLE = "sharedmap map mesh.graph --hierarchy 4:8:6 --distance 1:10:100 -o mesh.map"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_traffic_options(parser, positional=True)
    add = parser.add_argument
    add(
        "--hierarchy",
        required=True,
        metavar="4:8:6",
        help="cores per processor, processors per node, nodes per rack, and so on",
    )
    add("--distance", metavar="1:10:100", help="the distance of each level, innermost first")
    add(
        "--imbalance",
        type=float,
        metavar="E",
        help="by what share a PE may exceed the average load (default: 0.03); "
        "with no more vertices than PEs, each gets its own",
    )
    add("--np", type=int, metavar="N", help="the number of vertices, if the file does not say")
    add_start_options(parser)
    add_mapping_options(parser, objective="cost")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..comm.under_launcher import share_work

    share_work(functools.partial(_map, args), mapping_options(args))


def _map(args: argparse.Namespace, options: Options, executor: Executor | None) -> None:
    from ..machine.model import Machine
    from ..placement_files.pe_list import pe_list_text
    from ..report.summary import facts, print_summary

    machine = Machine.uniform(args.hierarchy, args.distance)
    traffic = load_job_traffic(args, args.np)
    placement = place_as_asked(args, traffic, machine, options, executor=executor)
    deliver(args, pe_list_text(placement), {**facts(placement), "pe": placement.pe.tolist()})
    print_summary(placement)
