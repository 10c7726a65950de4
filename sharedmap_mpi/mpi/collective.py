"""Collective steps in which waiting ranks sleep, and a failure on one rank reaches all."""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import struct
import time
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, SharedMapError
from .library import MPI

T = TypeVar("T")
P = ParamSpec("P")

ROOT = 0
_MAX_SLEEP = 0.005  # seconds
_HEAD = struct.Struct("<Q504s")  # a length and the first bytes: all there is of most values


def plain(comm: MPI.Comm) -> MPI.Intracomm:
    """The same communicator without any subclass, so that `record` does not count our messages."""
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"expected an mpi4py communicator, not {type(comm).__name__}.")
    if comm == MPI.COMM_NULL:
        raise InputError("the communicator is COMM_NULL. Call this on its members only.")
    if comm.Is_inter():
        raise InputError("this is an intercommunicator. Merge it into an Intracomm first.")
    return MPI.Intracomm(comm)


def wait_sleeping(*requests: MPI.Request) -> None:
    """Wait for the requests, sleeping between tests. MPI's own waits spin, and take up a core."""
    began = time.monotonic()
    while not MPI.Request.Testall(list(requests)):
        # Sleeps grow with the wait, so that they add little to a short one.
        time.sleep(min((time.monotonic() - began) / 16, _MAX_SLEEP))


@contextlib.contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Run a block that does not communicate. If it fails anywhere, all ranks raise that error.

    Of several errors, the lowest rank's is raised.
    """
    failure = None
    try:
        yield
    except BaseException as error:
        failure = error
    failed_rank = np.array([comm.size if failure is None else comm.rank])
    wait_sleeping(comm.Iallreduce(MPI.IN_PLACE, failed_rank, MPI.MIN))
    if failed_rank[0] < comm.size:
        shared = broadcast(comm, _picklable(failure), int(failed_rank[0]))
        # The original has the traceback, which helps with anything but bad input.
        raise shared from (None if isinstance(failure, InputError) else failure)


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """Make all ranks of the argument `comm` raise, if one calls `function` wrongly, or another one.

    Python would refuse an unknown keyword on that rank alone, and the others would wait for it.
    """
    signature, name = inspect.signature(function), function.__name__
    position = list(signature.parameters).index("comm")

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if len(args) > position or "comm" in kwargs:
            given: Any = args[position] if len(args) > position else kwargs["comm"]
            comm = plain(given)
            root_name = broadcast(comm, name)
            with together(comm):
                if name != root_name:
                    raise InputError(
                        f"rank {comm.rank} calls {name}, but rank 0 calls {root_name}. "
                        "Make the same calls on all ranks, in the same order."
                    )
                try:
                    signature.bind(*args, **kwargs)
                except TypeError as error:
                    raise TypeError(f"{name}() on rank {comm.rank}: {error}") from None
        return function(*args, **kwargs)

    return call


def broadcast(comm: MPI.Intracomm, value: object, root: int = ROOT) -> Any:
    """Return a copy of the root's value."""
    packed = pickle.dumps(value) if comm.rank == root else b""
    head = bytearray(_HEAD.pack(len(packed), packed))
    wait_sleeping(comm.Ibcast(head, root))
    length, start = _HEAD.unpack(head)
    if length <= len(start):
        return pickle.loads(start)
    whole = bytearray(packed if comm.rank == root else length)
    wait_sleeping(comm.Ibcast(whole, root))
    return pickle.loads(whole)


def gather_arrays(
    comm: MPI.Intracomm, array: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """On the root, all ranks' arrays end to end, and their lengths. Elsewhere, empty ones."""
    is_root = comm.rank == ROOT
    length = np.array([len(array)], np.int64)
    lengths = np.empty(comm.size if is_root else 0, np.int64)
    wait_sleeping(comm.Igather(length, lengths, ROOT))
    with together(comm):  # the root may lack the memory
        joined = np.empty(lengths.sum(), array.dtype)
    wait_sleeping(comm.Igatherv(array, [joined, lengths.tolist()] if is_root else None, ROOT))
    return joined, lengths


def gather(comm: MPI.Intracomm, value: T) -> list[T]:
    """On the root, return each rank's value. Elsewhere, an empty list."""
    joined, lengths = gather_arrays(comm, np.frombuffer(pickle.dumps(value), np.uint8))
    ends = np.cumsum(lengths).tolist()
    return [
        pickle.loads(joined.data[end - length : end])
        for end, length in zip(ends, lengths.tolist(), strict=True)
    ]


def _picklable(error: BaseException | None) -> BaseException | None:
    """The error if it survives pickling, else a `SharedMapError` with its type and text."""
    with contextlib.suppress(Exception):
        if str(pickle.loads(pickle.dumps(error))) == str(error):
            return error
    return SharedMapError(f"{type(error).__name__}: {error}")
