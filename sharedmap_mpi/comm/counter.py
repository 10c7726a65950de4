"""The byte counts of a `record` block, from the C recorder and the traced communicator."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterable, Iterator

from ..mpi.library import MPI
from . import recorder

Messages = Iterable[tuple[int, int]]  # the receiver and the bytes of each

_open_counters: list[SendCounter] = []


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """Pause all counting: messages sent inside the block are our own, or counted already."""
    counters = [
        counter for counter in _open_counters if counter.has_recorder and not counter.paused
    ]
    for counter in counters:
        counter.read_recorder()
        counter.paused = True
    try:
        yield
    finally:
        for counter in counters:
            counter.read_recorder()
            counter.paused = False


class SendCounter:
    """The bytes sent to each rank of the recorded communicator."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.traffic: dict[int, int] = {}
        self.unstarted: dict[object, Messages] = {}  # of persistent requests
        self.paused = False
        self._group = comm.Get_group()
        self._why_no_recorder = recorder.why_unavailable()
        self.has_recorder = self._why_no_recorder is None
        self._seen = recorder.bytes_so_far() if self.has_recorder else None
        self.open = True
        _open_counters.append(self)

    def ranks_of(self, comm: MPI.Comm, ranks: list[int] | None = None) -> range | list[int]:
        """The recorded communicator's numbers for the ranks of another, or for some of them."""
        group = comm.Get_group()
        same = ranks is None and group.Compare(self._group) == MPI.IDENT
        numbers = range(comm.size) if same else group.Translate_ranks(ranks, self._group)
        group.Free()
        return numbers

    def add(self, messages: Messages) -> None:
        if self.open:
            for receiver, size in messages:
                if receiver != MPI.UNDEFINED:
                    self.traffic[receiver] = self.traffic.get(receiver, 0) + size

    def read_recorder(self) -> None:
        """Add what the recorder has counted since the last call."""
        if self.open and self._seen is not None:
            before, self._seen = self._seen, recorder.bytes_so_far()
            if (new := self._seen - before) and not self.paused:
                self.add(zip(self.ranks_of(MPI.COMM_WORLD, list(new)), new.values(), strict=True))

    def close(self) -> None:
        self.read_recorder()
        for messages in self.unstarted.values():
            self.add(messages)
        self.open = False
        _open_counters.remove(self)
        self._group.Free()

    def warn(self, rank: int, size: int) -> None:
        """Warn if the counts are likely to be wrong."""
        if self.unstarted:
            warnings.warn(
                "record cannot see Prequest.Startall, and counted each of its requests once. "
                "Call Start on each request for exact counts.",
                stacklevel=4,
            )
        if not self.traffic and size > 1:
            cause = (
                "Broadcasts and reductions do not count, nor do persistent requests that were "
                "made before the first record block."
                if self.has_recorder
                else f"It saw only calls on its own communicator, since {self._why_no_recorder}."
            )
            warnings.warn(f"record saw nothing that rank {rank} sent. {cause}", stacklevel=4)
