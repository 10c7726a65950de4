"""Count what a program sends through a communicator."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..mpi.collective import plain
from ..mpi.library import MPI
from .message_sizes import block_bytes, message_bytes, pickled_bytes

Messages = Iterable[tuple[int, int]]  # the receiver and the bytes of each
_Measure = Callable[[Any, Any, Any], Messages]  # of a communicator and a call's first arguments


@contextlib.contextmanager
def record(comm: MPI.Intracomm) -> Iterator[Any]:
    """Yield a stand-in for `comm` that counts the bytes that this rank sends to each other rank.

    Its attribute `traffic` is a dict from rank to bytes: this rank's row for `reorder`.
    It counts sends, and all-to-all and neighbourhood collectives, also on communicators made
    from it. After the block it still works, but counts no more.

    >>> with record(comm) as traced:  # doctest: +SKIP
    ...     step(traced)
    >>> new = reorder(comm, traced.traffic)  # doctest: +SKIP
    """
    ledger = _Ledger(plain(comm))
    traced = ledger.trace(comm)
    try:
        yield traced
    finally:
        ledger.close()


class _Ledger:
    """The bytes sent to each rank of the recorded communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.traffic: dict[int, int] = {}
        self.open = True
        self.unstarted: dict[object, Messages] = {}  # of persistent requests
        self._group = comm.Get_group()

    def trace(self, comm: MPI.Intracomm) -> Any:
        # The copy of a stand-in is a stand-in already: wrapped again, it would count twice.
        base: type = getattr(comm, "_untraced_class", type(comm))
        traced = _traced_class(base)(comm)
        group = comm.Get_group()
        same = group.Compare(self._group) == MPI.IDENT
        traced._ranks = range(comm.size) if same else group.Translate_ranks(None, self._group)
        group.Free()
        traced._ledger, traced.traffic = self, self.traffic
        return traced

    def add(self, messages: Messages) -> None:
        if self.open:
            for receiver, size in messages:
                self.traffic[receiver] = self.traffic.get(receiver, 0) + size

    def close(self) -> None:
        for messages in self.unstarted.values():
            self.add(messages)
        self.open = False
        self._group.Free()
        if self.unstarted:
            warnings.warn(
                "record cannot see Prequest.Startall, and counted each of its requests once. "
                "Call Start on each request for exact counts.",
                stacklevel=4,
            )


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


def _everyone(comm: Any) -> Sequence[int]:
    return range(comm.size)


def _neighbours(comm: Any) -> Sequence[int]:
    return list(comm.outedges)


def _pickled_blocks(values: Any, blocks: int) -> Iterable[int]:
    return map(pickled_bytes, values)


def _repeated(size_of: Callable[[Any], int]) -> Callable[[Any, int], Iterable[int]]:
    return lambda message, blocks: [size_of(message)] * blocks


# Each name also stands for its nonblocking and persistent forms, where mpi4py has them.
_MEASURES = {
    "Send Bsend Rsend Ssend Sendrecv Sendrecv_replace": _to_one(message_bytes),
    "send bsend ssend sendrecv": _to_one(pickled_bytes),
    "Alltoall Alltoallv Alltoallw": _to_each(_everyone, block_bytes),
    "alltoall": _to_each(_everyone, _pickled_blocks),
    "Neighbor_alltoall Neighbor_alltoallv Neighbor_alltoallw": _to_each(_neighbours, block_bytes),
    "neighbor_alltoall": _to_each(_neighbours, _pickled_blocks),
    "Neighbor_allgather Neighbor_allgatherv": _to_each(_neighbours, _repeated(message_bytes)),
    "neighbor_allgather": _to_each(_neighbours, _repeated(pickled_bytes)),
}
_LEADING_ARGUMENTS = ("buf", "obj", "sendbuf", "sendobj", "dest", "recvbuf")
_CONSTRUCTORS = (
    "Clone Create Create_cart Create_dist_graph Create_dist_graph_adjacent Create_graph "
    "Create_group Dup Dup_with_info Split Split_type Sub"
)


@functools.cache
def _traced_class(base: type) -> type:
    """A subclass of `base`, so that the stand-in goes wherever the communicator does."""
    # mpi4py makes some copies, such as Idup's, without our help: those count nothing.
    members: dict[str, object] = {"_ledger": None, "_untraced_class": base}
    for names, measure in _MEASURES.items():
        for name in names.split():
            nonblocking = f"i{name}" if name.islower() else f"I{name.lower()}"
            for form in (name, nonblocking, f"{name}_init"):
                if hasattr(base, form):
                    members[form] = _counting(getattr(base, form), measure)
    for name in _CONSTRUCTORS.split():
        if hasattr(base, name):
            members[name] = _tracing(getattr(base, name))
    return type(f"Traced{base.__name__}", (base,), members)


def _counting(method: Callable[..., Any], measure: _Measure) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        result = method(self, *args, **kwargs)  # first, so that a bad call gets mpi4py's error
        if self._ledger is None or not self._ledger.open:
            return result
        named = [kwargs[name] for name in _LEADING_ARGUMENTS if name in kwargs]
        first, second = [*args, *named, None, None][:2]
        messages = [
            (self._ranks[receiver], size)
            for receiver, size in measure(self, first, second)
            if size and receiver != MPI.PROC_NULL
        ]
        if isinstance(result, MPI.Prequest):
            return _counted_request_class()(result).counting(self._ledger, messages)
        self._ledger.add(messages)
        return result

    return call


def _tracing(constructor: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(constructor)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        made = constructor(self, *args, **kwargs)
        if made == MPI.COMM_NULL or self._ledger is None or not self._ledger.open:
            return made
        return self._ledger.trace(made)

    return call


@functools.cache
def _counted_request_class() -> Any:
    class CountedRequest(MPI.Prequest):
        def counting(self, ledger: _Ledger, messages: Messages) -> CountedRequest:
            self._ledger, self._messages, self._key = ledger, messages, object()
            ledger.unstarted[self._key] = messages
            return self

        def Start(self) -> None:
            super().Start()
            self._ledger.unstarted.pop(self._key, None)
            self._ledger.add(self._messages)

    return CountedRequest
