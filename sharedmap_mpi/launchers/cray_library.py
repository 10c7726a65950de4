"""How Cray MPICH is told from other MPI libraries."""

from __future__ import annotations

import mmap
import os
import re

CRAY_NAME = re.compile(r"libmpi(ch)?_(cray|gnu|intel|nvidia|aocc|amd|pgi|allinea)\w*\.so[.0-9]*")
_MARK = b"CRAY MPICH version"  # from its answer to MPI_Get_library_version


def is_cray_mpich(path: str) -> bool:
    """It also comes as libmpi.so.12, for programs built with MPICH, and inside static programs."""
    if CRAY_NAME.fullmatch(os.path.basename(os.path.realpath(path))):
        return True
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
            return content.find(_MARK) >= 0
    except (OSError, ValueError):
        return False
