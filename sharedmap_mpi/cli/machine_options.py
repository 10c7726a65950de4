"""The flags that say where a job runs."""

from __future__ import annotations

import argparse

from ..errors import InputError
from ..messages import say, timed

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..machine.model import Machine
    from ..machine.options import MachineOptions

_MANY_HOSTS = 20_000


def add_host_options(parser: argparse.ArgumentParser, *, positional: bool = True) -> None:
    hostfile_help = "the hosts and their slots (default: the job's allocation, else this host)"
    if positional:
        parser.add_argument("hostfile", nargs="?", metavar="HOSTFILE", help=hostfile_help)
        parser.add_argument(
            "--hostfile", dest="hostfile_flag", metavar="FILE", help="the same as HOSTFILE"
        )
    else:
        parser.add_argument("--hostfile", metavar="FILE", help=hostfile_help)
    parser.add_argument("--host", metavar="LIST", help="hosts without a file: a:4,b:4 or n[0-3]:8")


def add_hierarchy_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--hierarchy", metavar="4:8:6", help="a regular machine in place of hosts, innermost first"
    )


def add_network_options(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add(
        "--topology",
        action="append",
        metavar="FILE",
        help="the switches, saved from Slurm, a cloud, Kubernetes, ibnetdiscover or sharedmap "
        "probe; repeat it for files that must be joined",
    )
    add("--host-pattern", metavar="REGEX", help="find groups in host names: '(?P<rack>r[0-9]+)n'")
    add(
        "--distance",
        metavar="LIST",
        help="the distance of each level, innermost first (1:10:100:200) or by name (rack=50)",
    )


def add_machine_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("machine")
    add = group.add_argument
    add(
        "--node",
        metavar="2x16|FILE.xml",
        help="processors x cores, an hwloc file, or a folder of HOST.xml (default: like this host)",
    )
    add_network_options(group)
    add("--ranks-per-host", type=int, metavar="N", help="ranks on each host (default: its slots)")
    add(
        "--cores-per-rank",
        type=int,
        default=1,
        metavar="N",
        help="give each rank N cores, for its threads",
    )
    add("--hardware-threads", action="store_true", help="count hardware threads as cores")


def machine_options(args: argparse.Namespace) -> MachineOptions:
    from dataclasses import fields

    from ..machine.options import MachineOptions

    return MachineOptions(**{f.name: getattr(args, f.name) for f in fields(MachineOptions)})


def load_hosts(args: argparse.Namespace) -> list[HostEntry]:
    """The hostfile or `--host`, else the scheduler's allocation, else this host."""
    from ..machine.hosts.hostfile import parse_host_list, read_hostfile
    from ..machine.hosts.scheduler import allocation, this_host

    hostfile = _hostfile(args)
    if hostfile is not None and args.host is not None:
        raise InputError("both a hostfile and --host are given. Keep one.")
    if hostfile is not None:
        return read_hostfile(hostfile)
    if args.host is not None:
        return parse_host_list(args.host)
    return allocation() or [this_host()]


def _hostfile(args: argparse.Namespace) -> str | None:
    flag: str | None = getattr(args, "hostfile_flag", None)
    if flag is not None and args.hostfile is not None:
        raise InputError("two hostfiles are given. Keep one.")
    return args.hostfile if flag is None else flag


def load_machine(args: argparse.Namespace, ranks: int | None = None) -> Machine:
    """Build the machine. For a job of `ranks`, a huge list of hosts is cut to what it can use."""
    entries, options = load_hosts(args), machine_options(args)
    from ..machine.model import build_machine

    if ranks and (needed := _hosts_needed(entries, options, ranks)) < len(entries):
        say(f"note: only the first {needed:,} of {len(entries):,} hosts are considered.")
        entries = entries[:needed]
    with timed("reading the machine"):
        return build_machine(entries, options)


def _hosts_needed(entries: list[HostEntry], options: MachineOptions, ranks: int) -> int:
    """The fewest hosts, from `_MANY_HOSTS` on, that surely hold the job twice."""
    room = 0
    for count, entry in enumerate(entries, 1):
        if entry.slots != 0:
            room += options.ranks_per_host or (entry.slots or 1) // options.cores_per_rank
        if count >= _MANY_HOSTS and room >= 2 * ranks:
            return count
    return len(entries)


def load_hierarchy(args: argparse.Namespace) -> Machine | None:
    from ..machine.model import Machine
    from ..machine.options import MachineOptions

    if args.hierarchy is None:
        return None
    about_hosts = machine_options(args) != MachineOptions(distance=args.distance)
    if about_hosts or _hostfile(args) is not None or args.host is not None:
        raise InputError(
            "--hierarchy describes the whole machine, and goes with --distance only. "
            "Leave out either it, or the hosts and the flags that describe them."
        )
    return Machine.uniform(args.hierarchy, args.distance)
