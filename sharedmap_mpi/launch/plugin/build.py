"""Compiling the plugin against the site's Slurm, and writing the script that it starts."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from ...errors import InputError, SharedMapError
from ...files import replacing
from ...processes import capture
from ..detect import is_shim
from ..shims import stands_alone

LIBRARY, WRAPPER = "sharedmap.so", "sharedmap-step"
_SOURCE = Path(__file__).parent.parent / "site/spank/sharedmap.c"
_HEADER = "slurm/spank.h"
_COMPILERS = ("cc", "gcc", "clang")
_BUILD_SECONDS = 120
# With -I, the job's PYTHONPATH and PYTHONHOME do not reach us. The plugin reports a failure itself.
_SCRIPT = """#!/bin/sh
# Written by `sharedmap plugin build`, and started by {library} for each step.
[ -x {python} ] || {{ [ "$1" != --check ] || echo {python} is missing >&2; exit 127; }}
exec {python} -I -c {code} "$@"
"""
_CODE = """import gc, sys
gc.set_threshold(100_000)
if sys.argv[1:] != ["--check"]: sys.excepthook = lambda *_: None
{path}from sharedmap_mpi.cli.srun_step import main
sys.exit(main(sys.argv[1:]))"""


def build_plugin(folder: Path, default: str, slurm: str | None = None) -> str:
    """Put the plugin and its script into `folder`, and return the line for plugstack.conf."""
    if re.search(r"[\s#]", str(folder)) or not str(folder).isprintable():
        problem = "plugstack.conf cannot name a path with a space, a # or a control character."
        raise InputError(f"{problem} Choose another folder.", folder)
    files = {LIBRARY: _compile(_include_folder(slurm)), WRAPPER: os.fsencode(_script())}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with replacing(folder / name) as file:  # a running srun has the old library mapped
                file.write(content)
            (folder / name).chmod(0o755)
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}. Choose another.", folder) from None
    return f"optional {folder / LIBRARY} wrapper={folder / WRAPPER} default={default}"


def real_srun() -> str | None:
    """The first srun on PATH that is no shim."""
    found = filter(None, (shutil.which("srun", path=folder) for folder in os.get_exec_path()))
    return next((path for path in found if not is_shim(path)), None)


def _include_folder(slurm: str | None) -> Path | None:
    """Where the headers of the Slurm in use are. None leaves the search to the compiler."""
    if slurm is not None:
        for folder in (Path(slurm, "include"), Path(slurm)):
            if (folder / _HEADER).is_file():
                return folder
        raise InputError(f"it holds no include/{_HEADER}. Name the prefix of your Slurm.", slurm)
    if srun := real_srun():
        folder = Path(srun).resolve().parent.parent / "include"
        return folder if (folder / _HEADER).is_file() else None
    return None


def _compile(include: Path | None) -> bytes:
    compiler = shlex.split(os.environ.get("CC", "")) or [*filter(shutil.which, _COMPILERS)][:1]
    if not compiler or not shutil.which(compiler[0]):
        missing = f"$CC names {compiler[0]}, which is not" if compiler else "no C compiler is"
        raise SharedMapError(f"{missing} on PATH. Install gcc, or name a compiler in $CC.")
    with tempfile.TemporaryDirectory() as scratch:
        library = Path(scratch, LIBRARY)
        flags = ["-std=gnu11", "-O2", "-shared", "-fPIC", *[f"-I{include}"] * bool(include)]
        command = [*compiler, *flags, "-o", str(library), str(_SOURCE)]
        done = capture(command, os.environ, _BUILD_SECONDS)
        if not done.returncode and library.exists():
            return library.read_bytes()
    errors = [line for line in done.stderr.splitlines() if "error" in line]
    if errors and _HEADER in errors[0]:
        raise SharedMapError(
            f"{_HEADER} was not found. Install Slurm's headers (libslurm-dev or slurm-devel), "
            "or give --slurm the prefix of your Slurm."
        )
    cause = errors[0] if errors else f"status {done.returncode}"
    raise SharedMapError(f"{compiler[0]} could not build the plugin ({cause}). Try another in $CC.")


def _script() -> str:
    """Steps have none of our modules loaded, so a PYTHONPATH that we need is written in."""
    folders = [os.path.abspath(folder) for folder in sys.path if folder]
    path = "" if stands_alone() else f"sys.path[:0] = {folders!a}\n"
    code = shlex.quote(_CODE.format(path=path))
    return _SCRIPT.format(library=LIBRARY, python=shlex.quote(sys.executable), code=code)
