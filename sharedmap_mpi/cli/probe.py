"""`sharedmap probe`: find the racks by timing the network."""

from __future__ import annotations

import argparse
import math

from ..errors import InputError
from ..messages import show
from .machine_options import add_host_options, load_hosts
from .output import add_output_options, deliver

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..probe.run import NetworkTimes

HELP = "time the network to find racks and distances, and write a file for --topology"
EXAMPLE = (
    "sharedmap probe hosts -o cluster.topo\n"
    "  sharedmap probe -o cluster.topo -- srun --ntasks-per-node=1"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTION...] [HOSTFILE | -- LAUNCHER LAUNCHER_OPTION...]"
    add = parser.add_argument
    add(
        "words",
        nargs="*",
        metavar="HOSTFILE",
        help="the hosts; or after --, your own launcher command without a program",
    )
    add_host_options(parser, positional=False)
    add("--launcher", metavar="NAME", help="a name or a path (default: the first on PATH)")
    add(
        "--patience",
        type=float,
        default=900,
        metavar="S",
        help="give up after S seconds (default: 900)",
    )
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from ..errors import NotPlaced
    from ..launch.detect import is_launcher

    if not 0 < args.patience < math.inf:
        raise InputError(f"--patience must be a number of seconds above 0, not {args.patience:g}.")
    try:
        names_launcher = args.words and is_launcher(args.words[0])
        times = _through_command(args) if names_launcher else _through_hosts(args)
    except NotPlaced as reason:
        raise InputError(f"cannot start the probe: {reason}.") from None
    show(times.summary())
    deliver(args, times.file_text(), times.facts())
    if args.output is not None:
        show(f"Use it with --topology {args.output}")


def _through_command(args: argparse.Namespace) -> NetworkTimes:
    from ..launch.detect import find_executable, identify, job_environment
    from ..probe.run import probe_command

    if args.hostfile is not None or args.host is not None:
        raise InputError("both hosts and a launcher command are given. Name the hosts in it.")
    name, *arguments = args.words
    launcher = identify(find_executable(name), args.launcher)
    return probe_command(launcher.parse(arguments, job_environment()), args.patience)


def _through_hosts(args: argparse.Namespace) -> NetworkTimes:
    from ..launch.detect import find_launcher
    from ..machine.model import build_machine
    from ..machine.options import MachineOptions
    from ..probe.run import probe_hosts

    if len(args.words) > (args.hostfile is None):
        raise InputError(f"{args.words[0]} is not mpirun, mpiexec or srun, nor the one hostfile.")
    args.hostfile = args.words[0] if args.words else args.hostfile
    machine = build_machine(load_hosts(args), MachineOptions(ranks_per_host=1))
    if machine.size < 2:
        raise InputError("there is no network to time on one host. Give a hostfile of two or more.")
    return probe_hosts(find_launcher(args.launcher), machine, args.patience)
