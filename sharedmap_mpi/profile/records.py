"""Joining what the ranks of a job wrote (see recorder/tally.c) into one profile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import SharedMapError
from ..traffic.formats.profile import Profile
from .folders import FOLDER_VARIABLE

_State = IntEnum("_State", "RUNNING FINISHED OUT_OF_MEMORY UNKNOWN_MPI", start=0)
_Kind = IntEnum("_Kind", "POINT_TO_POINT COLLECTIVE LEFT_OUT", start=0)
_HEADER_WORDS, _ROW_WORDS = 4, 5


class NoRecords(SharedMapError):
    """Not one rank was heard from."""


@dataclass(frozen=True)
class _Record:
    state: int
    rank: int
    size: int
    rows: NDArray[np.int64]  # kind, source, target, bytes, messages


def read_records(folder: Path, *, collectives: bool = True) -> Profile:
    """Add up the records in `folder`. Of the jobs that a script ran, the largest count."""
    records = [record for path in folder.glob("*.record") if (record := _read(path))]
    if not records:
        raise NoRecords(
            "no rank left a record. The program must call MPI_Init in a shared MPI library and "
            f"keep LD_PRELOAD, and {visibility(folder)}"
        )
    if any(record.state == _State.UNKNOWN_MPI for record in records):
        raise SharedMapError(
            "the program's MPI has the binary interface of neither Open MPI, MPICH nor MPI 5"
        )
    size = max(record.size for record in records)
    records = [record for record in records if record.size == size]
    rows = np.concatenate([record.rows for record in records])
    kinds = rows[:, 0]
    counted = kinds != _Kind.LEFT_OUT if collectives else kinds == _Kind.POINT_TO_POINT
    return replace(
        Profile.from_entries(size, *rows[counted, 1:].T),
        partial=_what_is_missing(records, folder),
        left_out=int(rows[~counted, 3].sum()),
    )


def _read(path: Path) -> _Record | None:
    """A record that a failing host left cut off counts as none."""
    try:
        words = np.frombuffer(path.read_bytes(), np.int64)
        state, rank, size, rows = words[:_HEADER_WORDS].tolist()
        return _Record(state, rank, size, words[_HEADER_WORDS:].reshape(rows, _ROW_WORDS))
    except (OSError, ValueError):
        return None


def _what_is_missing(records: Sequence[_Record], folder: Path) -> str:
    size = records[0].size
    silent = size - len({record.rank for record in records})
    unfinished = {record.rank for record in records if record.state == _State.RUNNING}
    if unfinished:
        return f"{len(unfinished) + silent} of {size} ranks did not reach MPI_Finalize"
    if silent:
        return f"{silent} of {size} ranks left no record; {visibility(folder)}"
    if any(record.state == _State.OUT_OF_MEMORY for record in records):
        return "the recorder ran out of memory"
    return ""


def visibility(folder: Path) -> str:
    return f"every host must see {folder.parent} (set {FOLDER_VARIABLE} to a shared folder)"
