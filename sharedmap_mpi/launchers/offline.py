"""A placement for a launch that the user starts later, from files and a printed command."""

from __future__ import annotations

import os
from dataclasses import replace

from ..errors import InputError
from ..limits import MAX_CPUS_PER_HOST
from .launcher import Plan, Target
from .slots import fill, keep_slots

TYPE_CHECKING = False  # the registry loads this module, and must not load numpy
if TYPE_CHECKING:
    from ..machine.model import Machine

UNNAMED = "FILE"  # stands for the launcher's file in a command when it has no name yet


def machine_for(target: Target, machine: Machine, ranks: int, oversubscribe: bool) -> Machine:
    """The slots that the ranks may take. With `oversubscribe`, a slot is repeated as need be."""
    if ranks > machine.size and not oversubscribe:
        advice = "Add hosts, or let ranks share cores with --oversubscribe."
        if any(host.cores_from in ("assumed", "unknown") for host in machine.hosts):
            advice += " A host that states no slots counts as one like this: give --node 2x16."
        raise InputError(f"{ranks:,} ranks do not fit on {machine.size:,} slots. {advice}")
    if ranks > MAX_CPUS_PER_HOST * len(machine.hosts):
        raise InputError(
            f"{ranks:,} ranks are more than {MAX_CPUS_PER_HOST:,} for each host. Add hosts."
        )
    asked = (
        word for host in machine.hosts for word in host.extras or [host.login] * bool(host.user)
    )
    if not target.takes_logins and (word := next(asked, None)):
        warning = f"{target.title} is not told of {word}. Set it in ~/.ssh/config."
        machine = replace(machine, warnings=(*machine.warnings, warning))
    if ranks <= machine.size and not target.keeps_counts:
        return machine
    return keep_slots(machine, fill([host.slots for host in machine.hosts], ranks))


def files_and_command(
    target: Target, plan: Plan, path: str | None
) -> tuple[dict[str, str], list[str]]:
    """Return the files that belong beside the one at `path`, and the command that uses them all.

    The CPUs of the ranks go into such a file where there can be one, else into the command.
    """
    from ..placement_files.cpu_table import table_path

    table = target.table(plan.placement)
    if path is None or (os.path.exists(path) and not os.path.isfile(path)):
        return {}, target.command_line(plan, UNNAMED, table)
    files = target.files_beside(plan.placement, path)
    if table:
        files[table_path(path)] = f"{table}\n"
        table = f"@{os.path.abspath(table_path(path))}"
    return files, target.command_line(plan, path, table)
