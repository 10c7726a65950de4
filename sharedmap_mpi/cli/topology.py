"""`sharedmap topology`: show the machine as every other command would see it."""

from __future__ import annotations

import argparse

from ..errors import InputError
from .machine_options import add_host_options, add_machine_options, load_machine, machine_options
from .output import add_json_option, print_json

HELP = "show the hosts, racks and islands that were found, and from where"
EXAMPLE = "sharedmap topology hosts --node 2x16 --topology /etc/slurm/topology.conf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    parser.add_argument(
        "--hierarchy", metavar="4:8:6", help="a regular tree in place of hosts, innermost first"
    )
    add_machine_options(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    from ..machine.model import Machine
    from ..machine.options import MachineOptions
    from ..report.tree import machine_facts, print_findings, print_tree

    if args.hierarchy is None:
        machine = load_machine(args)
    elif (
        args.hostfile
        or args.host
        or machine_options(args) != MachineOptions(distance=args.distance)
    ):
        raise InputError("--hierarchy describes the whole machine. Give only --distance with it.")
    else:
        machine = Machine.uniform(args.hierarchy, args.distance)
    if args.json:
        print_json(machine_facts(machine))
    else:
        print_tree(machine)
    print_findings(machine)
