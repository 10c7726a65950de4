"""The compiler arguments with which a program builds the C and Fortran interface."""

from __future__ import annotations

import importlib.util
import os
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


def include_flags() -> list[str]:
    return [f"-I{FOLDER}"]


def link_flags() -> list[str]:
    """The interface's source, last, after the definitions that tell it where the mapper is."""
    python = ",".join(map(str, os.fsencode(sys.executable)))
    needs_path = ["-DSHAREDMAP_NEEDS_PYTHONPATH"] * _needs_pythonpath()
    return [f"-DSHAREDMAP_PYTHON={python}", *needs_path, str(FOLDER / "sharedmap.c")]


def fortran_flags() -> list[str]:
    return [str(FOLDER / "sharedmap.f90"), *link_flags()]


def _needs_pythonpath() -> bool:
    """True if this package or numpy is found through PYTHONPATH, as Spack and modules set it up."""
    folders = [Path(path).resolve() for path in os.getenv("PYTHONPATH", "").split(":") if path]
    specs = map(importlib.util.find_spec, ("sharedmap_mpi", "numpy"))
    return any(Path(s.origin).resolve().parents[1] in folders for s in specs if s and s.origin)
