"""`sharedmap-mpirun`: the user's launcher command, placed."""

from __future__ import annotations

import argparse
import gc
import os
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import replace

from ..version import __version__
from .help import CommandParser
from .launch_options import add_launch_options, read_request
from .main import exit_status_of
from .rankfile import add_report_option
from .verbosity import add_verbosity_options

_EPILOG = """\
All other arguments go to the launcher. Each option above can also be set by a variable,
such as SHAREDMAP_MATRIX=app.mtx or SHAREDMAP_QUIET=1."""
_EXAMPLE = """\
sharedmap-mpirun mpirun -np 64 --hostfile hosts ./app
  sharedmap-mpirun --grid 8x8x4 srun -n 256 ./app"""


def build_parser() -> argparse.ArgumentParser:
    parser = CommandParser(
        prog="sharedmap-mpirun",
        usage="%(prog)s [OPTION...] [mpirun|mpiexec|srun] LAUNCHER_OPTION... PROGRAM [ARGUMENT...]",
        description="Run an MPI job as its launcher would, with the ranks that talk much together.",
        epilog=_EPILOG,
        example=_EXAMPLE,
    )
    parser.add_argument("--version", action="version", version=f"sharedmap {__version__}")
    add = parser.add_argument
    add("--dry-run", action="store_true", help="print the command for estimated slots; run nothing")
    add("--strict", action="store_true", help="stop if the job cannot be placed")
    add(
        "--record-only",
        action="store_true",
        default=None,
        help="never move a rank; note in the history what placing would have saved",
    )
    add(
        "--max-delay",
        type=float,
        metavar="S",
        help="run the job as it is if placing takes longer (default: no limit but the survey's)",
    )
    add(
        "--max-surveys",
        type=int,
        default=10,
        metavar="N",
        help="survey at most N steps of a Slurm job, and one more every 5 minutes (default: 10)",
    )
    add(
        "--min-run-time",
        type=float,
        metavar="S",
        help="leave a job alone while its runs take less than this (default: place all)",
    )
    add_verbosity_options(parser)
    add_report_option(parser)
    add_launch_options(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic() - time.process_time()  # Python's own start counts too
    gc.set_threshold(100_000)  # collecting during imports only delays the launch
    words = list(sys.argv[1:] if argv is None else argv)
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # meant for ranks that have not started yet
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda *_: None)
    if not words:
        build_parser().print_help(sys.stderr)
        return 2

    def run() -> int:

        from ..launch.hangs import FolderCheck

        check, parser = FolderCheck(), build_parser()
        _, request = read_request(parser, words, check.obstacle())
        # For us only. numpy would start a thread for each core, and die at a limit on processes.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"

        from ..launch.execute import run_job
        from ..processes import exit_like

        return exit_like(run_job(replace(request, began=began)))

    status = exit_status_of(run)
    try:
        if sys.stderr is not None:
            sys.stderr.flush()
    except OSError:  # Python would try again as it ends, and then exit with 120
        os._exit(status)
    if argv is None:  # the job is over, and unloading numpy would keep its user waiting
        os._exit(status)
    return status
