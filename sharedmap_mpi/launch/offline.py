"""A placement for a launch that the user starts later, from files and a printed command."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..machine.model import Machine
from ..mapping.options import Options
from ..mapping.place import compute_placement
from ..mapping.placement import Placement
from ..traffic.model import Traffic
from .launcher import Plan, Target
from .request import fill
from .seating import keep_seats


def place_on_hosts(
    target: Target,
    traffic: Traffic,
    machine: Machine,
    options: Options,
    *,
    oversubscribe: bool = False,
    keep_rank0: bool = False,
    progress: Any = None,
) -> Placement:
    """Give every rank a slot of its own, or with `oversubscribe` an even share of one."""
    if traffic.size > machine.size and not oversubscribe:
        raise InputError(
            f"{traffic.size:,} ranks do not fit on {machine.size:,} slots. "
            "Add hosts, or let ranks share cores with --oversubscribe."
        )
    if traffic.size > machine.size or target.keeps_counts:
        machine = keep_seats(machine, _default_counts(machine, traffic.size))
    keep_rank0 = keep_rank0 or target.renumbers
    return compute_placement(traffic, machine, options, keep_rank0=keep_rank0, progress=progress)


def files_and_command(
    target: Target, plan: Plan, path: str | None, unnamed: str
) -> tuple[dict[str, str], list[str]]:
    """Return the files that belong beside the one at `path`, and the command that uses them all.

    The CPUs of the ranks go into such a file where there can be one, else into the command.
    """
    table = target.table(plan.placement)
    if path is None or (os.path.exists(path) and not os.path.isfile(path)):
        return {}, target.command_line(plan, unnamed, table)
    if not table:
        return {}, target.command_line(plan, path, table)
    beside = f"{path}.cpus"
    return {beside: f"{table}\n"}, target.command_line(plan, path, f"@{os.path.abspath(beside)}")


def _default_counts(machine: Machine, ranks: int) -> list[int]:
    """Fill host after host, and start again while ranks are left."""
    hosts = fill([host.slots for host in machine.hosts], ranks)
    return list(np.bincount(hosts, minlength=len(machine.hosts)).tolist())
