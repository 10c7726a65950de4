"""`sharedmap verify`: check on the real hosts that a placement takes effect."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace

from ..errors import InputError, NotPlaced
from .launch_options import add_launch_options, read_request
from .output import add_json_option, print_json

HELP = "check that ranks land where sharedmap-mpirun or your rankfile puts them"
EXAMPLE = (
    "sharedmap verify --matrix app.mtx -np 64 --hostfile hosts\n"
    "  sharedmap verify mpirun --rankfile app.rankfile -np 64 --hostfile hosts"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION...] [mpirun|mpiexec|srun] LAUNCHER_OPTION... [PROGRAM]"
    add_json_option(parser)
    add = parser.add_argument
    add(
        "--patience",
        type=float,
        default=120,
        metavar="S",
        help="give up after S seconds (default: 120)",
    )
    add_launch_options(parser)
    # The launcher's options stand among ours, so the first parse only keeps the words for `run`.
    vars(parser)["parse_known_args"] = lambda words, _: (
        argparse.Namespace(run=run, parser=parser, words=words),
        [],
    )


def run(kept: argparse.Namespace) -> int:
    del kept.parser.parse_known_args
    args, request = read_request(kept.parser, kept.words)
    if not 0 < args.patience < math.inf:
        raise InputError(f"--patience must be a number of seconds above 0, not {args.patience:g}.")

    from ..launch.request import VERIFY
    from ..launch.verify import check_job

    try:
        ranks, misplaced = check_job(replace(request, mode=VERIFY, survey_timeout=args.patience))
    except NotPlaced as reason:
        raise InputError(f"this job would not be placed: {reason}.") from None

    if args.json:
        listed = [rank.facts() for rank in misplaced]
        print_json({"launcher": request.command.launcher.name, "ranks": ranks, "misplaced": listed})
    else:
        sys.stdout.writelines(f"{rank}\n" for rank in misplaced)
        share, verb = (f"{len(misplaced):,} of", "are not") if misplaced else ("All", "are")
        print(f"{share} {ranks:,} ranks {verb} where they should be.")
    return 1 if misplaced else 0
