"""`sharedmap doctor`: what was found on this system, and how to get what is missing."""

from __future__ import annotations

import argparse

from ..errors import InputError
from ..messages import is_quiet, printable, timed
from ..settings import MACHINE, Setting, fill_in, read_settings
from .machine_options import add_host_options, add_machine_options, load_machine
from .output import add_json_option, print_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..doctor import Check

HELP = "show the launcher, MPI library, settings and topology, and how to fix any fault"
EXAMPLE = "sharedmap doctor hosts"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_host_options(parser)
    parser.add_argument("--launcher", metavar="NAME", help="as for sharedmap-mpirun")
    add_json_option(parser)
    add_machine_options(parser)


def run(args: argparse.Namespace) -> None:
    from dataclasses import asdict

    from .. import doctor
    from ..report.tree import machine_facts

    faults: list[str] = []
    typed = [Setting(name, getattr(args, name), "a flag") for name in MACHINE]
    settings = [flag for flag in typed if flag.value is not None] + read_settings(faults.append)
    checks = doctor.settings_checks(settings, faults)
    with_settings = argparse.Namespace(**vars(args))
    fill_in(with_settings, settings)
    try:
        machine = load_machine(with_settings)
    except InputError as error:
        machine = load_machine(args)  # if this fails too, the settings are not to blame
        checks.append(doctor.Check("settings", "the settings do not fit these hosts", str(error)))
    with timed("checking the software"):
        checks = doctor.software_checks(args.launcher) + checks + doctor.machine_checks(machine)
    if not args.json:
        _print_checks([check for check in checks if check.fix or not is_quiet()])
        return
    print_json(
        {
            "checks": [asdict(check) for check in checks],
            "settings": [vars(s) | {"in_effect": doctor.in_effect(s, settings)} for s in settings],
            "machine": machine_facts(machine),
            **doctor.system_facts(),
        }
    )


def _print_checks(checks: list[Check]) -> None:
    width = max((len(check.subject) for check in checks), default=0)
    for check in checks:
        mark = "ok " if check.fix is None else "FIX"
        print(f"{mark}  {check.subject:{width}}  {printable(check.found)}")
        if check.fix is not None:
            print(f"{'':{width + 7}}{check.fix}")
