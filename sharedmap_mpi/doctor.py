"""Checks of what placing needs on this system. Libraries load in a child, since some crash."""

from __future__ import annotations

import os
import platform
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .errors import SharedMapError
from .launch.detect import find_launcher
from .launchers.launcher import Launcher
from .machine.model import Machine
from .processes import capture, python_code
from .profile.library import install_library

_SECONDS = 60
_MPI_LIBRARY = (
    "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))"
)


@dataclass(frozen=True)
class Check:
    subject: str
    found: str
    fix: str | None = None  # None if all is well


def examine(choice: str | None, machine: Machine) -> list[Check]:
    launcher = None
    try:
        launcher = find_launcher(choice)
        version = f", version {launcher.version}" if launcher.version else ""
        first = Check("launcher", f"{launcher.title}{version}, at {launcher.executable}")
    except SharedMapError as error:
        first = Check("launcher", "none that can be used", f"{str(error).rstrip('.')}.")
    partitioners = [_kernel(), _partitioner("mtkahypar"), _partitioner("kahip")]
    return [first, _mpi_library(launcher), *partitioners, _recorder(), *_topology(machine)]


def _output_of(code: str) -> str | None:
    done = capture(python_code(code), os.environ, _SECONDS)
    return None if done.returncode else done.stdout.strip()


def _mpi_library(launcher: Launcher | None) -> Check:
    library = _output_of(_MPI_LIBRARY)
    if library is None:
        fix = "Only reorder() and `sharedmap probe` need one. Load your MPI module."
        return Check("MPI library", "mpi4py finds none", fix)
    found = f"{library}, as loaded by mpi4py"
    if launcher is None or _belong_together(launcher, library):
        return Check("MPI library", found)
    fix = f"That is not {launcher.title}. Set MPI4PY_LIBMPI to the launcher's libmpi.so."
    return Check("MPI library", found, fix)


def _belong_together(launcher: Launcher, library: str) -> bool:
    """The MPICH family shares its launchers, Open MPI needs its own, and srun starts them all."""
    if launcher.title.startswith("Open MPI"):
        return library.startswith(f"{launcher.title}.")
    return launcher.name == "slurm" or not library.startswith("Open MPI")


def _kernel() -> Check:
    if _output_of("import sharedmap_mpi.mapping.kernel._native") is None:
        fix = "With a C++ compiler on PATH, run in the clone: pip install --force-reinstall ."
        return Check("partitioner", "the compiled kernel does not load", fix)
    return Check("partitioner", "the compiled kernel")


def _partitioner(name: str) -> Check:
    version = _output_of(f"import {name}, importlib.metadata as m; print(m.version({name!r}))")
    if version is not None:
        return Check("partitioner", f"{name} {version}, for --plain")
    if name == "kahip" and platform.machine() != "x86_64":
        return Check("partitioner", "kahip has no build for this processor; mtkahypar stands in")
    return Check("partitioner", f"{name} does not load", f"For --plain: pip install {name}")


def _recorder() -> Check:
    try:
        with tempfile.TemporaryDirectory() as folder:
            install_library(Path(folder))
    except (SharedMapError, OSError) as error:
        return Check("recorder", "cannot be built", f"{str(error).rstrip('.')}.")
    return Check("recorder", "built, for `sharedmap profile` and first runs")


def _topology(machine: Machine) -> list[Check]:
    """The machine's own notes. Those that end in advice are split into finding and fix."""
    checks = []
    for note in machine.notes:
        found, _, advice = note.partition(". ")
        checks.append(Check("topology", found.rstrip("."), advice or None))
    for warning in machine.warnings:
        found, _, advice = warning.partition(". ")
        checks.append(Check("topology", found.rstrip("."), advice or "Check the hosts."))
    return checks
