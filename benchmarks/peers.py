"""The mappers that are compared. Each returns its PEs and the seconds of its library call."""

from __future__ import annotations

import ctypes
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sharedmap_mpi import Machine, Traffic, place

from .instances import Instance

Result = TypeVar("Result")
Outcome = tuple[Any, float]


@dataclass(frozen=True)
class Trial:
    instance: Instance
    traffic: Traffic
    seed: int
    threads: int


def timed(call: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def ours(trial: Trial, **options: Any) -> Outcome:
    instance = trial.instance
    machine = Machine.uniform(instance.hierarchy, instance.distance)
    options |= {"seed": trial.seed, "threads": trial.threads, "imbalance": instance.imbalance}
    return timed(lambda: place(trial.traffic, machine, **options).pe)


_PLACE = """
import pickle, sys, time
from sharedmap_mpi import Machine, Traffic, place
matrix, hierarchy, distance, options = pickle.load(sys.stdin.buffer)
traffic, machine = Traffic(matrix), Machine.uniform(hierarchy, distance)
began = time.perf_counter()
pe = place(traffic, machine, **options).pe
pickle.dump((pe, time.perf_counter() - began), sys.stdout.buffer)
"""


def release(trial: Trial, tree: Path, preset: str) -> Outcome:
    """Our own mapper, from the built checkout `tree`."""
    instance = trial.instance
    options = {"seed": trial.seed, "threads": trial.threads, "imbalance": instance.imbalance}
    given = trial.traffic.to_scipy(), instance.hierarchy, instance.distance
    sent = pickle.dumps((*given, options | {"preset": preset}))
    return pickle.loads(
        subprocess.check_output([sys.executable, "-c", _PLACE], input=sent, cwd=tree)
    )


def default_order(trial: Trial) -> Outcome:
    size = trial.traffic.size
    return np.arange(size) * trial.instance.pes // size, float("nan")


def sharedmap(trial: Trial, mode: str) -> Outcome:
    """The paper's C++ code, as chszlablib ships it."""
    import chszlablib._sharedmap  # noqa: F401  (loading it is not part of the time)
    from chszlablib import Decomposition, Graph

    matrix, instance = _undirected(trial.traffic), trial.instance
    graph = Graph.from_csr(matrix.indptr.astype(np.int64), matrix.indices, edge_weights=matrix.data)
    options = {"imbalance": instance.imbalance, "threads": trial.threads, "seed": trial.seed}
    result, seconds = timed(
        lambda: Decomposition.process_map(
            graph, instance.hierarchy, instance.distance, mode=mode, **options
        )
    )
    return result.assignment, seconds


def scotch(trial: Trial) -> Outcome:
    matrix, instance = _undirected(trial.traffic), trial.instance
    rows = [f"0\n{trial.traffic.size} {matrix.nnz}\n0 010"]
    for first, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        arcs = zip(matrix.data[first:end], matrix.indices[first:end], strict=True)
        rows.append(" ".join([str(end - first), *(f"{weight} {head}" for weight, head in arcs)]))
    # A tleaf lists its levels from the top, each with what it adds to the distance.
    steps = zip(instance.hierarchy, np.diff(instance.distance, prepend=0), strict=True)
    levels = [f"{width} {step}" for width, step in steps if width > 1][::-1]
    with tempfile.TemporaryDirectory() as folder:
        graph, target, result = (Path(folder, name) for name in ("graph", "target", "result"))
        graph.write_text("\n".join(rows) + "\n")
        target.write_text(f"tleaf {len(levels)} {' '.join(levels)}\n")
        command = ["scotch_gmap", f"-b{instance.imbalance}", "-vt", graph, target, result]
        log = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        pairs = np.loadtxt(result, int, skiprows=1)
    return pairs[np.argsort(pairs[:, 0]), 1], float(re.findall(r"Mapping\s+(\S+)", log)[0])


def steiner(trial: Trial) -> Outcome:
    """Mt-KaHyPar's mapping onto the complete graph of PE distances, with its quality preset."""
    import mtkahypar

    instance, size = trial.instance, trial.traffic.size
    library = mtkahypar.initialize(trial.threads, False)
    mtkahypar.set_seed(trial.seed)
    context = library.context_from_preset(mtkahypar.PresetType.QUALITY)
    context.set_mapping_parameters(instance.pes, instance.imbalance)
    context.logging = False
    matrix = _undirected(trial.traffic).tocoo()
    once = matrix.row < matrix.col
    edges, weights = _pairs(matrix.row[once], matrix.col[once]), matrix.data[once].tolist()
    graph = library.create_graph(context, size, len(edges), edges, [1] * size, weights)
    a, b = np.triu_indices(instance.pes, 1)
    distances = instance.distance_between(a, b).tolist()
    target = library.create_target_graph(context, instance.pes, len(a), _pairs(a, b), distances)
    return timed(lambda: graph.map_onto_graph(target, context).get_partition())


def global_multisection(trial: Trial) -> Outcome:
    """KaHIP's own, in eco mode. The wheel has no binding for it, but exports the C function."""
    import kahip

    matrix, instance = _undirected(trial.traffic), trial.instance
    pe = np.zeros(trial.traffic.size, np.int32)

    def ints(values: Any) -> Any:
        return np.ctypeslib.as_ctypes(np.array(values, np.int32, ndmin=1))

    multisection, quiet = 0, True
    arguments = (
        *map(ints, (len(pe), np.ones(len(pe)), matrix.indptr, matrix.data, matrix.indices)),
        *(ints(instance.hierarchy), ints(instance.distance), len(instance.hierarchy)),
        *(int(kahip.ECO), multisection, ctypes.byref(ctypes.c_double(instance.imbalance))),
        *(quiet, trial.seed, ints(0), ints(0), np.ctypeslib.as_ctypes(pe)),
    )
    function = ctypes.CDLL(kahip.kahip.__file__).process_mapping
    return pe, timed(lambda: function(*arguments))[1]


def _pairs(first: NDArray[Any], second: NDArray[Any]) -> list[tuple[int, int]]:
    return list(zip(first.tolist(), second.tolist(), strict=True))


def _undirected(traffic: Traffic) -> Any:
    """Both directions added, scaled so that the peers' 32-bit sums hold. No edge becomes 0."""
    from scipy.sparse import triu

    matrix = traffic.to_scipy().astype(np.float64)
    upper = triu(matrix + matrix.T, 1)
    matrix = (upper + upper.T).tocsr()
    scale = min(1 / matrix.data.min(), 2**14 / matrix.sum(axis=1).max())
    matrix.data = np.maximum(np.rint(matrix.data * scale), 1).astype(np.int64)
    return matrix
