"""Joining what the ranks of a job saved into one profile."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import SharedMapError
from ...traffic.formats.profile import Profile
from ..folders import FOLDER_VARIABLE
from .counts import join_counts
from .measures import library_of, measure, tuning_of
from .record_file import OUT_OF_MEMORY, RUNNING, Record, last_records

_TRIAL_BYTES = 1 << 18


class NoRecords(SharedMapError):
    """No rank left a record."""


def read_records(folder: Path, *, collectives: bool = True) -> Profile:
    """Add up the records in `folder`. Of the jobs that a script ran, the largest count."""
    records = [record for path in folder.glob("*.record") for record in last_records(path)]
    if not records and lacks_space(folder):
        raise SharedMapError(_no_space(folder))
    if not records and any(folder.glob("*.record")):  # each is made just before MPI_Init
        raise SharedMapError(
            "the ranks reached MPI_Init, but left no whole record. Either it failed, or the MPI "
            f"library is of an unknown kind, or {_no_space(folder)}"
        )
    if not records:
        raise NoRecords(
            "no rank left a record. The program must call MPI_Init in a shared library of Open "
            "MPI, the MPICH family or MPI 5 and keep LD_PRELOAD (or, under Open MPI, use "
            f"`sharedmap profile --method monitoring`), and {visibility(folder)}"
        )
    size = max(record.size for record in records)
    records = [record for record in records if record.size == size]
    records.sort(key=lambda record: (record.rank, record.born))
    return replace(
        join_counts(records, collectives),
        partial=_what_is_missing(records, folder),
        library=library_of(records[0]),
        tuning=tuning_of(records[0]),
        measures=measure(records),
    )


def _what_is_missing(records: Sequence[Record], folder: Path) -> str:
    size = records[0].size
    silent = size - len({record.rank for record in records})
    unfinished = {record.rank for record in records if record.state == RUNNING}
    if (unfinished or silent) and lacks_space(folder):
        return _no_space(folder)
    if unfinished:
        return f"{len(unfinished) + silent} of {size} ranks did not reach MPI_Finalize"
    if silent:
        return f"{silent} of {size} ranks left no record; {visibility(folder)}"
    if any(record.state == OUT_OF_MEMORY for record in records):
        return "the recorder ran out of memory"
    return ""


def lacks_space(folder: Path) -> bool:
    """True if the disk or the quota is too full to hold a record."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            if file.write(bytes(_TRIAL_BYTES)) != _TRIAL_BYTES:
                return True
            os.fsync(file.fileno())
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def _no_space(folder: Path) -> str:
    return f"the disk or the quota of {folder.parent} is full. Make room, or set {FOLDER_VARIABLE}"


def visibility(folder: Path) -> str:
    return (
        f"every host and container must see {folder.parent} "
        f"(set {FOLDER_VARIABLE} to a shared, writable folder)"
    )
