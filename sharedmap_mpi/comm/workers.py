"""Give the root more than its own core to map with: its host's cores, or the job's other ranks."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .collective import ROOT
from .detect import Binding, own_cpus
from .library import MPI

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The root hands out every task itself, and cannot keep many more workers busy.
_MAX_WORKERS = 256


def host_cpus(bindings: list[Binding]) -> set[int]:
    """The CPUs of the ranks on the root's host. Its other CPUs may belong to someone else."""
    return {cpu for host, cpus in bindings if host == bindings[ROOT][0] for cpu in cpus}


@contextlib.contextmanager
def running_on(cpus: set[int]) -> Iterator[None]:
    """Let this thread, and those that it starts, use `cpus` until the block ends."""
    before = own_cpus()
    _bind(cpus)
    try:
        yield
    finally:
        _bind(set(before))


def _bind(cpus: set[int]) -> None:
    with contextlib.suppress(OSError, AttributeError):  # mapping works on one core too
        os.sched_setaffinity(0, cpus)


def available_workers(comm: MPI.Intracomm) -> int:
    """How many ranks `mpi4py.futures` can put to work for the root."""
    # Its manager is a thread; and under `python -m mpi4py.futures` it serves one pool only.
    shared_pool = getattr(sys.modules.get("mpi4py.futures._core"), "SharedPool", None)
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED or shared_pool is not None:
        return 0
    return min(comm.size - 1, _MAX_WORKERS)


@contextlib.contextmanager
def worker_ranks(comm: MPI.Intracomm, count: int) -> Iterator[Executor | None]:
    """Collective. Yield the root an executor on `count` other ranks, who serve until it is done."""
    if not count:
        yield None
        return
    from mpi4py.futures import MPICommExecutor

    stride = (comm.size - 1) // count  # workers far apart do not share a host's memory
    takes_part = comm.rank % stride == 0 and comm.rank <= stride * count
    team = comm.Split(0 if takes_part else MPI.UNDEFINED)
    if not takes_part:
        yield None
        return
    try:
        # Protocol 5 passes graphs without a copy, and above 2 GiB.
        with MPICommExecutor(MPI.Intracomm(team), ROOT, use_pkl5=True) as executor:
            if executor is not None:
                yield executor
    finally:
        team.Free()
    if executor is None:  # outside the block above, which swallows a worker's exceptions
        yield None
