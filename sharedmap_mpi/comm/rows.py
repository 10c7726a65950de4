"""Collect a job's traffic on the root, from each rank's row or from the root's whole matrix."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import ItemsView, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..mpi.collective import ROOT, gather, together
from ..mpi.library import MPI
from ..traffic.model import Traffic

Row = tuple[NDArray[np.int32], NDArray[np.float64]]  # neighbours and weights

# _AMBIGUOUS is ((a, b), (c, d)): two neighbours and their weights, or two pairs.
_NOTHING, _DICT, _ARRAYS, _PAIRS, _AMBIGUOUS, _MATRIX = range(6)


def gather_traffic(comm: MPI.Intracomm, given: object) -> Traffic | None:
    """Return the traffic on the root, and None elsewhere. Collective."""
    with together(comm):
        given = list(given) if isinstance(given, ItemsView | Iterator | set) else given
        form = _form_of(given, comm.size)
        neighbours, weights = _own_row(given, form, comm)
    # As bytes, which take the root a fraction of the time and memory of a million small arrays.
    rows = gather(comm, (form, neighbours.tobytes(), weights.tobytes()))
    with together(comm):
        if comm.rank != ROOT:
            return None
        kinds, targets, volumes = zip(*rows, strict=True)
        forms = np.array(kinds)
        degrees = np.array([len(row) // neighbours.itemsize for row in targets])
        _check_forms(forms, degrees)
        if form != _MATRIX:
            entries = (
                np.repeat(np.arange(comm.size, dtype=np.int32), degrees),
                np.frombuffer(b"".join(targets), neighbours.dtype),
                np.frombuffer(b"".join(volumes), weights.dtype),
            )
            return (
                _resolve_ambiguous_rows(forms, *entries)
                if _AMBIGUOUS in forms
                else _traffic(comm.size, *entries)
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
    """Return this rank's neighbours as an array. Raise unless all are ranks of `comm`."""
    ranks = _vector(values, "neighbours", comm.rank)
    bad = ranks[(ranks < 0) | (ranks >= comm.size) | (ranks != np.floor(ranks))]
    if bad.size:
        raise InputError(
            f"rank {comm.rank} names neighbour {bad[0]:.15g}, "
            f"but the communicator has ranks 0 to {comm.size - 1}."
        )
    return ranks.astype(np.int32)


def checked_weights(values: object, neighbours: NDArray[Any], rank: int) -> NDArray[np.float64]:
    """Return this rank's weights as an array. Raise unless each neighbour has a valid one."""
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
        return _MATRIX
    if not isinstance(given, list | tuple):
        return _DICT if isinstance(given, Mapping) else _MATRIX
    in_twos = all(isinstance(item, list | tuple) and len(item) == 2 for item in given)
    if len(given) != 2:
        return _PAIRS if in_twos else _MATRIX
    if size == 2 and isinstance(given, list) and np.shape(given[0]) == (2,):
        return _PAIRS if isinstance(given[0], tuple) and given[0][0] == given[1][0] else _MATRIX
    if not in_twos or (isinstance(given, tuple) and isinstance(given[0], list)):
        return _ARRAYS
    (first, weight_or_second), (second_or_weight, _) = given
    as_arrays, as_pairs = (_is_peer(value, size) for value in (weight_or_second, second_or_weight))
    if as_arrays and as_pairs and _is_peer(first, size):
        return _AMBIGUOUS
    return _PAIRS if as_pairs else _ARRAYS


def _is_peer(value: object, size: int) -> bool:
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    return number == MPI.PROC_NULL or (0 <= number < size and number.is_integer())


def _own_row(row: Any, form: int, comm: MPI.Intracomm) -> Row:
    names: Any = ()
    values: Any = ()
    if form == _AMBIGUOUS:  # the root decides
        first, second = (_vector(half, "weights", comm.rank) for half in row)
        return first.astype(np.int32), second
    if form == _DICT:
        names, values = row.keys(), row.values()
    elif form == _ARRAYS:
        names, values = row
    elif form == _PAIRS and row:
        names, values = zip(*row, strict=True)
    neighbours = _vector(names, "neighbours", comm.rank)
    weights = checked_weights(values, neighbours, comm.rank)
    real = neighbours != MPI.PROC_NULL  # what Cartcomm.Shift gives at the edge of a grid
    return checked_ranks(neighbours[real], comm), weights[real]


def _traffic(size: int, *entries: NDArray[Any]) -> Traffic:
    real = entries[1] != MPI.PROC_NULL
    return Traffic._from_entries(size, *(entries if real.all() else (e[real] for e in entries)))


def _resolve_ambiguous_rows(
    forms: NDArray[np.int64], senders: NDArray[Any], receivers: NDArray[Any], weights: NDArray[Any]
) -> Traffic:
    """Read ambiguous rows in the other ranks' form, else in the form that makes edges mutual."""
    starts = np.searchsorted(senders, np.flatnonzero(forms == _AMBIGUOUS))
    swapped = receivers.copy(), weights.copy()
    swapped[0][starts + 1], swapped[1][starts] = weights[starts], receivers[starts + 1]
    readings = {_ARRAYS: (receivers, weights), _PAIRS: swapped}
    likely = [form for form in readings if form in forms] or [
        form for form, (ends, _) in readings.items() if _is_mutual(len(forms), senders, ends)
    ]
    if len(likely) != 1 and not np.array_equal(receivers, swapped[0]):
        (a, b), (c, d) = receivers[starts[0] :][:2], weights[starts[0] :][:2]
        raise InputError(
            f"rank {senders[starts[0]]} gives (({a}, {b}), ({c:g}, {d:g})), which may be two "
            "neighbours and their weights, or two pairs. Give a dict, {neighbour: bytes}."
        )
    return _traffic(len(forms), senders, *readings[likely[0] if likely else _ARRAYS])


def _is_mutual(size: int, senders: NDArray[Any], receivers: NDArray[Any]) -> bool:
    """Whether each rank is named by the ranks that it names."""
    real = receivers != MPI.PROC_NULL
    here, there = senders[real].astype(np.int64), receivers[real].astype(np.int64)
    return np.array_equal(np.unique(here * size + there), np.unique(there * size + here))


def _vector(values: Any, what: str, rank: int) -> NDArray[np.float64]:
    try:
        vector = np.asarray(values if isinstance(values, np.ndarray) else list(values))
        if vector.ndim == 1 and vector.dtype.kind in "biuf":
            return vector.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the {what} of rank {rank} must be a flat list of real numbers.")


def _check_forms(forms: NDArray[np.int64], degrees: NDArray[np.int64]) -> None:
    advice = "Let each rank give its own row, as a dict or a list of pairs, or rank 0 the matrix."
    if not forms.any():
        raise InputError(f"no rank gives any traffic. {advice}")
    if forms[ROOT] == _MATRIX and degrees.any():
        raise InputError(
            f"rank 0 gives a matrix, and rank {degrees.nonzero()[0][0]} a row. {advice}"
        )
    if forms[ROOT] != _MATRIX and _MATRIX in forms:
        raise InputError(
            f"the traffic of rank {np.argmax(forms == _MATRIX)} is not a row of a matrix. {advice}"
        )
