"""Calls to KaFFPa and Mt-KaHyPar. Both hold the GIL and can crash, so only workers make them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.int64]

# Both libraries sum weights in 32 bits, and KaFFPa's exact balancing slows as weights grow.
_LARGEST_DEGREE = 2**14
_LARGEST_SUM = 2**29


@dataclass(frozen=True)
class PartitionRequest:
    """Split the subgraph on `vertices` into blocks that hold at most `limits`."""

    vertices: NDArray[np.intp]
    limits: Array
    imbalance: float
    library: str  # "kahip" or "mtkahypar"
    preset: str
    threads: int
    seed: int


def partition(
    request: PartitionRequest, indptr: Array, indices: NDArray[Any], weights: Array, loads: Array
) -> NDArray[np.int32]:
    """Return the block of each vertex. The blocks may exceed the limits."""
    sources = np.repeat(np.arange(len(loads)), np.diff(indptr))
    weights = _small_weights(weights, sources)
    shrink = min(1.0, _LARGEST_SUM / max(loads.sum(), 1))
    loads = np.maximum(loads * shrink, 1).astype(np.int64)
    if request.library == "kahip":
        blocks = _kaffpa(request, indptr, indices, weights, loads)
    else:
        scale = max(shrink, loads.sum() / request.limits.sum())
        limits = np.ceil(request.limits * scale).astype(np.int64)
        once = sources < indices
        edges = list(zip(sources[once].tolist(), indices[once].tolist(), strict=True))
        blocks = _mtkahypar(request, limits, edges, weights[once], loads)
    return np.asarray(blocks, np.int32)


def _small_weights(weights: Array, sources: Array) -> Array:
    weights = weights // np.gcd.reduce(weights)
    degree, total = np.bincount(sources, weights).max(), weights.sum(dtype=np.float64)
    scale = min(1.0, _LARGEST_DEGREE / degree, _LARGEST_SUM / total)
    return np.asarray(np.maximum(np.rint(weights * scale), 1), np.int64)


def _kaffpa(
    request: PartitionRequest, indptr: Array, indices: NDArray[Any], weights: Array, loads: Array
) -> Any:
    import kahip

    arrays = (array.tolist() for array in (loads, indptr, weights, indices))
    mode = getattr(kahip, request.preset.upper())
    quiet = True
    return kahip.kaffpa(*arrays, len(request.limits), request.imbalance, quiet, request.seed, mode)[
        1
    ]


def _mtkahypar(
    request: PartitionRequest,
    limits: Array,
    edges: list[tuple[int, int]],
    weights: Array,
    loads: Array,
) -> Any:
    import mtkahypar

    name = {"fast": "DEFAULT", "eco": "QUALITY", "strong": "HIGHEST_QUALITY"}[request.preset]
    library = _initialized(request.threads)
    mtkahypar.set_seed(request.seed)
    context = library.context_from_preset(getattr(mtkahypar.PresetType, name))
    context.set_partitioning_parameters(len(limits), request.imbalance, mtkahypar.Objective.CUT)
    context.set_individual_target_block_weights(limits.tolist())
    context.logging = False
    graph = library.create_graph(
        context, len(loads), len(edges), edges, loads.tolist(), weights.tolist()
    )
    return graph.partition(context).get_partition()


@functools.cache
def _initialized(threads: int) -> Any:
    """Initialise Mt-KaHyPar. Only the first call counts, so a worker has one thread count."""
    import mtkahypar

    return mtkahypar.initialize(threads, False)
