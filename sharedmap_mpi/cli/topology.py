"""`sharedmap topology`: show the machine as every other command would see it."""

from __future__ import annotations

import argparse

from .machine_options import (
    add_hierarchy_option,
    add_host_options,
    add_machine_options,
    load_hierarchy,
    load_machine,
)
from .output import add_json_option, print_json

HELP = "show the hosts, racks and islands, and the source of each"
EXAMPLE = "sharedmap topology hosts --node 2x16 --topology /etc/slurm/topology.conf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    add_hierarchy_option(parser)
    add_machine_options(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> None:
    from ..report.tree import machine_facts, print_findings, print_tree

    machine = load_hierarchy(args) or load_machine(args)
    if args.json:
        print_json(machine_facts(machine))
    else:
        print_tree(machine)
    print_findings(machine)
