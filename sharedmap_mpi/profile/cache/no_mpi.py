"""Commands that turned out not to use MPI, such as `srun cp`, which are spared for a while."""

from __future__ import annotations

import contextlib
import os
import time
from pathlib import Path

from ...errors import SharedMapError
from ..folders import FOLDER_VARIABLE, cache_folder, remove_older
from .kinds import digest
from .match import JobIdentity

_FOLDER = "silent"
_SECONDS = 24 * 3600  # a script may load MPI all the same, and have had a bad day


def _mark_of(job: JobIdentity) -> Path:
    arguments = job.invocation.arguments if job.invocation else None
    name = digest([job.version_2_key, arguments, os.environ.get(FOLDER_VARIABLE)])
    return cache_folder(_FOLDER) / name


def used_no_mpi(job: JobIdentity) -> bool:
    try:
        return time.time() - _mark_of(job).stat().st_mtime < _SECONDS
    except OSError:
        return False


def mark_no_mpi(job: JobIdentity) -> None:
    if job.invocation is None:  # a name may stand for other programs too
        return
    with contextlib.suppress(OSError, SharedMapError):
        _mark_of(job).touch()
        remove_older(cache_folder(_FOLDER), _SECONDS)
