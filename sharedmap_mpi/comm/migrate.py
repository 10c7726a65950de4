"""Carry each rank's data to the process that takes over its part."""

from __future__ import annotations

import io
import pickle
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..mpi.collective import collective, gather_arrays, plain, together, wait_sleeping
from ..mpi.library import MPI
from .counter import unrecorded

T = TypeVar("T")
Bytes = NDArray[np.uint8]

_MESSAGE_BYTES = 1 << 30  # before MPI 4, a count must fit 31 bits


@unrecorded()
@collective
def migrate(comm: MPI.Intracomm, new: MPI.Intracomm, data: T) -> T:
    """Send the `data` of rank `r` of `comm` to the process that is rank `r` of `new`. Collective.

    Returns what this process receives; one whose rank is unchanged gets its own object back.
    The contents of numpy arrays, also inside other objects, are sent as they lie in memory,
    at any size. All else is pickled. `migrate(new, comm, data)` goes the other way.

    >>> state = migrate(comm, new, {"field": field, "step": step})  # doctest: +SKIP
    """
    comm = plain(comm)
    with together(comm):
        dest, source = _partners(comm, new)
        outgoing = [] if dest == comm.rank else _pack(data, comm.rank)
    _check_partners_agree(comm, dest, source)
    # A communicator of our own keeps these messages from receives that the program has posted.
    private, ready = comm.Idup()
    wait_sleeping(ready)
    try:
        incoming = _exchange(private, outgoing, dest, source)
    finally:
        private.Free()
    with together(comm):
        received: T = pickle.loads(incoming[0].data, buffers=incoming[1:]) if incoming else data
    return received


def _partners(comm: MPI.Intracomm, new: MPI.Intracomm) -> tuple[int, int]:
    """The ranks in `comm` to which this process sends, and from which it receives."""
    is_member = isinstance(new, MPI.Intracomm) and new != MPI.COMM_NULL
    if not is_member or comm.Compare(new) == MPI.UNEQUAL:
        raise InputError("migrate needs two communicators of the same processes.")
    old_group, new_group = comm.Get_group(), new.Get_group()
    (dest,) = new_group.Translate_ranks([comm.rank], old_group)
    old_group.Free()
    new_group.Free()
    return dest, new.rank


def _check_partners_agree(comm: MPI.Intracomm, dest: int, source: int) -> None:
    """Raise unless each rank is expected where it sends, as when all give the same `new`."""
    pairs, _ = gather_arrays(comm, np.array([dest, source], np.int32))
    with together(comm):
        dests, sources = pairs[::2], pairs[1::2]
        if len(wrong := np.flatnonzero(sources[dests] != np.arange(len(dests)))):
            raise InputError(
                f"ranks {wrong[0]} and {dests[wrong[0]]} give migrate different new "
                "communicators. Give the same one on all ranks."
            )


class _ArrayPickler(pickle.Pickler):
    """Pickles all plain arrays out of band; numpy would copy strided ones and dates."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is not np.ndarray or obj.dtype.hasobject or not obj.nbytes:
            return NotImplemented
        order: Any = "F" if obj.flags.f_contiguous else "C"
        memory = pickle.PickleBuffer(obj.ravel(order).view(np.uint8).data)
        return np.ndarray, (obj.shape, obj.dtype, memory, 0, None, order)


def _pack(data: object, rank: int) -> list[Bytes]:
    """The pickle, followed by the memory of each array."""
    stream = io.BytesIO()
    buffers: list[pickle.PickleBuffer] = []
    try:
        _ArrayPickler(stream, protocol=5, buffer_callback=buffers.append).dump(data)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the data of rank {rank} cannot be sent: {error}. "
            "Leave that part out and rebuild it afterwards."
        ) from None
    parts = [stream.getbuffer(), *(buffer.raw() for buffer in buffers)]
    return [np.frombuffer(part, np.uint8) for part in parts]


def _exchange(comm: MPI.Intracomm, outgoing: list[Bytes], dest: int, source: int) -> list[Bytes]:
    def swap(sent: list[NDArray[Any]], received: list[NDArray[Any]]) -> list[MPI.Request]:
        receives = [comm.Irecv(piece, source) for piece in _pieces(received)]
        return receives + [comm.Isend(piece, dest) for piece in _pieces(sent)]

    count = np.empty(1, np.int64)
    wait_sleeping(*swap([np.array([len(outgoing)], np.int64)], [count]))
    lengths = np.empty(count[0], np.int64)
    wait_sleeping(*swap([np.array([len(part) for part in outgoing], np.int64)], [lengths]))
    with together(comm):  # one rank may lack the memory
        incoming = [np.empty(length, np.uint8) for length in lengths]
    # Bulk data moves only while MPI is being called, so this wait does not sleep.
    MPI.Request.Waitall(swap(outgoing, incoming))
    return incoming


def _pieces(arrays: list[NDArray[Any]]) -> list[NDArray[Any]]:
    return [
        array[start : start + _MESSAGE_BYTES]
        for array in arrays
        for start in range(0, len(array), _MESSAGE_BYTES)
    ]
