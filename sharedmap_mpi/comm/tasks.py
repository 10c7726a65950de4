"""Share out more work items than there are ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..mapping.options import Options
from ..mpi.collective import ROOT, broadcast, collective, plain, together
from ..mpi.library import MPI
from .counter import unrecorded
from .placing import place_on_ranks
from .rows import whole_traffic

if TYPE_CHECKING:
    from ..machine.model import Machine


@unrecorded()
@collective
def map_tasks(
    comm: MPI.Intracomm,
    graph: object,
    machine: Machine | None = None,
    *,
    imbalance: float | None = None,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    time_limit: float | None = None,
) -> NDArray[np.int32]:
    """Return, on every rank, the rank of `comm` that should own each task. Collective.

    Rank 0 gives the task graph as a `Traffic`, matrix or file name; its vertex weights are the
    tasks' loads. No rank gets more than the average load plus the share `imbalance` (0.03).

    >>> owner = map_tasks(comm, Traffic(matrix, vertex_weights=loads))  # doctest: +SKIP
    >>> mine = np.flatnonzero(owner == comm.rank)  # doctest: +SKIP
    """
    comm = plain(comm)
    with together(comm):
        options = Options(
            preset=preset, seed=seed, threads=threads, imbalance=imbalance, time_limit=time_limit
        )
        if comm.rank == ROOT and graph is None:
            raise InputError("rank 0 must give the task graph, as a Traffic, matrix or file name.")
        traffic = whole_traffic(graph) if comm.rank == ROOT else None
    placement = place_on_ranks(comm, traffic, machine, options)
    owner: NDArray[np.int32] = broadcast(comm, placement and placement.pe)
    return owner
