"""The size in bytes of a message, in any form that mpi4py accepts."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

from ..mpi.library import MPI


def pickled_bytes(value: object) -> int:
    return len(MPI.pickle.dumps(value))


def message_bytes(message: Any) -> int:
    """The size of `buffer`, or of a list of it and any of count, displacement and datatype."""
    return block_bytes(message, 1)[0]


def block_bytes(message: Any, blocks: int) -> list[int]:
    """The size of each of the `blocks` parts of an Alltoall, Alltoallv or Alltoallw message."""
    buffer, *details = message if isinstance(message, list | tuple) else [message]
    datatypes = details.pop() if details and _names_datatypes(details[-1]) else None
    counts: Any = details[0] if details else None
    if isinstance(counts, tuple) and len(details) == 1:  # (counts, displacements)
        counts = counts[0]
    if isinstance(datatypes, list | tuple):
        sizes = [datatype.size for datatype in datatypes]
        counts = 1 if counts is None else counts
    else:
        size, extent = _item_layout(buffer, datatypes)
        sizes = [size] * blocks
        if counts is None:
            items = 0 if buffer is None else MPI.buffer(buffer).nbytes // max(extent, 1)
            counts = [(items + blocks - 1 - block) // blocks for block in range(blocks)]
    if isinstance(counts, numbers.Integral):
        counts = [counts] * blocks
    # A single message may give [count, displacement] as a list: zip drops the second.
    return [int(count) * size for count, size in zip(counts, sizes, strict=False)]


def _names_datatypes(detail: object) -> bool:
    if isinstance(detail, Sequence) and not isinstance(detail, str):
        return bool(detail) and isinstance(detail[0], MPI.Datatype)
    return isinstance(detail, MPI.Datatype | str | None)


def _item_layout(buffer: object, datatype: MPI.Datatype | str | None) -> tuple[int, int]:
    """The bytes that one item sends, and the bytes that it spans in the buffer."""
    if datatype is None:
        size = getattr(buffer, "itemsize", 1)
        return size, size
    if isinstance(datatype, str):
        datatype = MPI.Datatype.fromcode(datatype)
    return datatype.size, datatype.extent
