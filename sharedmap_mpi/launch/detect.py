"""Finding the user's launcher, and telling which one it is."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence

from ..errors import InputError, NotPlaced
from ..launchers.hydra import IntelMpi, Mpich
from ..launchers.launcher import Command, Launcher, Target
from ..launchers.names import ACTIVE, LAUNCHER_NAMES
from ..launchers.openmpi import OpenMpi, OpenMpi4, OpenMpi5
from ..launchers.orders import CrayOrder, FluxMap
from ..launchers.slurm import Srun
from ..messages import say
from ..processes import capture
from .rank_helper import original_environment

# For each name of --launcher: what it may be, and the commands to look for, in this order.
_FAMILIES: Mapping[str, tuple[type[Launcher], tuple[str, ...]]] = {
    "openmpi": (OpenMpi, ("mpirun", "mpiexec", "mpirun.openmpi")),
    "openmpi4": (OpenMpi4, ("mpirun", "mpiexec", "mpirun.openmpi")),
    "openmpi5": (OpenMpi5, ("mpirun", "mpiexec", "mpirun.openmpi")),
    "mpich": (Mpich, ("mpiexec", "mpirun", "mpiexec.mpich", "mpiexec.hydra")),
    "intel": (IntelMpi, ("mpiexec", "mpirun", "mpiexec.hydra")),
    "slurm": (Srun, ("srun",)),
}
_LAUNCHER_WORD = re.compile(r"(mpirun|mpiexec)([._-].*)?|srun|orterun")
_SHIM_MARK = b"sharedmap-shim"
_VERSION_SECONDS = 20


def is_launcher(word: str) -> bool:
    return _LAUNCHER_WORD.fullmatch(os.path.basename(word)) is not None


def recognise(argv: Sequence[str]) -> Command:
    """Take a whole command apart, such as `mpirun -np 4 ./app`."""
    if not is_launcher(argv[0]):
        raise NotPlaced(f"{argv[0]} is not mpirun, mpiexec or srun")
    return identify(find_executable(argv[0])).parse(argv[1:], job_environment())


def job_environment(executable: str = "") -> dict[str, str]:
    """Our own environment, marked so that a shim further down steps aside."""
    if os.path.basename(executable) == "srun":  # it calls no launcher, but may start a shell
        return original_environment()
    return {**original_environment(), ACTIVE: "1"}


def find_launcher(choice: str | None = None) -> Launcher:
    """The launcher that a --launcher value stands for. Without one, the first on PATH."""
    return identify(find_executable(choice), choice)


def find_executable(choice: str | None = None) -> str:
    """The path of the launcher for a name of --launcher, a command or None. Never a shim."""
    if choice in LAUNCHER_NAMES and choice not in _FAMILIES:
        raise InputError(f"jobs under {choice} are placed with a file: see `sharedmap rankfile`.")
    kind, commands = _FAMILIES.get(choice or "", (None, (choice,) if choice else None))
    commands = commands or ("mpirun", "mpiexec", "srun")
    found = [path for command in commands for path in _on_path(command)]
    if not found:
        raise InputError(
            f"{' or '.join(commands)} was not found. Load your MPI module, or give --launcher a "
            f"path or one of {', '.join(_FAMILIES)}."
        )
    if kind is None or len(found) == 1:
        return found[0]
    return next((path for path in found if isinstance(_by_version(path), kind)), found[0])


def identify(executable: str, choice: str | None = None) -> Launcher:
    """Ask a launcher what it is. A name in `choice` outweighs its answer."""
    kind = _FAMILIES[choice][0] if choice and choice in _FAMILIES else Launcher
    launcher = _by_version(executable)
    if isinstance(launcher, kind):
        return launcher
    if kind not in (Launcher, OpenMpi):
        return kind(executable)
    if kind is Launcher and launcher:
        raise NotPlaced(
            f"{executable} is not a known launcher (it says {launcher!r}); "
            "name the one that it behaves like with --launcher"
        )
    # Version 5 still takes the option of version 4, and any other launcher refuses it aloud.
    say(f"{executable} does not tell its version; assuming Open MPI 4. --launcher overrides this.")
    assumed = OpenMpi4(executable)
    assumed.refusals = range(1, 256)
    return assumed


def find_target(name: str) -> Target:
    """What `sharedmap rankfile` writes for. It need not be installed here."""
    if name in ("cray", "flux"):
        return CrayOrder() if name == "cray" else FluxMap()
    kind, (command, *_) = _FAMILIES[name]
    if kind is OpenMpi:
        installed = next(map(_by_version, _on_path(command)), None)
        kind = type(installed) if isinstance(installed, OpenMpi) else OpenMpi5
    return kind(command)


def _by_version(executable: str) -> Launcher | str:
    """The launcher that an executable is, or else the first line of what it says."""
    if os.path.basename(executable) == "srun":  # asking it can mean asking the network
        return Srun(executable)
    try:
        answer = capture([executable, "--version"], job_environment(), _VERSION_SECONDS)
    except OSError as error:
        raise InputError(f"cannot run it: {error.strerror}.", executable) from None
    text = answer.stdout + answer.stderr
    if match := re.search(r"\((?:Open MPI|OpenRTE)\) ((\d+)\S*)", text):
        return (OpenMpi5 if int(match[2]) >= 5 else OpenMpi4)(executable, match[1])
    if match := re.search(r"Intel\(R\) MPI Library.*Version (\S+)", text):
        return IntelMpi(executable, match[1])
    if match := re.search(r"HYDRA build details:\s*Version:\s*(\S+)", text):
        return Mpich(executable, match[1])
    if match := re.match(r"slurm\S* (\S+)", text):
        return Srun(executable, match[1])
    return answer.stdout.strip().partition("\n")[0][:80]


def _on_path(command: str) -> Iterator[str]:
    folders = [""] if "/" in command else os.environ.get("PATH", os.defpath).split(":")
    for folder in dict.fromkeys(folders):
        path = os.path.abspath(os.path.join(folder, command))
        if not (os.path.isfile(path) and os.access(path, os.X_OK)):
            continue
        if not is_shim(path):
            yield path
        elif "/" in command:
            yield from _on_path(os.path.basename(command))


def is_shim(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return _SHIM_MARK in file.read(200)
    except OSError:
        return False
