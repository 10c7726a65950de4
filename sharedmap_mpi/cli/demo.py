"""`sharedmap demo`: the main job on an invented cluster, with no files and no MPI."""

from __future__ import annotations

import argparse

from .output import add_json_option, print_json
from .rankfile import add_job_options, add_report_option, plan_job
from .report import traffic_name

HELP = "place a made-up job on a made-up cluster; needs no files and no MPI"
EXAMPLE = "sharedmap demo --report demo.html"

_JOB = ("--host", "r[0-3]n[0-3]:32", "--node", "2x16", "--grid", "8x8x8")
_LINES_SHOWN = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_report_option(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    import shlex

    from ..messages import show
    from ..placement_files.rankfile import rankfile_text
    from ..report.summary import facts, print_summary

    parser = argparse.ArgumentParser()
    add_job_options(parser)
    job = parser.parse_args(_JOB)
    show(
        "The ranks of a 3D simulation trade halos on an invented cluster. This is the same as\n"
        f"  sharedmap rankfile {shlex.join(_JOB)}\n"
    )
    placement, command = plan_job(job, "app.rankfile")
    if args.report is not None:
        from ..report.page import write_report

        write_report(placement, args.report, command=command, source=traffic_name(job))
    print_summary(placement)
    if args.json:
        print_json(facts(placement))
        return
    print("\nThe rankfile, which tells mpirun where each rank goes, starts like this:")
    print(*(f"  {line}" for line in rankfile_text(placement).split("\n")[:_LINES_SHOWN]), sep="\n")
    print(
        "\nFor a job of your own, record its traffic once, then run it placed:\n"
        "  sharedmap profile -o app.mtx -- mpirun -np 64 --hostfile hosts ./app\n"
        "  sharedmap-mpirun --matrix app.mtx -np 64 --hostfile hosts ./app"
    )
    page = f"The page is in {args.report}." if args.report else f"For pictures: {EXAMPLE}"
    print(f"\n{page}")
