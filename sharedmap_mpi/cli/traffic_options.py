"""The flags of every command that takes traffic."""

from __future__ import annotations

import argparse
from dataclasses import fields

from ..errors import InputError
from ..messages import say
from ..traffic.options import TrafficOptions

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..traffic.model import Traffic


def add_traffic_options(
    parser: argparse.ArgumentParser, *, positional: bool = False, required: bool = True
) -> None:
    """Add `--matrix` (or a GRAPH argument), the patterns, and the flags for ambiguous files."""
    group = parser.add_argument_group("traffic")
    source = group.add_mutually_exclusive_group(required=required)
    what = "who sends how much to whom: a profile, table, graph, trace or OpenFOAM case"
    if positional:
        source.add_argument("matrix", nargs="?", metavar="GRAPH", help=what)
    else:
        source.add_argument("--matrix", metavar="FILE", help=what)
    source.add_argument(
        "--grid", metavar="8x8x4", help="a halo exchange on a grid, ranked as by MPI_Cart_create"
    )
    source.add_argument(
        "--training",
        metavar="tp=8,pp=4,dp=16",
        help="a training job's traffic, ranked as by Megatron; also cp=, ep=, etp= and order=",
    )
    group.add_argument(
        "--partition", metavar="FILE", help="the parts of a graph or mesh; their cut is the traffic"
    )
    group.add_argument("--periodic", action="store_true", help="the grid wraps around")
    group.add_argument(
        "--weigh",
        choices=("bytes", "messages", "both"),
        default="bytes",
        help="what counts in a profile (default: bytes)",
    )
    group.add_argument(
        "--latency",
        type=float,
        metavar="BYTES",
        help="what one message costs, in bytes; implies --weigh both (default: 10000)",
    )

    add = parser.add_argument_group("traffic files that can be read in two ways").add_argument
    add(
        "--matrix-format",
        choices=("dense", "edges", "metis", "mesh"),
        help="the file's format (default: by content)",
    )
    add("--first-rank", type=int, choices=(0, 1), help="where an edge list starts counting")
    add("--weight-column", metavar="NAME", help="the column of an edge list that has the weights")
    add("--columns", metavar="FROM,TO,WEIGHT", help="an edge list's columns, by heading or number")
    add("--decimal", choices=("point", "comma"), help="the decimal mark in a table")


def traffic_options(args: argparse.Namespace) -> TrafficOptions:
    return TrafficOptions(**{f.name: getattr(args, f.name) for f in fields(TrafficOptions)})


def load_traffic(args: argparse.Namespace, *, ranks: int | None = None) -> Traffic | None:
    """Read the traffic that the flags name, if any. `ranks`, the job's size, pads an edge list."""
    options = traffic_options(args)
    return options.load(ranks, print_note) if options.is_given else None


def load_job_traffic(args: argparse.Namespace, ranks: int | None) -> Traffic:
    """The traffic of a command that requires it. `ranks` is what --np says, if anything."""
    if ranks is not None and ranks < 1:
        raise InputError(f"--np takes a number of ranks from 1, not {ranks}.")
    traffic = load_traffic(args, ranks=ranks)
    assert traffic is not None  # the parser requires it
    if ranks not in (None, traffic.size):
        raise InputError(
            f"the traffic has {traffic.size:,} ranks, but --np is {ranks:,}. "
            "Correct --np, or give the traffic of a run of that size.",
            args.matrix,
        )
    return traffic


def print_note(note: str) -> None:
    say(f"note: {note}")
