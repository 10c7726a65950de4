"""MPI's Cartesian and graph communicators, with the ranks really reordered."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..mpi.collective import (
    ROOT,
    broadcast,
    collective,
    gather_arrays,
    plain,
    together,
    wait_sleeping,
)
from ..mpi.library import MPI
from ..traffic.model import Traffic
from .counter import unrecorded
from .migrate import migrate
from .placing import default_options
from .record import traced_like
from .reorder import attach, reordered, reordering_of
from .rows import checked_ranks, checked_weights

if TYPE_CHECKING:
    from ..machine.model import Machine

_LARGEST_MPI_WEIGHT = 2**31 - 1


@unrecorded()
@collective
def create_cart(
    comm: MPI.Intracomm,
    dims: Sequence[int],
    periods: bool | Sequence[bool] | None = None,
    *,
    machine: Machine | None = None,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    time_limit: float | None = None,
) -> MPI.Cartcomm:
    """`comm.Create_cart`, with grid neighbours placed close together. Collective.

    Sides of 0 are chosen as by `MPI.Compute_dims`. Processes that the grid has no room for
    get `MPI.COMM_NULL`. A process's part of the domain is the one at its `coords`.

    >>> cart = create_cart(comm, (8, 4), (True, False))  # doctest: +SKIP
    """
    given, comm = comm, plain(comm)
    with together(comm):
        options = default_options(preset=preset, seed=seed, threads=threads, time_limit=time_limit)
        sides = _sides(dims, comm.size)
        wraps = _wraps(periods, len(sides))
    root_grid = broadcast(comm, (sides, wraps))
    with together(comm):
        if (sides, wraps) != root_grid:
            raise InputError(
                f"rank {comm.rank} gives the dims and periods {(sides, wraps)}, "
                f"but rank 0 gives {root_grid}. They must be the same on all ranks."
            )
        halo = halo_traffic(sides, wraps, comm.size) if comm.rank == ROOT else None
    placed = reordered(comm, halo, machine, options)
    cart = placed.Create_cart(sides, wraps, reorder=False)
    attach(cart, reordering_of(placed))
    placed.Free()
    return traced_like(given, cart)


@unrecorded()
@collective
def create_dist_graph(
    comm: MPI.Intracomm,
    sources: ArrayLike,
    destinations: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    machine: Machine | None = None,
    preset: str = "eco",
    seed: int = 0,
    threads: int | None = None,
    time_limit: float | None = None,
) -> MPI.Distgraphcomm:
    """`comm.Create_dist_graph_adjacent`, with neighbours placed close together. Collective.

    Each rank lists the ranks that it receives from and sends to, and the bytes for each
    destination. The process that is rank `r` afterwards has the neighbours that rank `r`
    listed, in that order; `migrate` brings it the data of rank `r`.

    >>> graph = create_dist_graph(comm, [left], [right], [8e6])  # doctest: +SKIP
    """
    given, comm = comm, plain(comm)
    with together(comm):
        options = default_options(preset=preset, seed=seed, threads=threads, time_limit=time_limit)
        senders, receivers = checked_ranks(sources, comm), checked_ranks(destinations, comm)
        if weights is None or weights is MPI.UNWEIGHTED:
            weights = np.ones(len(receivers))
        elif weights is MPI.WEIGHTS_EMPTY:
            weights = ()
        volumes = checked_weights(weights, receivers, comm.rank)
    _check_both_ends_agree(comm, senders, receivers)
    placed = reordered(comm, (receivers, volumes), machine, options)
    graph = _weighted_graph(placed, *migrate(comm, placed, (senders, receivers, volumes)))
    attach(graph, reordering_of(placed))
    placed.Free()
    return traced_like(given, graph)


def _sides(dims: Sequence[int], ranks: int) -> list[int]:
    sides = np.atleast_1d(np.array(dims, object)).tolist()
    if not sides or not all(isinstance(side, int | np.integer) and side >= 0 for side in sides):
        raise InputError(f"dims must be whole numbers from 0, as in (8, 4), not {dims!r}.")
    sides = [int(side) for side in sides]
    fixed = math.prod(side for side in sides if side)
    if fixed > ranks or (0 in sides and ranks % fixed):
        raise InputError(
            f"a grid of {tuple(sides)} does not fit the communicator's {ranks} ranks. "
            "Let sides of 0 be chosen for you."
        )
    return MPI.Compute_dims(ranks, sides) if 0 in sides else sides


def _wraps(periods: bool | Sequence[bool] | None, axes: int) -> list[bool]:
    flags = np.asarray(periods, bool)
    if flags.shape not in ((), (axes,)):
        raise InputError(f"the grid has {axes} axes but {flags.size} periods. Give one for each.")
    return [bool(flag) for flag in np.broadcast_to(flags, axes)]


def halo_traffic(sides: list[int], wraps: list[bool], ranks: int) -> Traffic:
    """The grid's traffic, padded with ranks without traffic for the leftover processes."""
    grid = Traffic.grid(sides, periodic=wraps)
    if grid.size == ranks:
        return grid
    return Traffic._from_entries(ranks, grid.sources, grid.indices, grid.weights)


def _check_both_ends_agree(
    comm: MPI.Intracomm, senders: NDArray[np.int32], receivers: NDArray[np.int32]
) -> None:
    """Raise unless both ends list each edge. MPI does not check, and a collective would hang."""
    size, rank = np.int64(comm.size), np.int64(comm.rank)
    expected, _ = gather_arrays(comm, senders.astype(np.int64) * size + rank)
    sent, _ = gather_arrays(comm, rank * size + receivers.astype(np.int64))
    with together(comm):
        if np.array_equal(np.sort(sent), np.sort(expected)):
            return
        edges, which = np.unique(np.concatenate([sent, expected]), return_inverse=True)
        surplus = np.bincount(which, np.repeat([1, -1], [len(sent), len(expected)]))
        edge = edges[np.flatnonzero(surplus)[0]]
        sender, receiver = divmod(edge, size)
        raise InputError(
            f"rank {sender} lists destination {receiver} {np.sum(sent == edge)} time(s), but rank "
            f"{receiver} lists source {sender} {np.sum(expected == edge)} time(s). "
            "Both ends must list each edge."
        )


def _weighted_graph(
    comm: MPI.Intracomm,
    senders: NDArray[np.int32],
    receivers: NDArray[np.int32],
    volumes: NDArray[np.float64],
) -> MPI.Distgraphcomm:
    """Create the graph communicator, with each weight as a C int at both ends of its edge."""
    ends = senders.tolist(), receivers.tolist()
    outgoing = np.minimum(np.ceil(volumes), _LARGEST_MPI_WEIGHT).astype(np.intc)
    incoming = np.empty(len(senders), np.intc)
    unweighted = comm.Create_dist_graph_adjacent(*ends, reorder=False)
    wait_sleeping(unweighted.Ineighbor_alltoall([outgoing, 1, MPI.INT], [incoming, 1, MPI.INT]))
    unweighted.Free()
    return comm.Create_dist_graph_adjacent(
        *ends, incoming.tolist(), outgoing.tolist(), reorder=False
    )
