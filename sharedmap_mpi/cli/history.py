"""`sharedmap history`."""

from __future__ import annotations

import argparse

from ..errors import InputError
from ..messages import quoted
from .output import add_json_option, print_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..profile.history import PastRun

HELP = "show which runs were placed and why, what they sent, and whether placing saved time"
EXAMPLE = "sharedmap history\n  sharedmap history --site /var/spool/sharedmap --report site.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = (
        "only the runs with this family, key, name or command, or the start of one (default: all)"
    )
    parser.add_argument("wanted", nargs="*", metavar="KEY", help=what)
    parser.add_argument(
        "--site",
        nargs="*",
        metavar="DIR",
        help="add up all users' runs by application, from folders of summaries or users' caches "
        "(default: the site_history setting)",
    )
    parser.add_argument("--report", metavar="FILE", help="with --site, write one HTML page")
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    if args.site is not None and args.wanted:
        raise InputError(f"--site adds up all runs. Leave out {quoted(args.wanted[0])}.")
    if args.site is not None:
        from .site_history import show_site_history

        show_site_history(args)
    elif args.report:
        raise InputError(
            "--report needs --site. For your own runs, give --site ~/.cache/sharedmap."
        )
    else:
        _show_own_history(args)


def _show_own_history(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from ..profile import history
    from ..profile.verdicts import by_job, judge, with_savings
    from .history_table import history_lines

    runs = with_savings(_with_families(history.runs()))
    for word in args.wanted:
        if not any(_fits(run, word) for run in runs):
            raise InputError(f"no run has the key or name {quoted(word)}. See `sharedmap history`.")
    runs = [run for run in runs if not args.wanted or any(_fits(run, w) for w in args.wanted)]
    if args.json:
        judged = ((job[-1].key, judge(job)) for job in by_job(runs))
        verdicts = [{"key": key, **asdict(verdict)} for key, verdict in judged if verdict]
        print_json({"runs": list(map(asdict, runs)), "verdicts": verdicts})
    else:
        print("\n".join(history_lines(runs)) if runs else "No run has used sharedmap-mpirun yet.")


def _with_families(runs: list[PastRun]) -> list[PastRun]:
    """Give a run without a family that of other runs of its build, or else of its command."""
    from dataclasses import replace

    by_build = {run.build: run.family for run in runs if run.build}
    by_command = {run.program: run.family for run in runs if run.family}

    def family(run: PastRun) -> str | None:
        return run.family or by_build.get((run.key or "")[:10]) or by_command.get(run.program)

    return [replace(run, family=family(run)) for run in runs]


def _fits(run: PastRun, word: str) -> bool:
    return any((text or "").startswith(word) for text in (run.key, run.family, run.program))
