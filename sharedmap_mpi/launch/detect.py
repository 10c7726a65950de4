"""Finding the user's launcher, and telling which one it is."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence

from ..errors import InputError, NotPlaced
from ..launchers import registry
from ..launchers.launcher import Command, Launcher, Target
from ..launchers.names import ACTIVE, ANY_OPEN_MPI, WRAPPED
from ..launchers.openmpi import OpenMpi, OpenMpi4, OpenMpi5
from ..messages import detail, say
from ..processes import Located, capture
from ..program.files import start_of
from .rank_helper import original_environment

_USUAL_COMMANDS = ("mpirun", "mpiexec", "srun")
_SHIM_MARK = b"sharedmap-shim"
_VERSION_SECONDS = 20


def is_launcher(word: str) -> bool:
    return bool(registry.with_command(word))


def recognise(argv: Sequence[str]) -> Command:
    """Take a whole command apart, such as `mpirun -np 4 ./app`."""
    if not is_launcher(argv[0]):
        raise NotPlaced(
            "unknown-launcher", f"{argv[0]} is not a known launcher, such as mpirun or srun"
        )
    return identify(find_executable(argv[0])).parse(argv[1:], job_environment())


def job_environment(executable: str = "") -> dict[str, str]:
    """Our own environment, marked so that a shim or the plugin further down steps aside."""
    environment = original_environment()
    if home := environment.pop("SHAREDMAP_PYTHONHOME", ""):  # set aside by sharedmap-mpirun
        environment["PYTHONHOME"] = home
    if all(kind.marks_active for kind in registry.with_command(executable)):
        environment[ACTIVE] = "1"
    elif os.path.basename(executable) == "srun":
        environment[WRAPPED] = "1"
    return environment


def find_launcher(choice: str | None = None) -> Launcher:
    """The launcher that a --launcher value stands for. Without one, the first on PATH."""
    return identify(find_executable(choice), choice)


def find_executable(choice: str | None = None) -> str:
    """The path of the launcher for a name of --launcher, a command or None. Never a shim."""
    kind = _kind_named(choice)
    if kind is None and choice in registry.targets():
        raise InputError(f"jobs under {choice} are placed with a file: see `sharedmap rankfile`.")
    commands = kind.commands if kind else (choice,) if choice else _USUAL_COMMANDS
    if choice and is_launcher(choice):
        commands = (choice,)
    found = [path for command in commands for path in _on_path(command)]
    if not found:
        raise InputError(
            f"{' or '.join(commands)} was not found. Load your MPI module, or give --launcher a "
            f"path or one of {', '.join(registry.launchers())}."
        )
    if kind is None or len(found) == 1:
        return found[0]
    return next((path for path in found if isinstance(_ask(path), kind)), found[0])


def identify(executable: str, choice: str | None = None) -> Launcher:
    """Ask a launcher what it is. A name in `choice` outweighs its answer."""
    kind = _kind_named(choice) or Launcher
    launcher = _ask(executable)
    if isinstance(launcher, kind):
        version = f", version {launcher.version}" if launcher.version else ""
        detail(f"{executable} is {launcher.title}{version}.")
        return launcher
    if kind not in (Launcher, OpenMpi):
        return kind(executable)
    if kind is Launcher and launcher:
        problem = f"{executable} is not a known launcher (it says {launcher!r})"
        raise NotPlaced("unknown-launcher", problem)
    # Version 5 still takes the option of version 4, and any other launcher refuses it aloud.
    say(f"{executable} does not print its version; assuming Open MPI 4. --launcher overrides this.")
    assumed = OpenMpi4(executable)
    assumed.refusals = range(1, 256)
    return assumed


def find_target(name: str) -> Target:
    """What `sharedmap rankfile` writes for. It need not be installed here."""
    if name == ANY_OPEN_MPI:
        installed = next(map(_ask, _on_path(OpenMpi.commands[0])), None)
        name = OpenMpi4.name if isinstance(installed, OpenMpi4) else OpenMpi5.name
    kind = registry.targets()[name]
    return kind(kind.commands[0]) if issubclass(kind, Launcher) else kind()


def _kind_named(choice: str | None) -> type[Launcher] | None:
    return OpenMpi if choice == ANY_OPEN_MPI else registry.launchers().get(choice or "")


def _ask(executable: str) -> Launcher | str:
    """The launcher that an executable is, or else the first line of what it says."""
    likely = registry.with_command(executable)
    if by_name := next((kind for kind in likely if not kind.asks_version), None):
        return by_name(executable)
    try:
        answer = capture([executable, "--version"], job_environment(), _VERSION_SECONDS)
    except OSError as error:
        raise InputError(f"cannot run it: {error.strerror}.", executable) from None
    for kind in (*likely, *registry.launchers().values()):
        if (version := kind.version_in(answer.stdout + answer.stderr, executable)) is not None:
            return kind(executable, version)
    return answer.stdout.strip().partition("\n")[0][:80]


def _on_path(command: str) -> Iterator[str]:
    folders = [""] if "/" in command else os.environ.get("PATH", os.defpath).split(":")
    for folder in dict.fromkeys(folders):
        path = os.path.abspath(os.path.join(folder, command))
        if not (os.path.isfile(path) and os.access(path, os.X_OK)):
            continue
        if not is_shim(path):
            yield _as_typed(path, command)
        elif "/" in command:
            yield from _on_path(os.path.basename(command))


def _as_typed(path: str, word: str) -> str:
    keeps_word = any(kind.depends_on_argv0(path) for kind in registry.launchers().values())
    return Located(path, word) if keeps_word else path


def is_shim(path: str) -> bool:
    return _SHIM_MARK in start_of(path, 200)
