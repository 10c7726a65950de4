"""Small random problems, and their costs worked out the slow way."""

import numpy as np

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.machine.levels import Level
from sharedmap_mpi.mapping.kernel._native import Threads
from sharedmap_mpi.mapping.problem import build_graph, integer_loads


def ragged_machine(rng, widest=4, levels=3):
    """A random tree whose PEs are not numbered depth first."""
    paths = [()]
    for _ in range(levels):
        paths = [(*path, child) for path in paths for child in range(rng.integers(1, widest + 1))]
    paths = [paths[i] for i in rng.permutation(len(paths))]
    groups = []
    for depth in reversed(range(levels)):
        numbers = {}
        groups.append([numbers.setdefault(path[:depth], len(numbers)) for path in paths])
    distances = np.cumsum(rng.choice([1, 9, 90], levels))
    tiers = tuple(Level(f"level {i}", float(distance)) for i, distance in enumerate(distances))
    return Machine(tiers, np.array(groups, np.int32))


def random_matrix(rng, ranks, density=0.3):
    return rng.integers(1, 100, (ranks, ranks)) * (rng.random((ranks, ranks)) < density)


def distance_table(machine):
    table = np.zeros((machine.size, machine.size), np.int64)
    for a in range(machine.size):
        for b in range(machine.size):
            if a != b:
                level = next(i for i, group in enumerate(machine.groups) if group[a] == group[b])
                table[a, b] = machine.levels[level].distance
    return table


def looped_cost(matrix, machine, pe):
    table, ranks = distance_table(machine).tolist(), range(len(pe))
    return sum(int(matrix[i][j]) * table[pe[i]][pe[j]] for i in ranks for j in ranks)


def shuffled(traffic, seed=0):
    order = np.random.default_rng(seed).permutation(traffic.size)
    return Traffic(traffic.to_scipy()[order][:, order])


def mesh(vertices, seed=0):
    """An irregular planar mesh."""
    from scipy.sparse import coo_array
    from scipy.spatial import Delaunay

    triangles = Delaunay(np.random.default_rng(seed).random((vertices, 2))).simplices
    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    return Traffic(coo_array((np.ones(triangles.size), ends), shape=(vertices, vertices)))


def graph_of(traffic):
    return build_graph(traffic, integer_loads(traffic), Threads(1))[0]
