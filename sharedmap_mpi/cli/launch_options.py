"""A command line in which our flags stand among a launcher's, as for `sharedmap-mpirun`."""

from __future__ import annotations

import argparse
import copy
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace

from .. import settings
from ..errors import InputError, NotPlaced
from ..launchers import registry
from ..launchers.names import ANY_OPEN_MPI
from ..reasons import Reason, because
from .machine_options import add_machine_options, machine_options
from .mapping_options import add_mapping_options, add_needs_options, mapping_options, needs_of
from .profile import add_automatic_options
from .traffic_options import add_traffic_options, traffic_options
from .verbosity import set_verbosity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn

    from ..launch.request import Request
    from ..launchers.launcher import Launcher

_SOURCES = ("--matrix", "--grid", "--training", "--partition")  # of traffic
_TRAFFIC = (*_SOURCES, "--periodic")
_MACHINE = ("--topology", "--node", "--host-pattern", "--distance")
_NEEDS = ("--load", "--memory", "--host-memory")
_ONLY_IN_FRONT = ("--quiet", "--verbose")  # launchers have flags of these names too
_SHORT_FOR = {"-q": "--quiet", "-v": "--verbose"}  # the launcher's, but easily taken for ours
_SETTINGS = (
    "--exact",
    "--record-only",
    "--max-delay",
    "--min-run-time",
    *_MACHINE,
)  # settings.py reads their variables
_NO_VARIABLE = ("--help", "--version", *_ONLY_IN_FRONT, *_SETTINGS)


def add_launch_options(parser: argparse.ArgumentParser) -> None:
    placing = (name for name, kind in registry.launchers().items() if not kind.unplaced)
    names = ", ".join([ANY_OPEN_MPI, *placing, *(k.name for k in registry.library_methods())])
    add = parser.add_argument
    add("--launcher", metavar="NAME", help=f"{names}, or a path (default: the first on PATH)")
    add(
        "--gpu-choice",
        choices=("local", "world"),
        default="world",
        help="local: the program picks its GPU by its rank on the host, which allows a better "
        "placement (default: world, which is safe for both)",
    )
    add_traffic_options(parser, required=False)
    add_automatic_options(parser)
    add_needs_options(parser)
    add_machine_options(parser)
    add_mapping_options(parser)
    parser.set_defaults(cores_per_rank=None)  # so that an explicit 1 can be told from none


@dataclass(frozen=True)
class _Flags:
    """Our flags as typed, and with what variables and settings add to them."""

    words: list[str]
    args: argparse.Namespace
    typed: argparse.Namespace
    settings: list[settings.Setting]
    fault: Reason | None = None  # in a variable or a setting; `args` are then as typed


def read_request(
    parser: argparse.ArgumentParser, words: list[str], hang: Reason | None = None
) -> tuple[argparse.Namespace, Request]:
    """Part our flags from the launcher's arguments, and find the launcher.

    After a `hang`, no settings are read, and the job is left alone.
    """
    from ..launch.detect import job_environment
    from ..launch.request import DRY_RUN, RUN, Request

    flags, theirs, executable, found = _part(parser, words, hang)
    ours, args, typed = flags.words, flags.args, flags.typed
    if not hang:
        _check_files_exist(typed)
    launcher, obstacle = (None, found) if isinstance(found, Reason) else (found, flags.fault)
    if typed.ranks_per_host and launcher and launcher.per_host_flag:
        lead = len(launcher.subcommands[:1])
        theirs[lead:lead] = [launcher.per_host_flag, str(typed.ranks_per_host)]
    if settings.is_on(os.environ.get("SHAREDMAP_DISABLE", "")):
        obstacle = because("disabled")
    machine_is_typed = all(_value(args, flag) == _value(typed, flag) for flag in _MACHINE)
    subjects = {
        "traffic": _mentions(ours, _TRAFFIC),
        "machine": machine_is_typed and _mentions(ours, _MACHINE),
        "needs": _mentions(ours, _NEEDS),
        "report": _mentions(ours, ("--report",)),
    }
    return args, Request(
        [executable, *theirs],
        job_environment(executable),
        launcher,
        hang or obstacle,
        as_typed=[*parser.prog.split(), *words],
        mode=DRY_RUN if getattr(args, "dry_run", False) else RUN,
        strict=getattr(args, "strict", False),
        max_delay=getattr(args, "max_delay", None),
        max_surveys=getattr(args, "max_surveys", None),
        min_run_time=getattr(args, "min_run_time", None) or 0,
        report=getattr(args, "report", None),
        traffic=traffic_options(args),
        machine=replace(machine_options(_with_width(args)), ranks_per_host=None),  # the launcher's
        mapping=mapping_options(args),
        typed=frozenset(subject for subject, is_typed in subjects.items() if is_typed),
        rebinds=args.cores_per_rank is not None,
        site_ranks_per_host=None if typed.ranks_per_host else args.ranks_per_host,
        keep_rank0=args.keep_rank0 or not args.free_rank0,
        needs=needs_of(args),
        picks_gpu_locally=args.gpu_choice == "local",
        name=args.name,
        force_record=args.record,
        record_only=bool(getattr(args, "record_only", False)),
        exact=bool(args.exact),
        shared_profiles=settings.shared_profiles(flags.settings),
        library=args.launcher,
    )


def _part(
    parser: argparse.ArgumentParser, words: list[str], hang: Reason | None
) -> tuple[_Flags, list[str], str, Launcher | Reason]:
    """Return our flags, the launcher's words, its path, and what it is or why it is not asked."""
    from ..launch import detect

    ours, theirs = _leading(words, _flags(parser))
    set_verbosity(parser.parse_args(ours))
    _refuse_short_flags(theirs, _flags(parser))
    flags = _read_flags(parser, ours, hang)
    choice = flags.args.launcher
    if any(kind.name == choice for kind in registry.library_methods()):
        choice = None
    named = theirs.pop(0) if theirs and detect.is_launcher(theirs[0]) else None
    executable = detect.find_executable(named or choice)
    spared = None if _mentions(ours, _SOURCES) else settings.left_alone(theirs, flags.settings)
    if spared and named:
        return flags, theirs, executable, because("leave-alone", spared)
    try:
        launcher = detect.identify(executable, choice)
    except NotPlaced as refusal:
        return flags, theirs, executable, refusal.reason
    if named:  # every word after its name is its own, so a shim never takes one
        return flags, theirs, executable, launcher
    anywhere = {flag: n for flag, n in _flags(parser).items() if flag not in _ONLY_IN_FRONT}
    lead = list(launcher.subcommands[:1])  # `--launcher flux` stands for `flux run`
    later, theirs = launcher.grammar.extract(theirs[len(lead) * (theirs[:1] == lead) :], anywhere)
    theirs = lead + theirs
    if _mentions(later, ("--launcher",)):
        return _part(parser, [*ours, *later, *theirs], hang)
    is_spared = spared and not _mentions(later, _SOURCES)
    if later:
        flags = _read_flags(parser, ours + later, hang)
    return flags, theirs, executable, because("leave-alone", spared) if is_spared else launcher


def _flags(parser: argparse.ArgumentParser) -> dict[str, int]:
    """How many values each of our flags takes."""
    return {flag: int(a.nargs != 0) for a in parser._actions for flag in a.option_strings}


def _leading(words: list[str], flags: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Our flags at the start of the line, and the rest. A `--` may part the two."""
    end = 0
    while end < len(words) and (flag := words[end].partition("="))[0] in flags:
        end += 1 if flag[1] else 1 + flags[flag[0]]
    return words[:end], words[end + (words[end : end + 1] == ["--"]) :]


def _refuse_short_flags(words: list[str], flags: Mapping[str, int]) -> None:
    """Stop at `-v mpirun ...`, which would start one mpirun as each rank of another."""
    from ..launch.detect import is_launcher

    rest = _leading(words, {**flags, **dict.fromkeys(_SHORT_FOR, 0)})[1]
    if rest and words[0] in _SHORT_FOR and is_launcher(rest[0]):
        raise InputError(
            f"{words[0]} is not an option of sharedmap. "
            f"Write {_SHORT_FOR[words[0]]}, or put {words[0]} after {rest[0]}."
        )


def _read_flags(parser: argparse.ArgumentParser, words: list[str], hang: Reason | None) -> _Flags:
    typed = parser.parse_args(words)
    _check_values(typed)
    flags = _Flags(words, typed, typed, [])
    try:
        flags = replace(flags, settings=[] if hang else settings.read_settings())
        args = _parse(parser, words, flags.settings)
        _check_values(args)
        return replace(flags, args=args)
    except InputError as error:
        lenient = copy.copy(typed)
        for switch in ("strict", "dry_run"):  # the two that say what to do about a fault
            if os.environ.get(_variable(switch), "").lower() in settings.ON:
                setattr(lenient, switch, True)
        return replace(flags, args=lenient, fault=because("bad-setting", error))


def _parse(
    parser: argparse.ArgumentParser, words: list[str], found: list[settings.Setting]
) -> argparse.Namespace:
    """Parse our flags, behind those that SHAREDMAP_* variables stand for, and above settings."""
    overridden = (*_NO_VARIABLE, *(_TRAFFIC if _mentions(words, _SOURCES) else ()))
    ambient = []
    for flag, takes_value in _flags(parser).items():
        value = os.environ.get(name := _variable(flag[2:]), "")
        if not value or not flag.startswith("--") or flag in overridden:
            continue
        if value in ("-", "/dev/stdin"):
            raise InputError(f"{name} is {value!r}, but standard input is the job's. Name a file.")
        if not takes_value and value.lower() not in settings.ON + settings.OFF:
            raise InputError(f"{name} is {value!r}. Set it to 1 or 0.")
        ambient += [f"{flag}={value}"] if takes_value else [flag] * (value.lower() in settings.ON)

    def refuse(message: str) -> NoReturn:
        raise InputError(f"a SHAREDMAP_ variable has a wrong value: {message}")

    raising = copy.copy(parser)
    vars(raising)["error"] = refuse
    args = raising.parse_args([*ambient, *words])
    settings.fill_in(args, found)
    return args


def _check_values(args: argparse.Namespace) -> None:
    machine_options(_with_width(args))
    mapping_options(args)
    if not 0 < (1 if (delay := getattr(args, "max_delay", None)) is None else delay) < math.inf:
        raise InputError(f"--max-delay must be a number of seconds above 0, not {delay:g}.")
    if not 0 <= (least := getattr(args, "min_run_time", None) or 0) < math.inf:
        raise InputError(f"--min-run-time must be a number of seconds, not {least:g}.")
    if getattr(args, "max_surveys", 1) < 1:
        raise InputError(f"--max-surveys must be 1 or more, not {args.max_surveys}.")


def _check_files_exist(typed: argparse.Namespace) -> None:
    """Refuse a mistyped name, even where the job turns out to have no use for the file."""
    node = typed.node if str(typed.node).endswith(".xml") else None
    for path in (typed.matrix, typed.load, typed.memory, *(typed.topology or ()), node):
        if path not in (None, "-") and not os.path.exists(path) and not _starts_file_names(path):
            raise InputError("cannot read it: there is no such file. Check its name.", path)


def _starts_file_names(path: str) -> bool:
    """True if files start with `path`, as when a tool writes one for each rank."""
    import glob

    return any(glob.iglob(path)) or any(glob.iglob(f"{glob.escape(path)}*"))


def _with_width(args: argparse.Namespace) -> argparse.Namespace:
    width = 1 if args.cores_per_rank is None else args.cores_per_rank
    return argparse.Namespace(**{**vars(args), "cores_per_rank": width})


def _variable(name: str) -> str:
    return f"SHAREDMAP_{name.upper().replace('-', '_')}"


def _value(args: argparse.Namespace, flag: str) -> object:
    return getattr(args, flag[2:].replace("-", "_"), None)


def _mentions(words: list[str], flags: tuple[str, ...]) -> bool:
    return any(word.partition("=")[0] in flags for word in words)
