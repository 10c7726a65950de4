"""Collect a job's traffic on the root, from each rank's row or from the root's whole matrix."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..mpi.collective import ROOT, gather, together
from ..mpi.library import MPI
from ..traffic.model import Traffic

Row = tuple[NDArray[np.int32], NDArray[np.float64]]  # neighbours and weights

_NOTHING, _ROW, _WHOLE = range(3)


def gather_traffic(comm: MPI.Intracomm, given: object) -> Traffic | None:
    """Return the traffic on the root, and None elsewhere. Collective."""
    with together(comm):
        form = _form_of(given, comm.size)
        neighbours, weights = _own_row(given if form == _ROW else {}, comm)
    # As bytes, which take the root a fraction of the time and memory of a million small arrays.
    rows = gather(comm, (form, neighbours.tobytes(), weights.tobytes()))
    with together(comm):
        if comm.rank != ROOT:
            return None
        forms, targets, volumes = zip(*rows, strict=True)
        degrees = np.array([len(row) // neighbours.itemsize for row in targets])
        _check_forms(np.array(forms), degrees)
        if form != _WHOLE:
            return Traffic._from_entries(
                comm.size,
                np.repeat(np.arange(comm.size, dtype=np.int32), degrees),
                np.frombuffer(b"".join(targets), neighbours.dtype),
                np.frombuffer(b"".join(volumes), weights.dtype),
            )
        traffic = whole_traffic(given, ranks=comm.size)
        if traffic.size != comm.size:
            raise InputError(
                f"the traffic has {traffic.size} ranks, but the communicator has {comm.size}. "
                "Give one row for each rank; for more tasks than ranks, use map_tasks."
            )
        return traffic


def whole_traffic(given: Any, *, ranks: int | None = None) -> Traffic:
    """The traffic of a `Traffic`, a matrix or a file."""
    if isinstance(given, str | os.PathLike):
        from ..traffic.read import read_traffic

        return read_traffic(given, ranks=ranks)
    return given if isinstance(given, Traffic) else Traffic(given)


def checked_ranks(values: object, comm: MPI.Intracomm) -> NDArray[np.int32]:
    """This rank's list of neighbours, all of them ranks of `comm`."""
    ranks = _vector(values, "neighbours", comm.rank)
    bad = ranks[(ranks < 0) | (ranks >= comm.size) | (ranks != np.floor(ranks))]
    if bad.size:
        raise InputError(
            f"rank {comm.rank} names neighbour {bad[0]:.15g}, "
            f"but the communicator has ranks 0 to {comm.size - 1}."
        )
    return ranks.astype(np.int32)


def checked_weights(values: object, neighbours: NDArray[Any], rank: int) -> NDArray[np.float64]:
    """This rank's weight for each of its neighbours."""
    weights = _vector(values, "weights", rank)
    if len(weights) != len(neighbours):
        raise InputError(
            f"rank {rank} gives {len(weights)} weights for {len(neighbours)} neighbours. "
            "Give one for each."
        )
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if bad.size:
        raise InputError(
            f"rank {rank} gives neighbour {neighbours[bad[0]]:.15g} the weight "
            f"{weights[bad[0]]:g}. Weights must be finite and not negative."
        )
    return weights


def _form_of(given: object, size: int) -> int:
    if given is None:
        return _NOTHING
    if hasattr(given, "tocoo"):  # one of scipy's formats is a dict too
        return _WHOLE
    if isinstance(given, list) and len(given) == 2:
        is_matrix = size == 2 and np.shape(given[0]) == (2,)
        return _WHOLE if is_matrix else _ROW
    is_pair = isinstance(given, tuple) and len(given) == 2
    return _ROW if is_pair or isinstance(given, Mapping) else _WHOLE


def _own_row(row: Any, comm: MPI.Intracomm) -> Row:
    names, values = (row.keys(), row.values()) if isinstance(row, Mapping) else row
    neighbours = _vector(names, "neighbours", comm.rank)
    weights = checked_weights(values, neighbours, comm.rank)
    real = neighbours != MPI.PROC_NULL  # what Cartcomm.Shift gives at the edge of a grid
    return checked_ranks(neighbours[real], comm), weights[real]


def _vector(values: Any, what: str, rank: int) -> NDArray[np.float64]:
    try:
        vector = np.asarray(values if isinstance(values, np.ndarray) else list(values))
        if vector.ndim == 1 and vector.dtype.kind in "biuf":
            return vector.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the {what} of rank {rank} must be a flat list of real numbers.")


def _check_forms(forms: NDArray[np.int64], degrees: NDArray[np.int64]) -> None:
    advice = "Let each rank give its own row, as a dict or a pair of arrays, or rank 0 the matrix."
    if not forms.any():
        raise InputError(f"no rank gives any traffic. {advice}")
    if forms[ROOT] == _WHOLE and degrees.any():
        raise InputError(
            f"rank 0 gives a matrix, and rank {degrees.nonzero()[0][0]} a row. {advice}"
        )
    if forms[ROOT] != _WHOLE and _WHOLE in forms:
        raise InputError(f"the traffic of rank {np.argmax(forms == _WHOLE)} is no row. {advice}")
