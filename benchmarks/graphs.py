"""Generated graphs of the kinds that the paper maps. Their vertices are numbered at random."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from sharedmap_mpi import Traffic


def delaunay(exponent: int, seed: int, dimensions: int = 2) -> Traffic:
    """The Delaunay triangulation of 2^exponent random points in the unit square or cube."""
    points = np.random.default_rng(seed).random((2**exponent, dimensions))
    return _undirected(len(points), *_delaunay_edges(points))


def tetrahedra(exponent: int, seed: int) -> Traffic:
    return delaunay(exponent, seed, dimensions=3)


def geometric(exponent: int, seed: int) -> Traffic:
    """Random points in the unit square, joined if nearer than 0.55 sqrt(ln n / n)."""
    from scipy.spatial import KDTree

    size = 2**exponent
    points = np.random.default_rng(seed).random((size, 2))
    pairs = KDTree(points).query_pairs(
        0.55 * math.sqrt(math.log(size) / size), output_type="ndarray"
    )
    return _undirected(size, *pairs.T)


def roads(exponent: int, seed: int) -> Traffic:
    """Junctions crowd into towns. A shortest spanning tree and some other roads give degree 2.5."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    size, rng = 2**exponent, np.random.default_rng(seed)
    towns = rng.random((size // 500, 2))
    shares = 1 / np.arange(10, len(towns) + 10)  # Zipf's law
    town = rng.choice(len(towns), size, p=shares / shares.sum())
    radius = 0.1 * np.sqrt(shares / shares.sum())
    points = towns[town] + rng.normal(size=(size, 2)) * radius[town, None]
    rural = rng.random(size) < 0.4
    points[rural] = rng.random((rural.sum(), 2))
    first, second = _delaunay_edges(points)
    length = np.linalg.norm(points[first] - points[second], axis=1)
    tree = minimum_spanning_tree(coo_array((length, (first, second)), shape=(size, size))).tocoo()
    extra = rng.random(len(first)) < 0.125
    return _undirected(size, np.append(tree.row, first[extra]), np.append(tree.col, second[extra]))


def triangles(side: int, seed: int) -> Traffic:
    """A square lattice with a random diagonal in each cell: like `delaunay`, but quick to make."""
    rng = np.random.default_rng(seed)
    at = rng.permutation(side * side).astype(np.int32).reshape(side, side)
    falling = rng.random((side - 1, side - 1)) < 0.5
    first = at[:, :-1], at[:-1], np.where(falling, at[:-1, :-1], at[:-1, 1:])
    second = at[:, 1:], at[1:], np.where(falling, at[1:, 1:], at[1:, :-1])
    return _undirected(at.size, np.concatenate(first, None), np.concatenate(second, None))


def _delaunay_edges(points: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    from scipy.spatial import Delaunay

    corners = np.sort(Delaunay(points).simplices).astype(np.int64).T
    keys = [low * len(points) + high for low, high in itertools.combinations(corners, 2)]
    keys = np.sort(np.concatenate(keys))
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(points))


def _undirected(size: int, first: NDArray[np.integer], second: NDArray[np.integer]) -> Traffic:
    from scipy.sparse import coo_array

    ends = np.append(first, second), np.append(second, first)
    return Traffic(coo_array((np.ones(len(ends[0]), bool), ends), shape=(size, size)).tocsr())
