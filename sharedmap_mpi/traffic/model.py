"""The `Traffic` value."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..limits import MAX_EXACT, MAX_RANKS, MAX_WEIGHT
from .grid import grid_entries

_Rows = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[Any]]  # indptr, indices and weights

_MIN_ENTRIES_FOR_SCIPY = 1_000_000  # entries
_RULE = f"Weights must be finite, not negative, and at most {MAX_WEIGHT:g}."


class Traffic:
    """A communication matrix: entry `[i, j]` is what rank `i` sends to rank `j`.

    `matrix` is a square numpy or scipy.sparse array of non-negative weights, usually bytes.
    `vertex_weights` gives each task's load, which counts only when tasks outnumber cores.

    >>> Traffic([[0, 8], [2, 0]]).size
    2
    """

    # Rows in CSR form: sorted, without repeats or zeros. Whole weights are int64 and stay exact.
    # Plain arrays, because importing scipy.sparse takes longer than mapping a small job.
    size: int
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    weights: NDArray[Any]
    vertex_weights: NDArray[Any] | None
    unit: str | None  # "bytes", "messages" or "faces" where the source says so

    def __init__(self, matrix: Any, *, vertex_weights: ArrayLike | None = None) -> None:
        if isinstance(matrix, str | os.PathLike):
            raise InputError("Traffic takes a matrix. To read a file, call read_traffic.")
        sparse = hasattr(matrix, "tocoo")
        matrix = matrix.tocoo() if sparse else _numbers(matrix, "the matrix")
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(not_square(matrix.shape))
        sources, targets = (matrix.row, matrix.col) if sparse else np.nonzero(matrix)
        weights = matrix.data if sparse else matrix[sources, targets]
        self._store(matrix.shape[0], sources, targets, weights, vertex_weights, None)

    @classmethod
    def _from_entries(
        cls,
        size: int,
        sources: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike,
        *,
        vertex_weights: ArrayLike | None = None,
        unit: str | None = None,
        keep: bool = False,
    ) -> Traffic:
        """Build from directed entries in any order. Repeated entries add up.

        With `keep`, the caller has no more use for the arrays, which may be spared a copy.
        """
        traffic = cls.__new__(cls)
        traffic._store(size, sources, targets, weights, vertex_weights, unit, keep)
        return traffic

    @classmethod
    def _from_scipy(cls, matrix: Any, vertex_weights: ArrayLike | None) -> Traffic:
        """Take over a square CSR matrix whose weights are known to be sound."""
        traffic = cls.__new__(cls)
        traffic.size, traffic.unit = matrix.shape[0], None
        traffic.indptr, traffic.indices, traffic.weights = _arrays_of(matrix)
        has_loads = vertex_weights is not None
        traffic.vertex_weights = _loads(vertex_weights, traffic.size) if has_loads else None
        return traffic

    @classmethod
    def grid(cls, shape: Sequence[int], *, periodic: bool | Sequence[bool] = False) -> Traffic:
        """Build a halo exchange, in which each rank sends 1 to each face neighbour.

        Ranks are row-major, as in `MPI_Cart_create`. `periodic` is one flag, or one per axis.
        """
        size, sources, targets = grid_entries(shape, periodic)
        return cls._from_entries(size, sources, targets, np.ones(len(sources), np.int64))

    def to_scipy(self) -> Any:
        """Return the matrix as a `scipy.sparse.csr_array`."""
        from scipy.sparse import csr_array

        shape = (self.size, self.size)
        return csr_array((self.weights, self.indices, self.indptr), shape=shape, copy=True)

    @property
    def sources(self) -> NDArray[np.int32]:
        """The sending rank of each stored entry; `indices` has the receiving one."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))

    def __repr__(self) -> str:
        return f"<Traffic of {self.size} ranks, {len(self.weights)} entries>"

    def _store(
        self,
        size: int,
        sources: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike,
        vertex_weights: ArrayLike | None,
        unit: str | None,
        keep: bool = False,
    ) -> None:
        if not 0 < size <= MAX_RANKS:
            raise InputError(f"the traffic has {size:,} ranks; it needs 1 to {MAX_RANKS:,}.")
        rows, columns = np.asarray(sources), np.asarray(targets)
        for ranks in (rows, columns):
            if ranks.size and not 0 <= ranks.min() <= ranks.max() < size:
                outside = ranks[(ranks < 0) | (ranks >= size)]
                raise InputError(f"rank {outside[0]} does not exist: ranks are 0 to {size - 1}.")
        values = _numbers(weights, "the weights")
        if (bad := _first_bad(values)) is not None:
            raise InputError(
                f"the weight from rank {rows[bad]} to rank {columns[bad]} is {values[bad]}. {_RULE}"
            )
        self.size = size = int(size)
        compressed = _compressed(size, rows, columns, _exact(values), keep)
        self.indptr, self.indices, self.weights = compressed
        self.vertex_weights = None if vertex_weights is None else _loads(vertex_weights, size)
        self.unit = unit


def not_square(shape: Sequence[int]) -> str:
    sides = " x ".join(map(str, shape)) or "a single value"
    return f"the matrix is {sides}, not square. It needs one row and one column per rank."


def _numbers(values: ArrayLike, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {array.dtype.name}.")
    return array


def _first_bad(values: NDArray[Any]) -> int | None:
    if not values.size or 0 <= values.min().item() <= values.max().item() <= MAX_WEIGHT:
        return None
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0) | (values > np.float64(MAX_WEIGHT)))
    return int(bad[0]) if bad.size else None


def _exact(values: NDArray[Any]) -> NDArray[Any]:
    """Convert whole numbers to int64 where they fit, and all else to float64."""
    parts = (values[start : start + 65536] for start in range(0, len(values), 65536))
    whole = values.dtype.kind != "f" or all(np.all(part == np.floor(part)) for part in parts)
    exact = whole and (not values.size or values.max().item() < MAX_EXACT)
    return values.astype(np.int64 if exact else np.float64, copy=False)


def _compressed(
    size: int, rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], keep: bool
) -> _Rows:
    """Convert unsorted entries to CSR arrays, which may share their memory only with `keep`."""
    if _MIN_ENTRIES_FOR_SCIPY < len(values) < 2**31 and values.sum(dtype=np.float64) < MAX_EXACT:
        from scipy.sparse import coo_array, csr_array

        rows, columns = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
        if not keep or np.any(rows[1:] < rows[:-1]):
            return _arrays_of(coo_array((values, (rows, columns)), shape=(size, size)).tocsr())
        starts = np.searchsorted(rows, np.arange(size + 1, dtype=np.int32)).astype(np.int32)
        arrays = np.ascontiguousarray(values), np.ascontiguousarray(columns), starts
        return _arrays_of(csr_array(arrays, shape=(size, size)))
    keys = rows.astype(np.int64)
    keys *= size
    np.add(keys, columns, out=keys, dtype=np.int64, casting="unsafe")
    keys, weights = _sum_repeats(keys, values)
    indptr = np.searchsorted(keys, np.arange(0, size * size + 1, size)).astype(np.int64)
    return indptr, np.remainder(keys, size, out=keys).astype(np.int32), weights


def _arrays_of(matrix: Any) -> _Rows:
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    indices = matrix.indices.astype(np.int32, copy=False)
    return matrix.indptr.astype(np.int64), indices, _exact(matrix.data)


def _sum_repeats(keys: NDArray[np.int64], values: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Sort by key, add up equal keys and drop zeros. `keys` is used up; `values` is copied."""
    values = values[_sort_in_place(keys)] if np.any(keys[1:] < keys[:-1]) else values.copy()
    firsts = np.concatenate([[True], keys[1:] != keys[:-1]])
    if not firsts.all():
        starts = np.flatnonzero(firsts)
        values = _exact(np.add.reduceat(values, starts, dtype=_type_of_sums(values, starts)))
        keys = keys[firsts]
    return (keys, values) if values.all() else (keys[values != 0], values[values != 0])


def _type_of_sums(values: NDArray[Any], starts: NDArray[Any]) -> Any:
    """Return float64 if a sum would overflow, else the values' own type."""
    fits = (
        values.sum(dtype=np.float64) < MAX_EXACT
        or np.add.reduceat(values, starts, dtype=np.float64).max() < MAX_EXACT
    )
    return values.dtype if fits else np.float64


def _sort_in_place(keys: NDArray[np.int64]) -> NDArray[Any]:
    """Sort stably and return where each key came from."""
    shift = len(keys).bit_length()
    if int(keys.max()).bit_length() + shift > 64:
        order = np.argsort(keys, kind="stable")
        keys[:] = keys[order]
        return order
    # Sorting keys that carry their position in the low bits is ten times as fast as argsort.
    packed = keys.view(np.uint64)
    packed <<= np.uint64(shift)
    positions = np.arange(len(keys), dtype=np.uint64)
    packed |= positions
    packed.sort()
    np.bitwise_and(packed, np.uint64((1 << shift) - 1), out=positions)
    packed >>= np.uint64(shift)
    return positions.view(np.int64)


def _loads(vertex_weights: Any, size: int) -> NDArray[Any]:
    loads = _numbers(vertex_weights, "the vertex weights")
    if loads.shape != (size,):
        raise InputError(f"there are {loads.size} vertex weights for {size} vertices.")
    if (bad := _first_bad(loads)) is not None:
        raise InputError(f"the weight of vertex {bad} is {loads[bad]}. {_RULE}")
    return _exact(loads).copy()
