"""`mpi4py.MPI`, loaded on first use: importing it needs an MPI library and starts MPI."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from ..errors import SharedMapError


class MissingMpi4py(SharedMapError, ImportError):
    """mpi4py is not installed, as on platforms that have no wheel of it."""


if TYPE_CHECKING:
    from mpi4py import MPI as MPI
else:

    class _LazyModule:
        def __getattr__(self, name):
            if name.startswith("_"):  # tools that inspect modules must not start MPI
                raise AttributeError(name)
            try:
                value = getattr(importlib.import_module("mpi4py.MPI"), name)
            except ModuleNotFoundError as error:
                raise MissingMpi4py("this needs mpi4py: pip install mpi4py") from error
            setattr(self, name, value)
            return value

    MPI = _LazyModule()
