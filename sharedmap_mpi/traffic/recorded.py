"""What a recording holds besides the messages between pairs of ranks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_SYSTEM_CPUS = 2.5  # network interrupts, file system clients, daemons
USUAL_ELEMENT = 8  # bytes, of a double
ROOTED = ("bcast", "reduce", "gather", "scatter")
UNEVEN = ("allgatherv", "reduce_scatter", "alltoallv")
KINDS = (
    *ROOTED,
    *UNEVEN,
    *("allreduce", "allgather", "alltoall", "reduce_scatter_block", "scan", "exscan", "barrier"),
)


@dataclass(frozen=True, eq=False)
class Collective:
    """The calls of one kind on one communicator, with one root and of about one size.

    A call's size is its buffer for bcast, reduce, allreduce, scan and exscan, the sum of all
    members' blocks for the `UNEVEN` kinds, and one block for the others.
    """

    kind: str
    group: int  # an index into the profile's `groups`
    calls: int
    volume: int  # the sizes of the calls, added up
    root: int = 0  # a rank in the group
    blocking: bool = True  # libraries have other algorithms for non-blocking and persistent calls
    # For the UNEVEN kinds, each member's part of `volume`: its own block, or all that it sends.
    shares: NDArray[np.int64] | None = None
    element: int = USUAL_ELEMENT  # the bytes of the type, for reduce and allreduce


@dataclass(frozen=True)
class InputFile:
    """A file that a run read, as it was when it was opened."""

    path: str  # absolute
    size: int
    mtime_ns: int


@dataclass(frozen=True, eq=False)
class RankUsage:
    """What each rank used in one run. Every field is indexed by rank."""

    executables: tuple[str, ...]  # the file that called MPI_Init, with links resolved
    cpus: tuple[str, ...]  # at MPI_Init, as in "0-3,8"
    gpus: tuple[str, ...]  # the visible ones, as in "0,1"; empty if nothing restricts them
    slot_cpus: tuple[str, ...]  # these two as the launcher gave them, before any script ran
    slot_gpus: tuple[str, ...]
    threads: NDArray[np.int64]  # that computed outside MPI for a tenth of the run or more
    compute_ms: NDArray[np.int64]  # CPU time outside MPI, of all threads
    memory: NDArray[np.int64]  # bytes at the peak, with a shared page split among its users


@dataclass(frozen=True, eq=False)
class Measures:
    """The times, counters and files that the ranks measured in one run."""

    seconds: float  # from MPI_Init to MPI_Finalize or the last save, of the longest rank
    mpi_share: float | None = None  # the part of their time that the ranks spent in MPI calls
    host_of_rank: NDArray[np.int64] | None = None  # hosts count from 0, by their lowest rank
    host_names: tuple[str, ...] = ()  # by rank; not stored in a profile
    sent: tuple[int, ...] = ()  # by each host's network interfaces; empty unless all are known
    inputs: tuple[InputFile, ...] = ()  # without the system's files and those the run wrote
    outputs: tuple[str, ...] = ()  # absolute paths
    foreign_cpus: tuple[float, ...] = ()  # on each host, the CPUs busy with anything but the ranks
    host_cpus: tuple[int, ...] = ()
    usage: RankUsage | None = None  # None before version 3, or if a rank left no record
    # A rank's sends and collectives a second after start-up, on average; None in too short a run.
    call_rate: float | None = None

    @property
    def sent_by_job(self) -> tuple[int, ...]:
        """The bytes in `sent`, or nothing if other processes kept a host busy during the run."""
        return self.sent if max(self.foreign_cpus, default=0) <= _SYSTEM_CPUS else ()
