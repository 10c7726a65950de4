"""Share one command's work among the copies of it that a launcher has started."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Callable
from concurrent.futures import Executor

from ..machine.host_files import THIS_HOST
from ..mapping.options import Options
from ..messages import say
from ..mpi.library import MPI

# A rank's children and a batch script's commands inherit the variables, but have another parent.
_LAUNCHER_PROCESSES = re.compile(r"mpirun|mpiexec|orte(d|run)|prte|hydra_pmi|pmi_proxy|slurmstepd")
_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)


def share_work(work: Callable[[Options, Executor | None], None], options: Options) -> None:
    """Call `work`; under a launcher on rank 0 only, with the other ranks as its executor.

    Ranks that were given different arguments each do their own work.
    """
    rank = _rank_among_several()
    if rank is None:
        work(options, None)
    elif _world_has_other_ranks():
        _work_with_all_ranks(work, options)
    elif rank == 0:
        say(
            "mpi4py did not load the launcher's MPI library, so rank 0 works alone. "
            "Set MPI4PY_LIBMPI to its libmpi.so."
        )
        work(options, None)


def _work_with_all_ranks(
    work: Callable[[Options, Executor | None], None], options: Options
) -> None:
    from ..machine.running import gather_bindings
    from ..mpi.collective import ROOT, broadcast, gather
    from .workers import work_on_root

    comm = MPI.COMM_WORLD
    if broadcast(comm, len(set(gather(comm, tuple(sys.argv[1:])))) > 1):
        work(options, None)
        return
    # The root reports a failure, and the launcher passes its status on.
    with contextlib.nullcontext() if comm.rank == ROOT else contextlib.suppress(Exception):
        work_on_root(comm, gather_bindings(comm), work, options, spread=True)


def _world_has_other_ranks() -> bool:
    try:
        return MPI.COMM_WORLD.size > 1
    except (ImportError, RuntimeError):
        return False


def _rank_among_several() -> int | None:
    """This process's rank, if a launcher started it as one of several. Does not load MPI."""
    for names in _RANK_AND_SIZE:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            parent = THIS_HOST.text(f"/proc/{os.getppid()}/comm")
            return int(rank) if int(size) > 1 and _LAUNCHER_PROCESSES.match(parent) else None
    return None
