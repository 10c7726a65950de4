"""Stand-ins for Cray's software, which cannot run here. They follow its documented behaviour."""

import shlex
import subprocess
import sys
from pathlib import Path

from tests.cluster import LAUNCHERS, MPI_HOMES

HERE = Path(__file__).parent
MPICH = MPI_HOMES / "mpich"
LIBRARY = "libmpi_gnu_123.so.12"


def _compile(*words):
    paths = [f"-I{MPICH}/include", f"-L{MPICH}/lib", f"-Wl,-rpath,{MPICH}/lib"]
    subprocess.run(["gcc", "-Wall", "-Wl,--no-as-needed", *words, *paths, "-lmpi"], check=True)


def build(folder):
    """Fill a folder with the library, `mpiexec` and `aprun`, and `mpi_where.c` built twice:
    as `cray_app` with the library, and as `mpich_app` with plain MPICH."""
    _compile("-shared", "-fPIC", HERE / "cray_mpich.c", "-o", folder / LIBRARY)
    cray = [f"-L{folder}", f"-Wl,-rpath,{folder}", f"-l:{LIBRARY}"]
    _compile(HERE / "mpi_where.c", "-o", folder / "cray_app", *cray)
    _compile(HERE / "mpi_where.c", "-o", folder / "mpich_app")
    for name in ("mpiexec", "aprun"):
        words = [sys.executable, "-IS", HERE / "pals.py", LAUNCHERS["mpich"], name]
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
        (folder / name).chmod(0o755)
