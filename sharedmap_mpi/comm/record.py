"""Count what a program sends through a communicator."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from ..mpi.collective import plain
from ..mpi.library import MPI
from .counter import Messages, SendCounter, unrecorded
from .message_sizes import block_bytes, message_bytes, pickled_bytes

C = TypeVar("C", bound="MPI.Comm")
_Measure = Callable[[Any, Any, Any], Messages]  # of a communicator and a call's first arguments


@contextlib.contextmanager
def record(comm: MPI.Intracomm) -> Iterator[Any]:
    """Yield a wrapper of `comm` that counts the bytes that this rank sends to each other rank.

    Its attribute `traffic` is a dict from rank to bytes: this rank's row for `reorder`.
    It counts the process's sends to those ranks on any communicator, also those of compiled
    libraries, and all-to-all and neighbourhood collectives. It warns if there were none.
    After the block the wrapper still works, but counts no more.

    >>> with record(comm) as traced:  # doctest: +SKIP
    ...     step(traced)
    >>> new = reorder(comm, traced.traffic)  # doctest: +SKIP
    """
    bare = plain(comm)
    counter, rank, size = SendCounter(bare), bare.rank, bare.size
    traced = _trace(comm, counter)
    try:
        yield traced
    finally:
        counter.close()
    counter.warn(rank, size)


def traced_like(parent: MPI.Comm, made: C) -> C:
    """Wrap `made` if `parent` is a traced communicator that still counts; else return it as is."""
    counter = getattr(parent, "_counter", None)
    if made == MPI.COMM_NULL or counter is None or not counter.open:
        return made
    traced: C = _trace(made, counter)
    return traced


def _trace(comm: MPI.Comm, counter: SendCounter) -> Any:
    # The copy of a traced communicator is traced already: wrapped again, it would count twice.
    base: type = getattr(comm, "_untraced_class", type(comm))
    traced = _traced_class(base)(comm)
    traced._counter, traced._ranks = counter, counter.ranks_of(comm)
    return traced


def _traffic(traced: Any) -> dict[int, int]:
    traced._counter.read_recorder()
    traffic: dict[int, int] = traced._counter.traffic
    return traffic


def _to_one(size_of: Callable[[Any], int]) -> _Measure:
    return lambda comm, message, dest: [(dest, size_of(message))]


def _to_each(
    receivers_of: Callable[[Any], Sequence[int]], sizes_of: Callable[[Any, int], Iterable[int]]
) -> _Measure:
    def measure(comm: Any, sent: Any, received: Any) -> Messages:
        receivers = receivers_of(comm)
        message = received if sent is MPI.IN_PLACE or sent is None else sent
        return zip(receivers, sizes_of(message, len(receivers)), strict=False)

    return measure


def _all_ranks(comm: Any) -> Sequence[int]:
    return range(comm.size)


def _neighbours(comm: Any) -> Sequence[int]:
    return list(comm.outedges)


def _pickled_blocks(values: Any, blocks: int) -> Iterable[int]:
    return map(pickled_bytes, values)


def _repeated(size_of: Callable[[Any], int]) -> Callable[[Any, int], Iterable[int]]:
    return lambda message, blocks: [size_of(message)] * blocks


# Each name also stands for its nonblocking and persistent forms, where mpi4py has them.
_SENDS = {
    "Send Bsend Rsend Ssend Sendrecv Sendrecv_replace": _to_one(message_bytes),
    "send bsend ssend sendrecv": _to_one(pickled_bytes),
}
_COLLECTIVES: dict[str, _Measure] = {
    "Alltoall Alltoallv Alltoallw": _to_each(_all_ranks, block_bytes),
    "alltoall": _to_each(_all_ranks, _pickled_blocks),
    "Neighbor_alltoall Neighbor_alltoallv Neighbor_alltoallw": _to_each(_neighbours, block_bytes),
    "neighbor_alltoall": _to_each(_neighbours, _pickled_blocks),
    "Neighbor_allgather Neighbor_allgatherv": _to_each(_neighbours, _repeated(message_bytes)),
    "neighbor_allgather": _to_each(_neighbours, _repeated(pickled_bytes)),
    # Like other collectives these count nothing, although the recorder sees their messages.
    "Gatherv Scatterv gather scatter reduce allreduce scan exscan": lambda *call: (),
}
_LEADING_ARGUMENTS = ("buf", "obj", "sendbuf", "sendobj", "dest", "recvbuf")
_CONSTRUCTORS = (
    "Clone Create Create_cart Create_dist_graph Create_dist_graph_adjacent Create_graph "
    "Create_group Dup Dup_with_info Split Split_type Sub"
)


@functools.cache
def _traced_class(base: type) -> type:
    """A counting subclass of `base`, which is accepted wherever the communicator is."""
    # mpi4py makes some copies, such as Idup's, without our help: those count nothing.
    members: dict[str, object] = {"_counter": None, "_untraced_class": base}
    members["traffic"] = property(_traffic)
    members["__module__"] = base.__module__  # by which petsc4py knows a communicator
    for names, measure in (_SENDS | _COLLECTIVES).items():
        for name in names.split():
            nonblocking = f"i{name}" if name.islower() else f"I{name.lower()}"
            for form in (name, nonblocking, f"{name}_init"):
                if hasattr(base, form):
                    members[form] = _counting(getattr(base, form), measure, names in _SENDS)
    for name in _CONSTRUCTORS.split():
        if hasattr(base, name):
            members[name] = _tracing(getattr(base, name))
    return type(f"Traced{base.__name__}", (base,), members)


def _counting(method: Callable[..., Any], measure: _Measure, is_send: bool) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        counter = self._counter
        if counter is None or not counter.open or (is_send and counter.has_recorder):
            return method(self, *args, **kwargs)
        with unrecorded():
            result = method(self, *args, **kwargs)  # first, so that a bad call gets mpi4py's error
        named = [kwargs[name] for name in _LEADING_ARGUMENTS if name in kwargs]
        first, second = [*args, *named, None, None][:2]
        messages = [
            (self._ranks[receiver], size)
            for receiver, size in measure(self, first, second)
            if size and receiver != MPI.PROC_NULL
        ]
        if isinstance(result, MPI.Prequest):
            return _counted_request_class()(result).counting(counter, messages)
        counter.add(messages)
        return result

    return call


def _tracing(constructor: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(constructor)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        return traced_like(self, constructor(self, *args, **kwargs))

    return call


@functools.cache
def _counted_request_class() -> Any:
    class CountedRequest(MPI.Prequest):
        def counting(self, counter: SendCounter, messages: Messages) -> CountedRequest:
            self._counter, self._messages, self._key = counter, messages, object()
            counter.unstarted[self._key] = messages
            return self

        def Start(self) -> None:
            with unrecorded():
                super().Start()
            self._counter.unstarted.pop(self._key, None)
            self._counter.add(self._messages)

    return CountedRequest
