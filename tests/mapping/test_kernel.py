"""Each step of the search must earn its keep, and the kernel must agree with slow, sure methods."""

import itertools

import numpy as np
import pytest
from scipy.sparse import block_diag, coo_array, csr_array
from scipy.sparse.csgraph import maximum_flow

from sharedmap_mpi import Traffic
from sharedmap_mpi.mapping.kernel import _native as kernel
from sharedmap_mpi.mapping.kernel._native import Deadline, Graph, Threads
from sharedmap_mpi.mapping.presets import Cooling, Effort
from sharedmap_mpi.mapping.tree import Tree
from tests.mapping.instances import graph_of, mesh, random_matrix, shuffled

NOTHING = Effort(runs=1, branches=1, tries=1, survivors=1, sweeps=0, band=0, flows=0, climbs=0)
EVERYTHING = Effort(
    runs=2, branches=2, tries=2, survivors=2, sweeps=10, band=0.2, flows=2, climbs=1
)
NEVER = Deadline()


def blocks_for(graph, count, imbalance=0.03):
    limit = int(np.ceil((1 + imbalance) * graph.total_load / count))
    return Tree(np.arange(count, dtype=np.int32)[None], np.ones(1), np.full(count, limit))


def cost(graph, tree, leaves):
    overload, total = kernel.score(graph, tree, leaves)
    assert not overload
    return total


def partition(graph, tree, effort, seed=0, threads=1):
    return kernel.partition(graph, tree, effort, seed, Threads(threads), NEVER)


def recombine(graph, tree, parents, effort, seed=0):
    return kernel.recombine(graph, tree, parents, effort, seed, Threads(1), NEVER)


def matrix_of(graph):
    indptr, indices, weights, _ = graph.arrays()
    return csr_array((weights, indices, indptr), shape=(graph.size,) * 2)


def whole_graph(matrix):
    matrix = csr_array(matrix)
    return Graph(matrix.indptr, matrix.indices, matrix.data, np.ones(matrix.shape[0]))


@pytest.fixture(scope="module")
def large():
    graph = graph_of(mesh(6000))
    return graph, blocks_for(graph, 6)


@pytest.fixture(scope="module")
def small():
    graph = graph_of(mesh(600))
    return graph, blocks_for(graph, 24, imbalance=0)


@pytest.mark.parametrize(
    ("step", "at_most"),
    [
        ({"sweeps": 30}, 0.8),
        ({"climbs": 2}, 0.9),
        ({"flows": 2, "band": 0.2}, 0.82),
        ({"tries": 16}, 0.98),
        ({"branches": 8}, 0.98),
        ({"runs": 6}, 0.98),
    ],
    ids=str,
)
def test_each_step_of_a_multilevel_run_lowers_the_cut(large, step, at_most):
    without, with_it = (
        sum(cost(*large, partition(*large, effort, seed)) for seed in range(6))
        for effort in (NOTHING, NOTHING._replace(**step))
    )
    assert with_it <= at_most * without


def test_more_survivors_lower_the_cut(large):
    effort = NOTHING._replace(tries=8, flows=1, band=0.1)
    one, many = (
        sum(cost(*large, partition(*large, effort._replace(survivors=n), s)) for s in range(6))
        for n in (1, 8)
    )
    assert many < one


def test_recombination_takes_the_better_half_of_each_parent():
    half = mesh(1500).to_scipy()
    graph, single = graph_of(Traffic(block_diag([half, half]))), graph_of(Traffic(half))
    tree, two = blocks_for(graph, 4), blocks_for(single, 2)
    good, poor = partition(single, two, EVERYTHING), partition(single, two, NOTHING)
    parents = [np.append(good, poor + 2), np.append(poor, good + 2)]
    effort = NOTHING._replace(tries=8, climbs=1)
    assert cost(graph, tree, recombine(graph, tree, parents, effort)) <= 2 * cost(single, two, good)


def test_flows_straighten_a_border():
    graph = graph_of(Traffic.grid((60, 60)))
    row, column = np.divmod(np.arange(3600), 60)
    wavy = (column >= 30 + np.where(row // 10 % 2, 3, -3)).astype(np.int32)
    tree = blocks_for(graph, 2, imbalance=0.1)
    straight = recombine(graph, tree, [wavy], NOTHING._replace(flows=2, band=0.3))
    assert cost(graph, tree, straight) == cost(graph, tree, (column >= 30).astype(np.int32))


@pytest.mark.parametrize("seed", range(20))
def test_flows_find_the_minimum_cut(seed):
    """Between two heavy anchors, few enough vertices that there is no coarse graph."""
    rng, size = np.random.default_rng(seed), 60
    matrix = np.triu(random_matrix(rng, size, 0.15), 1)
    matrix[0, 2:30], matrix[1, 30:] = rng.integers(1, 150, 28), rng.integers(1, 150, 30)
    matrix[range(2, 31), range(30, 59)] += 1  # all of them are near the border
    matrix[2, 59] += 1
    both, loads = csr_array(matrix + matrix.T), np.array([1000, 1000] + [1] * 58)
    graph = Graph(both.indptr, both.indices, both.data, loads)
    tree = blocks_for(graph, 2, imbalance=0.1)
    start = np.array([0, 1] + [0] * 28 + [1] * 30, np.int32)
    found = recombine(graph, tree, [start], NOTHING._replace(flows=1, band=1))
    assert cost(graph, tree, found) == 2 * maximum_flow(both.astype(np.int32), 0, 1).flow_value


@pytest.mark.parametrize("seed", range(10))
def test_a_multilevel_run_bisects_tiny_graphs_optimally(seed):
    matrix = random_matrix(np.random.default_rng(seed), 12, 0.25)
    graph = whole_graph(matrix)
    tree = blocks_for(graph, 2, imbalance=0.1)
    every = np.array([side for side in itertools.product((0, 1), repeat=12) if 5 <= sum(side) <= 7])
    cuts = ((every[:, :, None] != every[:, None, :]) * matrix).sum((1, 2))
    assert cost(graph, tree, partition(graph, tree, EVERYTHING._replace(tries=8))) == cuts.min()


def test_a_large_overload_is_passed_on_without_leaving_islands():
    graph = graph_of(Traffic.grid((20, 400)))
    tree = blocks_for(graph, 4, imbalance=0)
    column = np.arange(8000) % 400
    lopsided, even = (
        np.searchsorted(borders, column, "right").astype(np.int32)
        for borders in ([160, 260, 360], [100, 200, 300])
    )
    drained = recombine(graph, tree, [lopsided], NOTHING)
    assert cost(graph, tree, drained) <= 2 * cost(graph, tree, even)


def star(size):
    return coo_array((np.ones(size), (np.zeros(size, int), np.arange(size))), shape=(size, size))


@pytest.mark.parametrize("imbalance", [0, 0.03, 3])
@pytest.mark.parametrize(
    "traffic",
    [
        Traffic(coo_array((2000, 2000))),
        Traffic(block_diag([star(400)] * 5)),
        Traffic(block_diag([np.ones((7, 7))] * 300)),
        Traffic.grid((2000,)),
        Traffic(mesh(2000).to_scipy(), vertex_weights=np.arange(2000) % 3),
        Traffic(coo_array(10.0 ** np.random.default_rng(0).integers(0, 15, (300, 300)))),
    ],
    ids=["no edges", "stars", "cliques", "path", "weightless vertices", "dense"],
)
def test_odd_graphs_are_split_within_the_limits(traffic, imbalance):
    graph = graph_of(traffic)
    tree = blocks_for(graph, 3, imbalance)
    parents = [partition(graph, tree, EVERYTHING, seed) for seed in range(2)]
    for leaves in (*parents, recombine(graph, tree, parents, EVERYTHING)):
        assert kernel.score(graph, tree, leaves)[0] == 0


def test_a_run_that_is_out_of_time_still_keeps_the_limits(large):
    leaves = kernel.partition(*large, EVERYTHING, 0, Threads(2), Deadline(0))
    assert kernel.score(*large, leaves)[0] == 0


def test_threads_do_not_change_a_multilevel_run():
    graph, _ = graph_of(shuffled(Traffic.grid((450, 450)))).renumbered(Threads(3))
    tree, effort = blocks_for(graph, 5), EVERYTHING._replace(band=0.02, survivors=1)
    assert np.array_equal(*(partition(graph, tree, effort, threads=n) for n in (1, 4)))


def test_renumbering_keeps_the_graph_and_brings_neighbours_together():
    graph = graph_of(shuffled(Traffic(block_diag([Traffic.grid((150, 150)).to_scipy()] * 2))))
    local, order = graph.renumbered(Threads(2))
    assert (matrix_of(graph)[order][:, order] != matrix_of(local)).nnz == 0
    assert np.abs(np.subtract(*matrix_of(local).nonzero())).max() <= 2 * 150


@pytest.mark.parametrize("kind", ["one way", "symmetric", "symmetric but for one weight"])
def test_an_edge_weighs_both_directions(kind):
    matrix = random_matrix(np.random.default_rng(0), 40)
    if kind != "one way":
        matrix += matrix.T
        matrix[0, np.flatnonzero(matrix[0])[-1]] += kind != "symmetric"
    expected = (matrix + matrix.T) * (1 - np.eye(40, dtype=int))
    assert np.array_equal(matrix_of(whole_graph(matrix)).toarray(), expected)


def first_splits(graph, tree, tries=1):
    splits = (kernel.bisect_recursively(graph, tree, tries, False, s, NEVER) for s in range(6))
    return [kernel.repair(graph, tree, leaves, NEVER) for leaves in splits]


def total(graph, tree, results):
    return sum(cost(graph, tree, leaves) for leaves in results)


def test_a_bisection_is_refined():
    graph = graph_of(shuffled(Traffic.grid((16, 32))))
    tree = blocks_for(graph, 2, imbalance=0)
    edge = graph.arrays()[2][0]
    assert total(graph, tree, first_splits(graph, tree)) <= 6 * 19 * edge


def test_more_tries_give_better_bisections(small):
    once, often = (total(*small, first_splits(*small, tries)) for tries in (1, 6))
    assert often < 0.995 * once


@pytest.mark.parametrize(
    ("step", "at_most"),
    [
        (lambda *given: kernel.anneal_multilevel(*given, None, Cooling(100), 0, NEVER), 0.97),
        (lambda *given: kernel.anneal_swaps(*given, None, Cooling(200, 0.1, 0.02), 0, NEVER), 0.99),
        (lambda *given: kernel.resplit(*given, 6, Cooling(20, 0.12), 0, NEVER), 0.975),
    ],
    ids=["annealing", "swaps", "regions"],
)
def test_each_refinement_of_small_blocks_lowers_the_cut(small, step, at_most):
    starts = first_splits(*small)
    refined = [step(*small, leaves) for leaves in starts]
    assert total(*small, refined) <= at_most * total(*small, starts)
