"""Renumber the ranks of a communicator, so that those that talk much sit close together."""

from __future__ import annotations

import functools
import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..files import FilePath
from ..mapping.options import Options
from ..mpi.collective import broadcast, collective, gather_arrays, plain, together
from ..mpi.library import MPI
from ..traffic.needs import Needs
from .counter import unrecorded
from .placing import default_options, place_on_ranks
from .record import traced_like
from .rows import gather_traffic

if TYPE_CHECKING:
    from ..machine.model import Machine


@dataclass(frozen=True, eq=False, repr=False)
class Reordering:
    """What `reorder` did. The process that is rank `r` now was rank `old_rank[r]`."""

    old_rank: NDArray[np.int32]
    cost: float  # J of the new order
    default_cost: float  # J of the old order

    @functools.cached_property
    def new_rank(self) -> NDArray[np.int32]:
        """The process that was rank `i` is now rank `new_rank[i]`."""
        return np.argsort(self.old_rank).astype(np.int32)

    @property
    def moved(self) -> int:
        """How many processes have another rank than before."""
        return int(np.count_nonzero(self.old_rank != np.arange(len(self.old_rank))))

    def __repr__(self) -> str:
        return (
            f"<Reordering: {self.moved} of {len(self.old_rank)} ranks moved, "
            f"cost {self.default_cost:g} -> {self.cost:g}>"
        )


@unrecorded()
@collective
def reorder(
    comm: MPI.Intracomm,
    traffic: object,
    machine: Machine | None = None,
    *,
    state_bytes: float | None = None,
    steps: float | None = None,
    load: float | ArrayLike | FilePath | None = None,
    memory: float | ArrayLike | FilePath | None = None,
    host_memory: str | float | None = None,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    time_limit: float | None = None,
    objective: str = default_options().objective,
) -> MPI.Intracomm:
    """Return a communicator whose rank `r` should do the work of the traffic's rank `r`.

    Collective; the caller frees the result. `traffic` is each rank's own row, as a dict from
    rank to bytes, a pair (ranks, bytes) or a list of pairs (rank, bytes); or a `Traffic`, matrix
    or file name on rank 0.
    `machine` is detected unless given; old rank `i` sits on its PE `i`. With `state_bytes`, the
    size of this rank's data, and `steps`, how often the traffic will repeat, ranks move only
    where that saves more than the move costs. `load` and `memory` are those of this rank's work,
    or of all ranks on rank 0. They and the other options mean the same as for `place`.

    >>> new = reorder(comm, {left: 8e6, right: 8e6})  # doctest: +SKIP
    >>> state = migrate(comm, new, state)  # doctest: +SKIP
    """
    given, comm = comm, plain(comm)
    with together(comm):
        options = default_options(
            preset=preset, seed=seed, threads=threads, time_limit=time_limit, objective=objective
        )
        own_cost = _cost_per_step(state_bytes, steps, comm.rank)
    more = _gather_move_costs(comm, own_cost)
    more["needs"] = Needs(
        _by_rank(comm, "load", load), _by_rank(comm, "memory", memory), host_memory
    )
    return traced_like(given, reordered(comm, traffic, machine, options, **more))


def reordering_of(new: MPI.Comm) -> Reordering:
    """The costs and the permutation behind a communicator that this package made. Local.

    >>> reordering_of(new).moved  # doctest: +SKIP
    """
    reordering = plain(new).Get_attr(_keyval())
    if not isinstance(reordering, Reordering):
        raise InputError(
            "this communicator does not come from reorder, create_cart or create_dist_graph."
        )
    return reordering


def reordered(
    comm: MPI.Intracomm,
    traffic: object,
    machine: Machine | None,
    options: Options,
    **remapping: Any,
) -> MPI.Intracomm:
    """`reorder`, once its options are checked."""
    placement = place_on_ranks(comm, gather_traffic(comm, traffic), machine, options, **remapping)
    with together(comm):
        found = placement and Reordering(placement.pe, placement.cost, placement.default_cost)
    reordering = broadcast(comm, found)
    (own_rank,) = np.flatnonzero(reordering.old_rank == comm.rank)
    new = MPI.Intracomm(comm.Split(0, int(own_rank)))
    attach(new, reordering)
    return new


def attach(new: MPI.Comm, reordering: Reordering) -> None:
    """Keep `reordering` for `reordering_of`, until the communicator is freed."""
    if new != MPI.COMM_NULL:
        new.Set_attr(_keyval(), reordering)


@functools.cache
def _keyval() -> int:
    return MPI.Comm.Create_keyval()


def _gather_move_costs(comm: MPI.Intracomm, own_cost: list[float]) -> dict[str, Any]:
    """On the root, the arguments that make `compute_placement` charge for each move."""
    costs, counts = gather_arrays(comm, np.array(own_cost, np.float64))
    with together(comm):
        if counts.any() and not counts.all():
            raise InputError(
                f"rank {counts.argmax()} gives state_bytes and steps, but rank {counts.argmin()} "
                "does not. Give them on all ranks or on none."
            )
    if not counts.any():
        return {}
    start = np.arange(comm.size, dtype=np.int32)
    return {"start": start, "move_cost": costs, "move_cost_per_distance": True}


def _by_rank(comm: MPI.Intracomm, name: str, given: Any) -> Any:
    """On the root, the number that each rank gives, or else what the root gives for all."""
    with together(comm):
        own = np.array([given] if isinstance(given, numbers.Real) else [], np.float64)
    values, counts = gather_arrays(comm, own)
    with together(comm):
        if counts.any() and not counts.all():
            raise InputError(
                f"rank {counts.argmax()} gives its own {name}, but rank {counts.argmin()} does "
                "not. Give a number on every rank, or a list on rank 0."
            )
    return values if counts.any() else given


def _cost_per_step(state_bytes: object, steps: object, rank: int) -> list[float]:
    """The bytes of moving this rank, divided by `steps`, as a list. Empty if moves are free."""
    if state_bytes is None and steps is None:
        return []
    if not (isinstance(state_bytes, numbers.Real) and 0 <= float(state_bytes) < math.inf):
        raise InputError(
            f"rank {rank} gives state_bytes={state_bytes!r}. "
            "With steps, it must be the size of the rank's data: a number from 0."
        )
    if not (isinstance(steps, numbers.Real) and float(steps) > 0):
        raise InputError(
            f"rank {rank} gives steps={steps!r}. "
            "With state_bytes, it must say how often the traffic will repeat: a number above 0."
        )
    return [float(state_bytes) / float(steps)]
