"""Telling MPI libraries apart by their files."""

from __future__ import annotations

import mmap
import os
import re
from collections.abc import Sequence

from .files import start_of

CRAY_NAME = re.compile(r"libmpi(ch)?_(cray|gnu|intel|nvidia|aocc|amd|pgi|allinea)\w*\.so[.0-9]*")
_MARK = b"CRAY MPICH version"  # from its answer to MPI_Get_library_version
_MOST_BYTES = 64 << 20


def is_open_mpi(libraries: Sequence[str]) -> bool:
    return any(re.search(r"libmpi\.so\.[2-9]0\b|libopen_mpi\.so", path) for path in libraries)


def is_mvapich2(libraries: Sequence[str]) -> bool:
    texts = (start_of(path, _MOST_BYTES) for path in libraries)
    return any(b"MV2_ENABLE_AFFINITY" in text and b"MVP_" not in text for text in texts)


def is_cray_mpich(path: str) -> bool:
    """True for Cray MPICH, also where it is named libmpi.so.12 or is inside a static program."""
    if CRAY_NAME.fullmatch(os.path.basename(os.path.realpath(path))):
        return True
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
            return content.find(_MARK) >= 0
    except (OSError, ValueError):
        return False
