"""Writing traffic for other tools. Each writer returns notes on what its format cannot hold."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...limits import MAX_DENSE_RANKS
from ..model import Traffic
from .adjacency import is_symmetric
from .matrix_market import write_matrix_market
from .scan import joined

_METIS_TOTAL = 2**31  # usual builds of METIS and KaHIP add up weights in 32 bits


def _write_mtx(traffic: Traffic, stream: BinaryIO) -> list[str]:
    write_matrix_market(traffic, stream)
    return _lost_loads(traffic)


def _write_csv(traffic: Traffic, stream: BinaryIO) -> list[str]:
    if traffic.size > MAX_DENSE_RANKS:
        raise InputError(
            f"a table of {traffic.size:,} ranks is too large; the limit is {MAX_DENSE_RANKS:,}. "
            "Write Matrix Market instead."
        )
    for start, end in itertools.pairwise(traffic.indptr.tolist()):
        cells = ["0"] * traffic.size
        columns, weights = traffic.indices[start:end].tolist(), traffic.weights[start:end].tolist()
        for column, weight in zip(columns, weights, strict=True):
            cells[column] = str(weight)
        stream.write(f"{','.join(cells)}\n".encode())
    return _lost_loads(traffic)


def _write_metis(traffic: Traffic, stream: BinaryIO) -> list[str]:
    notes: list[str] = []
    graph = _undirected(traffic, notes)
    weights = _whole(graph.weights, "edge", notes)
    loads = traffic.vertex_weights
    loads = None if loads is None else _whole(loads, "vertex", notes)
    weighted = bool(np.any(weights != 1))
    code = 10 * (loads is not None) + weighted
    stream.write(f"{graph.size} {len(weights) // 2}{f' {code}' if code else ''}\n".encode())
    arcs = np.column_stack([graph.indices + 1, weights][: 1 + weighted])
    for vertex, (start, end) in enumerate(itertools.pairwise(graph.indptr.tolist())):
        numbers = ([] if loads is None else [loads[vertex]]) + arcs[start:end].ravel().tolist()
        stream.write(f"{' '.join(map(str, numbers))}\n".encode())
    return notes


def _undirected(traffic: Traffic, notes: list[str]) -> Traffic:
    apart = traffic.sources != traffic.indices
    if not apart.all():
        notes.append("what ranks send to themselves is left out; it costs nothing anywhere.")
    sources, targets = traffic.sources[apart], traffic.indices[apart]
    weights = traffic.weights[apart]
    graph = Traffic._from_entries(traffic.size, sources, targets, weights)
    if is_symmetric(graph):
        return graph
    notes.append("each edge has the sum of both directions, so costs on this graph are doubled.")
    return Traffic._from_entries(
        traffic.size, joined([sources, targets]), joined([targets, sources]), np.tile(weights, 2)
    )


def _whole(weights: NDArray[Any], kind: str, notes: list[str]) -> NDArray[Any]:
    """Return whole weights for METIS. Fractional ones are scaled, never to 0."""
    total = float(weights.sum(dtype=np.float64))
    if weights.dtype.kind == "f":
        power = min(math.floor(math.log10(_METIS_TOTAL / 2) - math.log10(total)), 300)
        notes.append(f"{kind} weights are multiplied by 1e{power} and rounded to whole numbers.")
        weights = np.maximum(np.rint(weights * 10.0**power), weights > 0).astype(np.int64)
    elif total >= _METIS_TOTAL:
        notes.append(f"the {kind} weights add up to more than 2^31; use a 64-bit partitioner.")
    return weights


def _lost_loads(traffic: Traffic) -> list[str]:
    lost = traffic.vertex_weights is not None
    return ["vertex weights are left out; only --to metis keeps them."] if lost else []


WRITERS: dict[str, Callable[[Traffic, BinaryIO], list[str]]] = {
    "mtx": _write_mtx,
    "metis": _write_metis,
    "csv": _write_csv,
}
