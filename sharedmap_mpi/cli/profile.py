"""`sharedmap profile`, and the wrapper's flags for recording by itself."""

from __future__ import annotations

import argparse
import os

from ..errors import InputError
from ..messages import counted, say

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..traffic.formats.profile import Profile

HELP = "record who sends how much to whom in a run of an unchanged program"
EXAMPLE = "sharedmap profile -o app.mtx -- mpirun -np 64 ./app"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the profile, in Matrix Market form")
    add(
        "--method",
        choices=("auto", "recorder", "monitoring"),
        default="auto",
        help="auto: a preloaded recorder, or Open MPI's monitoring where that cannot be used",
    )
    add("--no-collectives", action="store_true", help="count point-to-point and one-sided only")
    add("--add", nargs="+", metavar="PROFILE", help="run nothing, and add these profiles together")
    add(
        "command",
        nargs=argparse.REMAINDER,
        metavar="COMMAND",
        help="the launcher command, after --",
    )


def run(args: argparse.Namespace) -> int:
    from ..launch.record.start import record
    from ..processes import exit_like
    from ..profile.total import add_profiles

    command = args.command[1:] if args.command[:1] == ["--"] else args.command
    if bool(command) == bool(args.add):
        raise InputError(f"give either a command to record or --add, as in: {EXAMPLE}")
    if args.add:
        _save(add_profiles(args.add), args.output)
        return 0
    _check_writable(args.output)
    status, profile = record(command, args.method, not args.no_collectives)
    if profile:
        _save(profile, args.output)
    return exit_like(status) or int(profile is None)


def _check_writable(path: str) -> None:
    """Find out now, and not after a run of hours."""
    folder = os.path.dirname(os.path.realpath(path))
    writable = os.access(path if os.path.exists(path) else folder + os.sep, os.W_OK)
    if not writable or os.path.isdir(path) or path.endswith(os.sep):
        raise InputError("cannot write a file there. Choose another output file.", path)


def _save(profile: Profile, path: str) -> None:
    from ..files import write_text
    from ..report.summary import format_volume
    from ..traffic.formats.profile import format_profile

    write_text(path, format_profile(profile))
    volume = format_volume(profile.volumes.sum(dtype=float), "bytes")
    calls = sum(collective.calls for collective in profile.collectives)
    more = f", and {counted(calls, 'collective')}" if calls else ""
    messages = f"{volume} in {profile.messages.sum():,} messages"
    say(f"wrote {path}: {profile.size} ranks, {messages}{more}.")
    for warning in profile.warnings:
        say(f"warning: {warning}")


def add_automatic_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "without --matrix or --grid, the first run is recorded and later ones are placed"
    ).add_argument
    add("--name", help="share one profile among the runs with this name and rank count")
    add(
        "--exact",
        action="store_true",
        default=None,
        help="run bare after a rebuild, an edit to the script, or a change of a binary input",
    )
    add("--record", action="store_true", help="record this run even if there is a profile")
