"""`sharedmap report`: a placement as one HTML page."""

from __future__ import annotations

import argparse
import sys

from ..errors import InputError
from ..messages import show
from .evaluate import load_placement
from .machine_options import add_hierarchy_option, load_hierarchy
from .mapping_options import mapping_options, place_as_asked
from .output import add_output_options, deliver
from .rankfile import add_job_options, plan_job
from .traffic_options import load_job_traffic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement

HELP = "show what a placement gains, as one self-contained HTML page"
EXAMPLE = "sharedmap report hosts --matrix app.mtx -o report.html"

_LAUNCHER_FILE = "app.rankfile"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_options(parser)
    group = parser.add_argument_group("other things to show")
    group.add_argument(
        "--placement", metavar="FILE", help="a file as `rankfile` or `map` writes it"
    )
    add_hierarchy_option(group)
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..report.page import page_text
    from ..report.summary import facts, print_summary

    if args.output is None and not args.json and sys.stdout.isatty():
        raise InputError("the report is an HTML page. Name a file for it, as in -o report.html.")
    if args.placement_format and args.placement is None and args.start is None:
        raise InputError("--placement-format describes a file. Give --placement FILE too.")

    commands = []
    if args.placement is not None:
        placement = load_placement(args, args.np)[0]
    elif machine := load_hierarchy(args):
        placement = _place_on_hierarchy(args, machine)
    else:
        placement, launch = plan_job(args, _LAUNCHER_FILE)
        commands = [["sharedmap", "rankfile", *_job_words(args), "-o", _LAUNCHER_FILE], launch]
    page = page_text(
        placement, commands=commands, source=traffic_name(args), placement_source=args.placement
    )
    deliver(args, page, facts(placement))
    print_summary(placement, searched=args.placement is None)
    if args.output is not None:
        show(f"The page is in {args.output}.")


def traffic_name(args: argparse.Namespace) -> str:
    if args.training is not None:
        return f"training with {args.training}"
    return args.matrix or f"a {'periodic ' * args.periodic}grid of {args.grid}"


def _place_on_hierarchy(args: argparse.Namespace, machine: Machine) -> Placement:
    options = mapping_options(args)
    traffic = load_job_traffic(args, args.np)
    return place_as_asked(args, traffic, machine, options, is_job=True)


def _job_words(args: argparse.Namespace) -> list[str]:
    """The job's flags as they could be typed again."""
    parser = argparse.ArgumentParser(add_help=False)
    add_job_options(parser)
    words: list[str] = []
    for action in parser._actions:
        if (value := getattr(args, action.dest)) != action.default:
            for one in value if isinstance(value, list) else [value]:
                words += action.option_strings[:1]
                words += [] if action.nargs == 0 else [str(one)]
    return words
