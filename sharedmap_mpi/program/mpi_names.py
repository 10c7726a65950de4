"""Telling MPI libraries apart by their files."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

_MOST_BYTES = 64 << 20


def is_open_mpi(libraries: Sequence[str]) -> bool:
    return any(re.search(r"libmpi\.so\.[2-9]0\b", path) for path in libraries)


def is_mpich(libraries: Sequence[str]) -> bool:
    """MPICH, or one of the libraries that are built from it."""
    return any(re.search(r"libmpi(ch)?\.so\.12\b", path) for path in libraries)


def is_mvapich2(libraries: Sequence[str]) -> bool:
    texts = (start_of(path, _MOST_BYTES) for path in libraries)
    return any(b"MV2_ENABLE_AFFINITY" in text and b"MVP_" not in text for text in texts)


def start_of(path: str, size: int) -> bytes:
    """Nothing for a pipe, or for what cannot be read."""
    if not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except OSError:
        return b""
