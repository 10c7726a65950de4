"""`sharedmap doctor`: what was found on this system, and how to get what is missing."""

from __future__ import annotations

import argparse

from .machine_options import add_host_options, add_machine_options, load_machine
from .output import add_json_option, print_json

HELP = "show the launcher, MPI library, partitioners and topology found, and fixes for the rest"
EXAMPLE = "sharedmap doctor hosts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    parser.add_argument("--launcher", metavar="NAME", help="as for sharedmap-mpirun")
    add_json_option(parser)
    add_machine_options(parser)


def run(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from ..doctor import examine

    checks = examine(args.launcher, load_machine(args))
    if args.json:
        print_json({"checks": [asdict(check) for check in checks]})
        return
    width = max(len(check.subject) for check in checks)
    for check in checks:
        print(f"{'ok ' if check.fix is None else 'FIX'}  {check.subject:{width}}  {check.found}")
        if check.fix is not None:
            print(f"{'':{width + 7}}{check.fix}")
