"""`mpi4py.MPI`, loaded on first use: importing it needs an MPI library and starts MPI."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI as MPI
else:

    class _LazyModule:
        def __getattr__(self, name):
            if name.startswith("_"):  # tools that inspect modules must not start MPI
                raise AttributeError(name)
            value = getattr(importlib.import_module("mpi4py.MPI"), name)
            setattr(self, name, value)
            return value

    MPI = _LazyModule()
