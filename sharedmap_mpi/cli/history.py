"""`sharedmap history`."""

from __future__ import annotations

import argparse
from itertools import groupby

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
    what = (
        "only the runs with this family, key, name or command, or the start of one (default: all)"
    )
    parser.add_argument("wanted", nargs="*", metavar="KEY", help=what)
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from ..profile import history

    runs = _with_families(history.runs())
    for word in args.wanted:
        if not any(_fits(run, word) for run in runs):
            raise InputError(f"no run has the key or name {quoted(word)}. See `sharedmap history`.")
    runs = [run for run in runs if not args.wanted or any(_fits(run, w) for w in args.wanted)]
    if args.json:
        print_json({"runs": list(map(asdict, runs))})
    else:
        print("\n".join(_lines(runs)) if runs else "No run has used sharedmap-mpirun yet.")


def _with_families(runs: list[PastRun]) -> list[PastRun]:
    """Give a run without a family that of later runs of its command, or of its build."""
    from dataclasses import replace

    by_command = {run.program: run.family for run in runs if run.family}
    joined = [replace(run, family=run.family or by_command.get(run.program)) for run in runs]
    # The keys that older releases gave to the runs of one build start alike.
    by_build = {run.key[:10]: run.family for run in joined if run.key and run.family}
    return [replace(r, family=r.family or by_build.get((r.key or "")[:10])) for r in joined]


def _fits(run: PastRun, word: str) -> bool:
    return any((text or "").startswith(word) for text in (run.key, run.family, run.program))


def _lines(runs: list[PastRun]) -> list[str]:
    """The runs of one family stand together, and the family that ran last comes last."""
    families: dict[str, list[PastRun]] = {}
    for run in runs:
        family = run.family or (run.key or "")[:10] or run.program
        families[family] = [*families.pop(family, []), run]
    lines = []
    heading = _ROW.format(
        "STARTED", "PLACED", "PREDICTED", "MEASURED", "WALL TIME", "IN MPI", "WHY"
    )
    for members in families.values():
        name = members[-1].family or members[-1].key
        for index, (command, alike) in enumerate(groupby(members, _command)):
            title = f"{name}, {command}" if name else command
            lines += [f"  then {command}"] if index else [title, f"  {heading}"]
            lines += [f"  {_ROW.format(*_row(run))}" for run in alike]
        lines.append("")
    return [
        *lines,
        "Bytes are those between hosts, with headers. A dash: unknown, or not to be trusted.",
    ]


def _command(run: PastRun) -> str:
    return (f"{run.ranks:,} ranks, " if run.ranks else "") + printable(run.program)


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
