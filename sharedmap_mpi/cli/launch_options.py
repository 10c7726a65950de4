"""A command line in which our flags stand among a launcher's, as for `sharedmap-mpirun`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping

from ..errors import InputError
from ..launchers.names import LAUNCHER_NAMES
from .machine_options import add_machine_options, machine_options
from .mapping_options import add_mapping_options, mapping_options
from .profile import add_automatic_options, automatic_traffic
from .traffic_options import add_traffic_options, load_traffic

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..errors import NotPlaced
    from ..launch.job import WrappedJob
    from ..launchers.launcher import Command, Launcher
    from ..traffic.model import Traffic

_TRAFFIC = ("--matrix", "--grid", "--periodic")
_ON, _OFF = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


def add_launch_options(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(name for name in LAUNCHER_NAMES if name not in ("cray", "flux"))
    add = parser.add_argument
    add("--launcher", metavar="NAME", help=f"{names}, or a path (default: the first on PATH)")
    add("--keep-rank0", action="store_true", help="leave rank 0 on the first host")
    add_traffic_options(parser, required=False)
    add_automatic_options(parser)
    add_machine_options(parser)
    add_mapping_options(parser)
    parser.set_defaults(cores_per_rank=None)  # so that an explicit 1 can be told from none


def read_job(
    parser: argparse.ArgumentParser, words: list[str], *, default_program: str | None = None
) -> tuple[argparse.Namespace, WrappedJob]:
    """Part our flags from the launcher's arguments, and find the launcher."""
    ours, theirs, executable, launcher = _part(parser, words)
    args = _parse(parser, ours)

    from ..errors import NotPlaced
    from ..launch.detect import job_environment
    from ..launch.job import WrappedJob

    if args.ranks_per_host is not None and not isinstance(launcher, NotPlaced):
        theirs = [launcher.per_host_flag, str(args.ranks_per_host), *theirs]
    environment = job_environment(executable)

    def parse() -> Command:
        if isinstance(launcher, NotPlaced):
            raise launcher
        command = launcher.parse(theirs, environment)
        lacking = default_program and not command.sections[0].program
        return command.with_program([default_program or ""]) if lacking else command

    width = args.cores_per_rank
    args.cores_per_rank = 1 if width is None else width
    return args, WrappedJob(
        original=[executable, *theirs],
        as_typed=[*parser.prog.split(), *words],
        environment=environment,
        parse=parse,
        named_traffic=lambda ranks: _named_traffic(args, ranks),
        automatic_traffic=lambda command: automatic_traffic(args, command),
        machine=machine_options(args),
        mapping=mapping_options(args),
        cores_per_rank=width,
        keep_rank0=args.keep_rank0,
        traffic_name=args.matrix,
        traffic_is_ambient=not _mentions(ours, _TRAFFIC[:2]),
    )


def _part(
    parser: argparse.ArgumentParser, words: list[str]
) -> tuple[list[str], list[str], str, Launcher | NotPlaced]:
    """Return our words, the launcher's, its path, and what it is or why that is not known."""
    ours, theirs = _leading(words, _flags(parser))
    choice = _parse(parser, ours).launcher

    from ..errors import NotPlaced
    from ..launch import detect

    named = theirs.pop(0) if theirs and detect.is_launcher(theirs[0]) else None
    executable = detect.find_executable(named or choice)
    try:
        launcher = detect.identify(executable, choice)
    except NotPlaced as reason:
        return ours, theirs, executable, reason
    if named:  # every word after its name is its own, so a shim never takes one
        return ours, theirs, executable, launcher
    later, theirs = launcher.grammar.extract(theirs, _flags(parser))
    if _mentions(later, ("--launcher",)):
        return _part(parser, [*ours, *later, *theirs])
    return ours + later, theirs, executable, launcher


def _flags(parser: argparse.ArgumentParser) -> dict[str, int]:
    """How many values each of our flags takes."""
    return {flag: int(a.nargs != 0) for a in parser._actions for flag in a.option_strings}


def _leading(words: list[str], flags: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Our flags at the start of the line, and the rest. A `--` may part the two."""
    end = 0
    while end < len(words) and (flag := words[end].partition("="))[0] in flags:
        end += 1 if flag[1] else 1 + flags[flag[0]]
    return words[:end], words[end + (words[end : end + 1] == ["--"]) :]


def _parse(parser: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """Parse our flags, behind those that SHAREDMAP_* variables stand for."""
    overridden = ("--help", "--version", *(_TRAFFIC if _mentions(words, _TRAFFIC[:2]) else ()))
    ambient = []
    for flag, takes_value in _flags(parser).items():
        name = "SHAREDMAP" + flag[1:].upper().replace("-", "_")
        value = os.environ.get(name, "")
        if not value or not flag.startswith("--") or flag in overridden:
            continue
        if not takes_value and value.lower() not in _ON + _OFF:
            raise InputError(f"{name} is {value!r}. Set it to 1 or 0.")
        ambient += [f"{flag}={value}"] if takes_value else [flag] * (value.lower() in _ON)
    return parser.parse_args([*ambient, *words])


def _mentions(words: list[str], flags: tuple[str, ...]) -> bool:
    return any(word.partition("=")[0] in flags for word in words)


def _named_traffic(args: argparse.Namespace, ranks: int | None) -> Traffic | None:
    named = args.matrix is not None or args.grid is not None or args.periodic
    return load_traffic(args, ranks=ranks) if named else None  # spares loading numpy
