"""Give the root more than its own core to map with: its host's cores, or the job's other ranks."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Collection, Iterator
from typing import TYPE_CHECKING, TypeVar, cast

from ..machine.node.hwloc import allowed_cpus
from ..machine.running import Binding
from ..mapping.options import Options
from ..mpi.collective import ROOT, broadcast, together
from ..mpi.library import MPI

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")

# The root hands out every task itself, and cannot keep many more workers busy.
_MAX_WORKERS = 256


def work_on_root(
    comm: MPI.Intracomm,
    bindings: list[Binding],
    work: Callable[[Options, Executor | None], T],
    options: Options,
    *,
    spread: bool,
) -> T | None:
    """Collective. Return the result of `work` on the root, and None elsewhere.

    The other ranks sleep, or if the root says `spread`, serve the executor that `work` is given.
    """
    wanted = min(_available_workers(comm), options.threads or comm.size) if spread else 0
    workers = broadcast(comm, wanted if wanted > 1 else 0)
    with together(comm), _worker_ranks(comm, workers) as executor:
        if comm.rank != ROOT:
            return None
        with running_on(host_cpus(bindings)):
            return work(dataclasses.replace(options, threads=workers or options.threads), executor)


def host_cpus(bindings: list[Binding]) -> set[int]:
    """The CPUs of the ranks on the root's host. Its other CPUs may belong to someone else."""
    return {cpu for host, cpus in bindings if host == bindings[ROOT][0] for cpu in cpus}


@contextlib.contextmanager
def running_on(cpus: Collection[int]) -> Iterator[None]:
    """Let this thread, and those that it starts, use `cpus` until the block ends."""
    before = allowed_cpus()
    _bind(cpus)
    try:
        yield
    finally:
        _bind(before)


def _bind(cpus: Collection[int]) -> None:
    with contextlib.suppress(OSError, AttributeError):  # mapping works on one core too
        os.sched_setaffinity(0, cpus)


def _available_workers(comm: MPI.Intracomm) -> int:
    """How many ranks `mpi4py.futures` can put to work for the root."""
    # Its manager is a thread; and under `python -m mpi4py.futures` it serves one pool only.
    shared_pool = getattr(sys.modules.get("mpi4py.futures._core"), "SharedPool", None)
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED or shared_pool is not None:
        return 0
    return min(comm.size - 1, _MAX_WORKERS)


@contextlib.contextmanager
def _worker_ranks(comm: MPI.Intracomm, count: int) -> Iterator[Executor | None]:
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
                yield cast("Executor", executor)
    finally:
        team.Free()
    if executor is None:  # outside the block above, which swallows a worker's exceptions
        yield None
