"""The halo exchange of a Cartesian grid of ranks."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence, Sized

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..limits import MAX_RANKS


def grid_entries(
    shape: Sequence[int], periodic: bool | Sequence[bool]
) -> tuple[int, NDArray[np.int32], NDArray[np.int32]]:
    """Return the rank count, and the sender and receiver of each message."""
    sides = shape if isinstance(shape, Sized) else ()
    if not len(sides) or not all(isinstance(n, numbers.Integral) and n > 0 for n in sides):
        raise InputError(f"a grid's sides are whole numbers from 1, as in 8x8x4, not {shape!r}.")
    size = math.prod(map(int, shape))
    if size > MAX_RANKS:
        raise InputError(f"the grid has {size:,} ranks; the limit is {MAX_RANKS:,}.")
    wraps = np.full(len(shape), periodic) if np.ndim(periodic) == 0 else np.asarray(periodic)
    if len(wraps) != len(shape):
        raise InputError(f"the grid has {len(shape)} axes but {len(wraps)} periodic flags.")

    ranks = np.arange(size, dtype=np.int32)
    lower, upper = [ranks[:0]], [ranks[:0]]
    stride = size
    for side, wrap in zip(map(int, shape), wraps, strict=True):
        stride //= side
        if side > 1:
            lines = ranks.reshape(-1, side, stride)
            links = side if wrap else side - 1
            lower.append(lines[:, :links].ravel())
            upper.append(np.roll(lines, -1, axis=1)[:, :links].ravel())
    return size, np.concatenate(lower + upper), np.concatenate(upper + lower)
