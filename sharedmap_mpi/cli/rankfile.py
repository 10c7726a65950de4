"""`sharedmap rankfile`: write the file that makes a launcher follow a placement."""

from __future__ import annotations

import argparse

from ..launchers import registry
from ..launchers.names import ANY_OPEN_MPI
from ..messages import shell_line, show
from .machine_options import add_host_options, add_machine_options, load_machine
from .mapping_options import (
    add_mapping_options,
    add_needs_options,
    add_start_options,
    mapping_options,
    place_as_asked,
)
from .output import add_output_options, deliver
from .traffic_options import add_traffic_options, load_job_traffic, traffic_options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..launchers.launcher import Plan, Target
    from ..mapping.placement import Placement

HELP = "write a rankfile, or another launcher's file, for a job's traffic and hosts"
EXAMPLE = "sharedmap rankfile hosts --matrix app.mtx -o app.rankfile"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_options(parser)
    add_output_options(parser)
    add_report_option(parser)


def add_job_options(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    add_traffic_options(parser)
    add = parser.add_argument_group("job").add_argument
    names = (ANY_OPEN_MPI, *registry.targets())
    add(
        "--launcher",
        choices=names,
        default=ANY_OPEN_MPI,
        metavar="NAME",
        help=f"whose file to write: {', '.join(names)} (default: openmpi)",
    )
    add("--np", "-np", "-n", type=int, metavar="N", help="the job's ranks (default: the traffic's)")
    add("--oversubscribe", action="store_true", help="allow more ranks than slots")
    add_needs_options(parser)
    add_machine_options(parser)
    add_mapping_options(parser)
    add_start_options(parser)


def add_report_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--report", metavar="FILE", help="also write the result as an HTML page")


def plan_job(args: argparse.Namespace, file_name: str | None = None) -> tuple[Placement, list[str]]:
    """Return the placement that the flags ask for, and a command line that applies it."""
    from ..launchers.offline import files_and_command

    target, plan = _plan(args)
    return plan.placement, files_and_command(target, plan, file_name)[1]


def run(args: argparse.Namespace) -> None:
    from ..files import write_text
    from ..launchers.offline import UNNAMED, files_and_command
    from ..report.summary import facts, print_summary

    target, plan = _plan(args)
    placement = plan.placement
    beside, command = files_and_command(target, plan, args.output)
    if args.report is not None:
        from ..report.page import write_report

        write_report(placement, args.report, command=command, source=args.matrix)
    for path, content in beside.items():
        write_text(path, content)
    text = target.file_text(placement)
    more = {"launcher": target.name, "command": command, "text": text}
    deliver(args, text, {**facts(placement), **more})
    print_summary(placement)
    lead = "Run" if args.output else f"Save it as {UNNAMED}, and run"
    where = ", inside a job on these hosts," if target.needs_job else ""
    show(f"{lead} it under {target.title}{where} with:\n  {shell_line(command)}")


def _plan(args: argparse.Namespace) -> tuple[Target, Plan]:
    from dataclasses import replace

    from ..launch.detect import find_target
    from ..launchers.launcher import Plan
    from ..launchers.offline import machine_for
    from ..machine.gpus import near_gpus
    from ..traffic.collectives.traffic import under_launcher

    options = mapping_options(args)
    target = find_target(args.launcher)
    # A pattern is built last, since one that does not fit may fill the memory.
    size = traffic_options(args).pattern_size(args.np)
    read = None if size and args.np in (None, size) else load_job_traffic(args, args.np)
    ranks = (size or 0) if read is None else read.size
    machine = machine_for(target, load_machine(args, ranks), ranks, args.oversubscribe)
    traffic = under_launcher(load_job_traffic(args, ranks) if read is None else read, target.name)
    placement = place_as_asked(
        args, traffic, machine, options, is_job=True, keep_rank0=target.renumbers
    )
    pe, default = (near_gpus(machine, pes) for pes in (placement.pe, placement.default_pe))
    return target, Plan(replace(placement, pe=pe, default_pe=default), args.hardware_threads)
