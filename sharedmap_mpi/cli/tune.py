"""`sharedmap tune`: time a job bare and placed, in short trials."""

from __future__ import annotations

import argparse
import signal
import sys
import time

from ..errors import InputError
from .launch_options import add_launch_options, read_request
from .output import add_json_option, print_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..launch.tune.session import Tuning

HELP = "start a job several times for a few seconds, bare and placed, and keep the faster order"
EXAMPLE = "sharedmap tune -- mpirun -np 64 ./app"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION...] -- mpirun|mpiexec|srun LAUNCHER_OPTION... PROGRAM..."
    add = parser.add_argument
    what = "stop each trial this long after MPI_Init; it should outlast the set-up (default: 4)"
    add("--seconds", type=float, default=4, metavar="S", help=what)
    what = "time this many bare and placed trials each; more narrow the spread (default: 4)"
    add("--pairs", type=int, default=4, metavar="N", help=what)
    add_json_option(parser)
    add_launch_options(parser)
    parser.set_defaults(record_only=None, min_run_time=None)  # settings that bear on later runs
    # The launcher's options stand among ours, so the first parse only keeps the words for `run`.
    vars(parser)["parse_known_args"] = lambda words, _: (
        argparse.Namespace(run=run, parser=parser, words=words),
        [],
    )


def run(kept: argparse.Namespace) -> None:
    from dataclasses import asdict, replace

    from ..profile.speedup import FEWEST_RUNS

    del kept.parser.parse_known_args
    args, request = read_request(kept.parser, kept.words)
    if len(request.argv) == 1:
        raise InputError(f"name the job to tune, as in `{EXAMPLE}`.")
    if not 0.5 <= args.seconds <= 86400:
        raise InputError(f"--seconds must be from 0.5 to 86400, not {args.seconds:g}.")
    if args.pairs < FEWEST_RUNS:
        raise InputError(f"--pairs must be {FEWEST_RUNS} or more, to tell a gain from noise.")
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the running trial is ended
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda number, _: sys.exit(128 + number))

    from ..launch.tune.session import tune

    loading = time.process_time()  # which the wrapper pays too
    tuning = tune(request, args.seconds, args.pairs)
    tuning = replace(tuning, delay=round(tuning.delay + loading, 3))
    if not args.json:
        print("\n".join(_lines(tuning)))
        return
    print_json(
        {
            "reason": tuning.decision.reason.code,
            "speedup": tuning.speedup and asdict(tuning.speedup),
            "trials": [{"placed": t.placed, "call_rate": t.rate} for t in tuning.trials],
            "delay": tuning.delay,
            "kept": tuning.is_kept,
        }
    )


def _lines(tuning: Tuning) -> list[str]:
    from ..profile.speedup import FASTER, SLOWER, time_saved

    speedup = tuning.speedup
    if speedup is None:
        problem = tuning.decision.reason.message
        return [f"No trials were timed: {problem}.", "sharedmap-mpirun will run the job as it is."]
    lines = [str(speedup)]
    if speedup.verdict == FASTER:
        shortest = tuning.delay / time_saved(speedup.ratio)
        lines += [
            f"Placing takes about {tuning.delay:.1f} s, so runs of over {shortest:.1f} s gain."
        ]
    elif speedup.verdict == SLOWER:
        bare = "sharedmap-mpirun will run this job as it is from now on."
        return [*lines, bare if tuning.is_kept else "Run it without sharedmap-mpirun."]
    else:
        lines.append("For a narrower spread, raise --seconds or --pairs.")
    if reason := tuning.obstacle:
        return [*lines, f"sharedmap-mpirun will not place it: {reason.message}. {reason.advice}"]
    return [*lines, "sharedmap-mpirun will place this job."]
