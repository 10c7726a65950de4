"""The instances of the mapping benchmark. Presets may be tuned only on the "-tuning" suites."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from sharedmap_mpi import Traffic, read_traffic
from tests.cluster import DATA
from tests.mapping.instances import shuffled

from . import graphs

MESHES = Path("/usr/share/doc/libmetis-dev/examples/graphs")  # Debian's libmetis-doc


@dataclass(frozen=True)
class Instance:
    name: str
    load: Callable[[], Traffic]
    hierarchy: tuple[int, ...]
    distance: tuple[int, ...]
    imbalance: float = 0.0

    @property
    def pes(self) -> int:
        return math.prod(self.hierarchy)

    def distance_between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        spans = np.cumprod([1, *self.hierarchy[:-1]])
        return np.array([0, *self.distance])[sum(a // span != b // span for span in spans)]

    @property
    def label(self) -> str:
        return f"{self.name} on {':'.join(map(str, self.hierarchy))}"


def shuffled_grid(shape: tuple[int, ...], periodic: bool = False) -> Traffic:
    return shuffled(Traffic.grid(shape, periodic=periodic), seed=1)


def halo27(side: int, cells: int = 16) -> Traffic:
    """Each rank owns a cube of `cells` a side, and sends its faces, edges and corners."""
    from scipy.sparse import coo_array

    shape = (side,) * 3
    points = np.indices(shape).reshape(3, -1).T
    sources, targets, weights = [], [], []
    for step in itertools.product((-1, 0, 1), repeat=3):
        inside = np.flatnonzero(((points + step >= 0) & (points + step < side)).all(axis=1))
        if any(step):
            sources.append(inside)
            targets.append(np.ravel_multi_index((points[inside] + step).T, shape))
            weights.append(np.full(len(inside), cells ** step.count(0)))
    entries = np.concatenate(weights), (np.concatenate(sources), np.concatenate(targets))
    return shuffled(Traffic(coo_array(entries)), seed=1)


def mesh_quotient(name: str, parts: int, folder: Path = MESHES) -> Traffic:
    """The traffic among the ranks of a mesh code, after METIS has cut its mesh."""
    import pymetis
    from scipy.sparse import coo_array

    mesh = read_traffic(folder / f"{name}.graph")
    adjacency = pymetis.CSRAdjacency(mesh.indptr, mesh.indices.astype(np.int64))
    owner = np.asarray(pymetis.part_graph(parts, adjacency)[1])
    entries = mesh.weights, (owner[mesh.sources], owner[mesh.indices])
    return shuffled(Traffic(coo_array(entries, shape=(parts, parts))), seed=1)


def _ranks(name: str, load: Callable[[], Traffic], *hierarchy: int) -> Instance:
    return Instance(name, load, hierarchy, (1, 10, 100, 200, 400)[: len(hierarchy)])


def _matrix(name: str, *hierarchy: int) -> Instance:
    return _ranks(name, partial(read_traffic, DATA / "matrices" / f"{name}.mtx"), *hierarchy)


def _quotient(name: str, *hierarchy: int) -> Instance:
    parts = math.prod(hierarchy)
    load = partial(mesh_quotient, name, parts, DATA / "graphs")
    return _ranks(f"{name}-{parts}", load, *hierarchy)


def _as_in_paper(name: str, load: Callable[[], Traffic], nodes: int) -> Instance:
    return Instance(name, load, (4, 8, nodes), (1, 10, 100), 0.03)


def _tasks(name: str, nodes: int, folder: Path = DATA / "graphs", end: str = "graph") -> Instance:
    return _as_in_paper(name, partial(read_traffic, folder / f"{name}.{end}"), nodes)


def _generated(make: Callable[[int, int], Traffic], exponent: int, nodes: int) -> Instance:
    """The number of nodes is also the seed, so no two instances share a graph."""
    return _as_in_paper(f"{make.__name__}-{exponent}", partial(make, exponent, nodes), nodes)


def _torus(shape: tuple[int, ...], *hierarchy: int) -> Instance:
    name = "torus-" + "x".join(map(str, shape))
    distance = (1, 2, 10, 20, 40)[: len(hierarchy)]
    return Instance(name, partial(shuffled_grid, shape, True), hierarchy, distance)


SUITES = {
    "ranks-tuning": [
        _matrix("milc-128", 8, 2, 4, 2),
        _matrix("openfoam-dambreak-128", 8, 2, 4, 2),
        _matrix("openfoam-cavity-160", 10, 2, 4, 2),
        _matrix("amg2013-1000", 20, 2, 5, 5),
        _matrix("lulesh-1000", 20, 2, 5, 5),
        _matrix("miniamr-1000", 20, 2, 5, 5),
        _matrix("minife-1024", 16, 2, 8, 4),
        _matrix("npb-cg-1024", 16, 2, 8, 4),
        _matrix("npb-bt-1024", 16, 2, 8, 4),
        _matrix("npb-lu-1024", 16, 2, 8, 4),
        _matrix("cloverleaf-1152", 24, 2, 6, 4),
        _ranks("halo27-12x12x12", partial(halo27, 12), 24, 2, 6, 6),
        _ranks("halo7-16x16x16", partial(shuffled_grid, (16, 16, 16)), 32, 2, 8, 4, 2),
        _ranks("copter2-1024", partial(mesh_quotient, "copter2", 1024), 16, 2, 8, 4),
        _ranks("copter2-1536", partial(mesh_quotient, "copter2", 1536), 24, 2, 8, 4),
        _ranks("mdual-2048", partial(mesh_quotient, "mdual", 2048), 32, 2, 8, 4),
        _ranks("mdual-4096", partial(mesh_quotient, "mdual", 4096), 32, 2, 8, 4, 2),
    ],
    "ranks": [
        _matrix("amg2013-64", 4, 2, 4, 2),
        _matrix("openfoam-dambreak-64", 4, 2, 4, 2),
        _matrix("npb-cg-128", 8, 2, 4, 2),
        _matrix("comd-1000", 20, 2, 5, 5),
        _ranks("halo27-10x10x10", partial(halo27, 10), 10, 2, 10, 5),
        _ranks("halo7-14x12x10", partial(shuffled_grid, (14, 12, 10)), 28, 2, 6, 5),
        _quotient("bcsstk33", 24, 2, 4, 4),
        _quotient("fe_pwt", 20, 2, 8, 4),
        _ranks("tetrahedra-11", partial(graphs.tetrahedra, 11, 1), 16, 2, 8, 8),
        _ranks("delaunay-12", partial(graphs.delaunay, 12, 1), 64, 2, 8, 4),
    ],
    "many-ranks": [
        _ranks("halo7-32x32x32", partial(shuffled_grid, (32, 32, 32)), 64, 2, 16, 16),
        _ranks("tetrahedra-15", partial(graphs.tetrahedra, 15, 1), 64, 2, 16, 16),
    ],
    "small-tuning": [
        _tasks("add20", 4),
        _tasks("data", 2),
        _tasks("uk", 5),
        _tasks("wing_nodal", 1),
        _tasks("4elt", 6),
        _tasks("cti", 4),
        _tasks("delaunay_n15", 2),
        _tasks("copter2", 3, MESHES),
        _tasks("fe_4elt2", 6),
    ],
    "small": [
        _tasks("3elt", 1),
        _tasks("bcspwr10", 3, end="mtx"),
        _tasks("fe_sphere", 5),
        _tasks("memplus", 2),
        _tasks("rgg_n_2_15_s0", 6),
        _tasks("fe_pwt", 4),
        _tasks("bcsstk33", 2),
        _tasks("vibrobox", 1),
        _tasks("finan512", 3),
    ],
    "large-tuning": [
        _generated(graphs.delaunay, 18, 6),
        _generated(graphs.geometric, 18, 3),
        _generated(graphs.roads, 19, 5),
        _generated(graphs.tetrahedra, 18, 2),
        _generated(graphs.geometric, 19, 1),
        _generated(graphs.delaunay, 20, 4),
        _generated(graphs.roads, 20, 3),
    ],
    "large": [
        _generated(graphs.roads, 18, 2),
        _generated(graphs.geometric, 18, 5),
        _tasks("mdual", 3, MESHES),
        _generated(graphs.delaunay, 19, 1),
        _generated(graphs.tetrahedra, 18, 4),
        _generated(graphs.geometric, 20, 6),
        _generated(graphs.delaunay, 22, 3),
    ],
    "tori": [
        _torus((32, 32), 8, 2, 16, 4),
        _torus((8, 8, 8), 16, 2, 4, 4),
        _torus((16, 16, 16), 32, 2, 8, 4, 2),
    ],
}
