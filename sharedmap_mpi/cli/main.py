"""The `sharedmap` command."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Callable, Sequence

from ..errors import InputError, SharedMapError
from ..messages import complain, timed
from ..settings import MACHINE, fill_in, read_settings
from ..version import __version__
from .help import CommandParser
from .output import refuse_to_overwrite
from .verbosity import add_verbosity_options, set_verbosity

# Each is a module of this package with HELP, EXAMPLE, add_arguments(parser) and run(args).
COMMANDS: tuple[str, ...] = (
    "rankfile",
    "tune",
    "verify",
    "map",
    "convert",
    "profile",
    "cache",
    "history",
    "order",
    "topology",
    "probe",
    "evaluate",
    "report",
    "demo",
    "doctor",
    "shims",
    "plugin",
    "config",
    "completion",
)


def build_parser() -> argparse.ArgumentParser:
    parser = CommandParser(
        prog="sharedmap",
        description="Place MPI ranks so that those that talk much sit close together.",
        example="sharedmap demo\n  sharedmap rankfile hosts --matrix app.mtx -o app.rankfile",
        epilog="To place a job as it starts, put sharedmap-mpirun in front of its launcher.",
    )
    parser.add_argument("--version", action="version", version=f"sharedmap {__version__}")
    add_verbosity_options(parser)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f".{name}", __package__)
        command = commands.add_parser(
            name,
            help=module.HELP,
            description=module.HELP,
            example=module.EXAMPLE,
        )
        module.add_arguments(command)
        add_verbosity_options(command)
        command.set_defaults(run=module.run)
    return parser


def exit_status_of(action: Callable[[], int | None]) -> int:
    """Run a command, turning each expected failure into one message and its exit status."""
    from ..processes import asking_once, flush_output

    try:
        with asking_once():
            status = action() or 0
        flush_output()
        return status
    except SharedMapError as error:
        complain(str(error))
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        complain("out of memory. Run this command on a host with more memory.")
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    set_verbosity(args)
    with timed("the whole command"):
        return exit_status_of(lambda: _run(args))


def _run(args: argparse.Namespace) -> int | None:
    used = fill_in(args, read_settings()) if _takes_settings(args) else []
    try:
        refuse_to_overwrite(args)
        status: int | None = args.run(args)
    except InputError as error:
        if not used:
            raise
        # The user has not typed these, and so would not suspect them.
        sources = ", ".join(f"{setting.name} from {setting.source}" for setting in used)
        raise InputError(f"{error} (In effect: {sources}.)") from None
    return status


def _takes_settings(args: argparse.Namespace) -> bool:
    """Settings describe real hosts, and --hierarchy does not. `doctor` reports faulty ones."""
    about_hosts = any(hasattr(args, name) for name in MACHINE)
    is_doctor = args.run.__module__.endswith(".doctor")
    return about_hosts and not getattr(args, "hierarchy", None) and not is_doctor
