"""`sharedmap history`."""

from __future__ import annotations

import argparse

from ..errors import InputError
from ..messages import printable, quoted
from .output import add_json_option, print_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..profile.history import PastRun

HELP = "show which runs were placed and why, and what they were predicted and measured to send"
EXAMPLE = "sharedmap history"
_ROW = "{:16}  {:>6}  {:>9}  {:>9}  {:>9}  {:>6}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = "only the runs with this key, name or command, or the start of one (default: all)"
    parser.add_argument("wanted", nargs="*", metavar="KEY", help=what)
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from ..profile import history

    runs = history.runs()
    for word in args.wanted:
        if not any(_fits(run, word) for run in runs):
            raise InputError(f"no run has the key or name {quoted(word)}. See `sharedmap history`.")
    runs = [run for run in runs if not args.wanted or any(_fits(run, w) for w in args.wanted)]
    if args.json:
        print_json({"runs": list(map(asdict, runs))})
    else:
        print("\n".join(_lines(runs)) if runs else "No run has used sharedmap-mpirun yet.")


def _fits(run: PastRun, word: str) -> bool:
    return (run.key or "").startswith(word) or run.program.startswith(word)


def _lines(runs: list[PastRun]) -> list[str]:
    """The runs of one job stand together, and the job that ran last comes last."""
    jobs: dict[str, list[PastRun]] = {}
    for run in runs:
        job = run.key or run.program
        jobs[job] = [*jobs.pop(job, []), run]
    lines = []
    for *earlier, last in jobs.values():
        about = [last.key, last.ranks and f"{last.ranks:,} ranks", printable(last.program)]
        lines.append(", ".join(str(part) for part in about if part))
        heading = "STARTED", "PLACED", "PREDICTED", "MEASURED", "WALL TIME", "IN MPI", "WHY"
        lines += [f"  {_ROW.format(*row)}" for row in (heading, *map(_row, (*earlier, last)))]
        lines.append("")
    return [
        *lines,
        "Bytes are those between hosts, with headers. A dash: unknown, or not to be trusted.",
    ]


def _row(run: PastRun) -> tuple[str, ...]:
    from ..report.summary import format_volume

    volumes = run.predicted_bytes, run.measured_bytes
    return (
        run.started[:16].replace("T", " "),
        "yes" if run.placed else "no",
        *("-" if volume is None else format_volume(volume, "bytes") for volume in volumes),
        "-" if run.seconds is None else f"{run.seconds:,.1f} s",
        "-" if run.mpi_share is None else f"{run.mpi_share:.0%}",
        printable(run.why) + (f"; exit status {run.status}" if run.status else ""),
    )
