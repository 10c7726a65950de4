import numpy as np
import pytest
from mpi4py import MPI

from sharedmap_mpi import (
    Machine,
    create_cart,
    create_dist_graph,
    map_tasks,
    migrate,
    reorder,
    reordering_of,
)
from tests.comm.ranks.common import TWO_NODES, all_raise, rank, world

pytestmark = pytest.mark.mpi(min_size=6)


def test_a_cart_is_placed_and_its_collectives_reach_the_grid_neighbours():
    cart = create_cart(world, (3, 2), (True, False), machine=TWO_NODES)
    assert cart.Get_topo()[:2] == ([3, 2], [1, 0])
    row, column = cart.coords
    assert len(set(cart.Sub([True, False]).allgather(rank // 3))) == 1
    assert (reordering_of(cart).default_cost, reordering_of(cart).cost) == (1008, 612)
    across = [None, (row, 1)] if column == 0 else [(row, 0), None]
    expected = [((row - 1) % 3, column), ((row + 1) % 3, column), *across]
    assert cart.neighbor_allgather((row, column)) == expected
    assert migrate(world, cart, rank) == cart.rank


def test_free_sides_are_chosen():
    assert create_cart(world, np.array([0, 0]), True).Get_topo()[:2] == ([3, 2], [1, 1])


def test_processes_beyond_the_grid_get_no_communicator():
    cart = create_cart(world, [2, 2], machine=Machine.uniform("2:3"))
    assert world.allreduce(int(cart == MPI.COMM_NULL)) == 2
    with all_raise("of the same processes"):
        migrate(world, cart, rank)


@pytest.mark.parametrize(
    ("dims", "periods", "message"),
    [
        ((4, 2), None, r"a grid of \(4, 2\) does not fit"),
        ((4, 0), None, r"a grid of \(4, 0\) does not fit"),
        ((3, 2.0), None, "whole numbers"),
        ((3, 2), [True], "2 axes but 1 periods"),
        ((2, 3), None, "rank 4 gives the dims"),
    ],
)
def test_a_bad_grid_on_one_rank_raises_on_all(dims, periods, message):
    with all_raise(message):
        create_cart(world, *((dims, periods) if rank == 4 else ((3, 2), None)))


def test_a_process_holds_the_neighbours_of_its_new_rank():
    def ends(r):
        return [(r - 1) % 6, (r - 2) % 6], [(r + 2) % 6, (r + 1) % 6]

    graph = create_dist_graph(world, *ends(rank), [6e9, rank + 0.5], machine=TWO_NODES)
    me = graph.rank
    assert reordering_of(graph).moved > 0
    assert len({old // 3 for old in graph.allgather(rank)[0::2]}) == 1
    weights = [(me - 1) % 6 + 1, 2**31 - 1], [2**31 - 1, me + 1]
    assert graph.Get_dist_neighbors() == (*ends(me), weights)
    received = np.empty(2, np.int64)
    graph.Neighbor_alltoall(np.array([100 * me + to for to in ends(me)[1]]), received)
    assert received.tolist() == [100 * source + me for source in ends(me)[0]]


def test_repeated_and_self_edges_and_lonely_ranks():
    sources, destinations = {0: ([0], [5, 5, 0]), 5: ([0, 0], [])}.get(rank, ([], []))
    graph = create_dist_graph(world, sources, destinations, machine=TWO_NODES)
    assert (reordering_of(graph).default_cost, reordering_of(graph).cost) == (200, 2)
    assert graph.neighbor_allgather(graph.rank) == {0: [0], 5: [0, 0]}.get(graph.rank, [])


def test_an_edge_that_one_end_lacks_raises_on_all():
    with all_raise("rank 2 lists destination 3 1 time.*rank 3 lists source 2 0 time"):
        create_dist_graph(world, [] if rank == 3 else [(rank - 1) % 6], [(rank + 1) % 6])


def test_the_constants_of_mpi_for_no_weights():
    plain = create_dist_graph(world, [(rank - 1) % 6], [(rank + 1) % 6], MPI.UNWEIGHTED)
    assert plain.inoutedges == ([(plain.rank - 1) % 6], [(plain.rank + 1) % 6])
    sources, destinations = [0] * (rank == 1), [1] * (rank == 0)
    weights = [5] if rank == 0 else MPI.WEIGHTS_EMPTY
    single = create_dist_graph(world, sources, destinations, weights)
    assert single.outedges == [1] * (single.rank == 0)


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        (reorder, [{}]),
        (migrate, [world, None]),
        (create_cart, [(6,)]),
        (create_dist_graph, [[], []]),
        (map_tasks, [None]),
        (Machine.detect, []),
    ],
)
def test_a_wrong_call_on_one_rank_raises_on_all(call, arguments):
    with all_raise("on rank 4: got an unexpected keyword argument 'sed'", TypeError):
        call(world, *arguments, **({"sed": 1} if rank == 4 else {}))
    with all_raise("on rank 1: too many positional arguments", TypeError):
        call(world, *arguments, *[None] * (9 if rank == 1 else 0))


def test_ranks_that_call_different_functions_all_raise():
    with all_raise("rank 3 calls reorder, but rank 0 calls create_cart"):
        reorder(world, {}) if rank == 3 else create_cart(world, (6,))
