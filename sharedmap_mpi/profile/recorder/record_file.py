"""The file that the ranks of one host append their records to. See native/save.c."""

from __future__ import annotations

import os
import struct
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

RUNNING, FINISHED, OUT_OF_MEMORY = range(3)
ROW_BYTES = 32

_MARK = b"smaprec2"
_HEADER = struct.Struct("=8sII13q")
_CHECKED_FROM = 16


class Record(NamedTuple):
    """One rank's counts at one moment. Times are in nanoseconds, and from MPI_Init on."""

    host: str
    state: int
    rank: int
    size: int
    process: int
    born: int  # since 1970
    elapsed: int
    mpi_time: int
    cpu_time: int
    host_cpus: int  # these three are negative in all but one rank of a host
    host_busy: int
    host_sent: int
    rows: bytes
    groups: bytes
    text: bytes

    def notes(self, kind: str) -> list[str]:
        found = (os.fsdecode(note).partition(" ") for note in self.text.split(b"\0"))
        return [text for name, _, text in found if name == kind]


def last_records(path: Path) -> list[Record]:
    """The last whole record of each process. A full disk or a failing host cuts one off."""
    try:
        data = path.read_bytes()
    except OSError:
        return []
    saves = defaultdict(list)
    start = data.find(_MARK)
    while 0 <= start <= len(data) - _HEADER.size:
        _, _, _, state, rank, _, process, born, elapsed, *_ = _HEADER.unpack_from(data, start)
        saves[rank, process, born].append((state != RUNNING, elapsed, start))
        start = data.find(_MARK, start + 1)
    records = []
    for found in saves.values():
        tried = (_record_at(data, start, path.name) for *_, start in sorted(found, reverse=True))
        if record := next(filter(None, tried), None):
            records.append(record)
    return records


def _record_at(data: bytes, start: int, host: str) -> Record | None:
    _, length, checksum, *fields, rows, group_bytes = _HEADER.unpack_from(data, start)
    record = data[start : start + length]
    if length < _HEADER.size or zlib.adler32(record[_CHECKED_FROM:]) != checksum:
        return None
    groups = _HEADER.size + rows * ROW_BYTES
    text = groups + group_bytes
    parts = record[_HEADER.size : groups], record[groups:text], record[text:]
    return Record._make((host, *fields, *parts))
