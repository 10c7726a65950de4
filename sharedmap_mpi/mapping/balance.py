"""How much each PE, and each block of a split, may hold."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

DEFAULT_IMBALANCE = 0.03


def pe_limit(total_load: int, pes: int, imbalance: float) -> int:
    """Return Lmax = ceil((1 + ε) c(V) / k), exactly: in floats 1.1 * 800 / 8 exceeds 110."""
    return math.ceil((1 + Fraction(str(float(imbalance)))) * total_load / pes)


def adaptive_imbalance(imbalance: float, load_share: float, pe_share: float, depth: int) -> float:
    """The paper's ε' for a subgraph with `depth` splits ahead of it.

    It has `load_share` of the whole graph's load, and `pe_share` of the PEs.
    """
    return max(float(((1 + imbalance) * pe_share / load_share) ** (1 / depth)) - 1, 0.0)


def block_limits(load: int, capacity: NDArray[np.int64], imbalance: float) -> NDArray[np.int64]:
    """Return each block's load limit: its share of `load` plus `imbalance`, if that fits."""
    share = capacity * (load / capacity.sum())
    room = np.maximum(capacity, np.ceil(share))
    limits: NDArray[Any] = np.minimum(np.ceil(share * (1 + imbalance)), room)
    return limits.astype(np.int64)
