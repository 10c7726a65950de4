import os
import time

import numpy as np
import pytest
from mpi4py import MPI

import sharedmap_mpi.verdict.place as mapping
from sharedmap_mpi import (
    InputError,
    Machine,
    SharedMapError,
    Traffic,
    map_tasks,
    migrate,
    place,
    reorder,
    reordering_of,
)
from sharedmap_mpi.comm import placing
from tests.comm.ranks.common import TRIANGLE_ROW, TWO_NODES, all_raise, first_ranks, rank, world

pytestmark = pytest.mark.mpi(min_size=6)

TRIANGLES = np.array([[10 * (i != j and i % 2 == j % 2) for j in range(6)] for i in range(6)])


def costs(new):
    return reordering_of(new).default_cost, reordering_of(new).cost


def on_rank(chosen, value, others=None):
    return value if rank == chosen else others


def test_large_ranks_share_a_node_only_where_it_has_the_memory():
    nodes, sizes = Machine.uniform("3:1:2"), [9, 1, 1, 1, 9, 1]

    def together(**needs):
        old_rank = reordering_of(reorder(world, TRIANGLE_ROW, nodes, **needs)).old_rank
        return old_rank[0] // 3 == old_rank[4] // 3

    assert not together(memory=sizes[rank]) and not together(load=on_rank(0, sizes))
    assert together(memory=sizes[rank], host_memory=22)
    with all_raise("rank 2 gives its own load, but rank 0 does not"):
        together(load=on_rank(2, 1.5))
    with all_raise("the memory of rank 3 is -1"):
        together(memory=on_rank(3, -1, 1))


def test_ranks_that_talk_share_a_node_and_messages_follow_the_new_numbers():
    new = reorder(world, TRIANGLE_ROW, TWO_NODES)
    assert type(new) is MPI.Intracomm
    old_ranks = new.allgather(rank)
    assert len({old // 3 for old in old_ranks[0::2]}) == 1
    assert new.sendrecv((new.rank + 1) % 6, (new.rank + 1) % 6) == new.rank
    assert migrate(world, new, f"data of {rank}") == f"data of {new.rank}"

    reordering = reordering_of(new)
    assert reordering.old_rank.tolist() == old_ranks
    assert reordering.new_rank.tolist() == world.allgather(new.rank)
    assert reordering.moved == world.allreduce(int(new.rank != rank)) > 0
    assert costs(new) == (8040, 120)


@pytest.mark.parametrize(
    "traffic",
    [
        (np.array(list(TRIANGLE_ROW), np.uint8), np.array([10, 10], np.float32)),
        [list(TRIANGLE_ROW), [10, 10]],
        ([*TRIANGLE_ROW, *TRIANGLE_ROW, rank], [3, 4, 7, 6, 1e9]),
        {**TRIANGLE_ROW, MPI.PROC_NULL: 1e9},
        on_rank(0, TRIANGLES),
        on_rank(0, Traffic(TRIANGLES)),
        TRIANGLES.tolist(),
        list(TRIANGLE_ROW.items()),
        TRIANGLE_ROW.items(),
        [*TRIANGLE_ROW.items(), (MPI.PROC_NULL, 5)],
        [tuple(TRIANGLE_ROW), (10, 10)],
    ],
    ids=range(11),
)
def test_every_form_of_traffic_gives_the_same(traffic):
    assert costs(reorder(world, traffic, TWO_NODES)) == (8040, 120)


LEFT, RIGHT = (rank - 1) % 6, (rank + 1) % 6


@pytest.mark.parametrize(
    "row",
    [
        [(LEFT, 5), (RIGHT, 1)],
        ((LEFT, 5), (RIGHT, 1)),
        [[LEFT, 5], [RIGHT, 1]],
        ((LEFT, RIGHT), (5, 1)),
        [[LEFT, RIGHT], [5, 1]],
    ],
    ids=range(5),
)
def test_two_by_two_is_read_so_that_neighbours_agree(row):
    expected = costs(reorder(world, {LEFT: 5, RIGHT: 1}, TWO_NODES))
    assert costs(reorder(world, row, TWO_NODES)) == expected


def test_two_by_two_follows_the_other_ranks_or_is_refused():
    row = [(RIGHT, 5), ((rank + 2) % 6, 1)]
    with all_raise(r"rank 0 gives \(\(1, 5\), \(2, 1\)\), which may be"):
        reorder(world, row, TWO_NODES)
    row = on_rank(3, row[:1], row)
    assert costs(reorder(world, row, TWO_NODES)) == costs(reorder(world, dict(row), TWO_NODES))


def test_traffic_from_a_file(tmp_path):
    np.savetxt(tmp_path / "traffic.csv", TRIANGLES, "%d", ",")
    assert costs(reorder(world, on_rank(0, tmp_path / "traffic.csv"), TWO_NODES)) == (8040, 120)


@pytest.mark.parametrize("empty", [{}, None, ([], [])])
def test_empty_rows(empty):
    assert costs(reorder(world, on_rank(1, {5: 7}, empty), TWO_NODES)) == (700, 7)


@pytest.mark.parametrize("row", [{}, {rank // 3 * 3: 5}, dict.fromkeys(range(6), 1)])
def test_the_order_stays_when_nothing_is_gained(row):
    new = reorder(world, row, TWO_NODES)
    assert world.Compare(new) == MPI.CONGRUENT
    assert reordering_of(new).moved == 0


def test_a_larger_machine_offers_only_the_places_where_processes_sit():
    assert costs(reorder(world, TRIANGLE_ROW, Machine.uniform("3:4", "1:100"))) == (8040, 120)


def test_sub_communicators_at_the_same_time():
    part = world.Split(rank < 4, -rank)
    new = reorder(part, {(part.rank + 2) % part.size: 1}, Machine.uniform("2:2", "1:100"))
    assert costs(new) == ((400, 4) if rank < 4 else (0, 0))


def test_one_rank():
    new = reorder(MPI.COMM_SELF, {0: 5})
    assert (new.size, costs(new)) == (1, (0, 0))


def test_unlike_nodes_agree_and_one_bad_neighbour_stops_all():
    if comm := first_ranks(4):
        three_and_one = Machine.uniform("3:2", "1:100")
        assert costs(reorder(comm, {3 - rank: 1 + (rank % 3 == 0)}, three_and_one)) == (402, 204)
        with pytest.raises(InputError, match="rank 2 names neighbour 9,"):
            reorder(comm, on_rank(2, {9: 1}, {3 - rank: 1}), three_and_one)


@pytest.mark.parametrize(
    ("failed_rank", "arguments", "message"),
    [
        (2, {"traffic": {6: 1}}, "rank 2 names neighbour 6, but .* ranks 0 to 5"),
        (5, {"traffic": {-7: 1}}, "rank 5 names neighbour -7"),
        (5, {"traffic": {1.5: 1}}, "rank 5 names neighbour 1.5"),
        (3, {"traffic": {1: float("nan")}}, "rank 3 gives neighbour 1 the weight nan"),
        (3, {"traffic": {1: -2}}, "rank 3 gives neighbour 1 the weight -2"),
        (1, {"traffic": {"left": 1}}, "neighbours of rank 1 must be a flat list"),
        (1, {"traffic": ([1, 2], [1])}, "rank 1 gives 1 weights for 2 neighbours"),
        (4, {"traffic": TRIANGLES}, "the traffic of rank 4 is not a row"),
        (0, {"traffic": TRIANGLES}, "rank 0 gives a matrix, and rank 1 a row"),
        (4, {"preset": "best"}, "unknown preset 'best'"),
        (0, {"machine": "hosts"}, "must be a Machine, not str"),
        (0, {"machine": Machine.uniform("5")}, "6 ranks, but the machine only 5"),
        (2, {"state_bytes": 8}, "rank 2 gives steps=None"),
        (2, {"state_bytes": -1, "steps": 1}, "rank 2 gives state_bytes=-1"),
        (2, {"state_bytes": 8, "steps": 1}, "but rank 0 does not"),
    ],
)
def test_bad_input_on_one_rank_raises_on_all(failed_rank, arguments, message):
    with all_raise(message):
        reorder(world, **{"traffic": TRIANGLE_ROW, **on_rank(failed_rank, arguments, {})})


@pytest.mark.parametrize(
    ("whole", "message"),
    [
        ("no-such-file.mtx", "no-such-file.mtx: cannot read"),
        (np.ones((5, 5)), "has 5 ranks, but the communicator has 6"),
        (None, "no rank gives any traffic"),
    ],
)
def test_a_bad_matrix_raises_on_all(whole, message):
    with all_raise(message):
        reorder(world, on_rank(0, whole))


def test_a_missing_topology_file_raises_on_all():
    with all_raise("no-such-file"):
        Machine.detect(world, topology="no-such-file")


def test_only_intracommunicators_are_taken():
    inter = world.Split(rank % 2).Create_intercomm(0, world, 1 - rank % 2)
    for comm, message in ((inter, "intercommunicator"), (MPI.COMM_NULL, "COMM_NULL")):
        with all_raise(message):
            reorder(comm, {})
    with all_raise("does not come from reorder"):
        reordering_of(world)


class Unpicklable(Exception):
    def __init__(self, what, why):
        super().__init__(f"{what} {why}")


@pytest.mark.parametrize("spread_from", [1, 100])
@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (MemoryError("no room"), MemoryError, "no room"),
        (Unpicklable("it", "broke"), SharedMapError, "Unpicklable: it broke"),
    ],
)
def test_a_failure_while_mapping_raises_on_all(monkeypatch, spread_from, error, kind, message):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(mapping, "compute_placement", fail)
    monkeypatch.setattr(placing, "_SPREAD_FROM", spread_from)
    cpus = os.sched_getaffinity(0)
    with all_raise(message, kind):
        reorder(world, TRIANGLE_ROW, TWO_NODES)
    assert os.sched_getaffinity(0) == cpus


def test_waiting_ranks_sleep(monkeypatch):
    compute = mapping.compute_placement
    monkeypatch.setattr(
        mapping, "compute_placement", lambda *a, **k: time.sleep(0.2) or compute(*a, **k)
    )
    naps, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: naps.append(seconds) or sleep(seconds))
    reorder(world, TRIANGLE_ROW, TWO_NODES)
    assert max(naps) >= 0.005


@pytest.mark.parametrize(
    ("state_bytes", "steps", "movers"),
    [
        # Swapping ranks 1 and 4 saves 7920 a step, and sends both states over distance 100.
        (1000, 25, []),
        (1000, 26, [1, 4]),
        # When rank 1 is too heavy to move, the other four go round it.
        (on_rank(1, 1e9, 1000), 100, [0, 2, 3, 5]),
    ],
)
def test_only_moves_that_pay_are_made(state_bytes, steps, movers):
    new = reorder(world, TRIANGLE_ROW, TWO_NODES, state_bytes=state_bytes, steps=steps)
    assert np.flatnonzero(reordering_of(new).old_rank != np.arange(6)).tolist() == movers


def test_tasks_are_balanced_by_load_and_placed():
    # Six cliques of tasks, dealt out in turn; clique 0 has half as many of twice the load.
    clique = np.array([c for turn in range(8) for c in range(6) if c or turn % 2])
    matrix = 100 * (clique[:, None] == clique) + (clique[:, None] % 2 == clique % 2)
    loads = np.where(clique, 1, 2)
    owner = map_tasks(world, on_rank(0, Traffic(matrix, vertex_weights=loads)), TWO_NODES)
    assert world.allgather(owner.tolist()) == [owner.tolist()] * 6
    assert np.bincount(owner, loads).tolist() == [8] * 6
    assert len(set(zip(clique, owner, strict=True))) == 6
    assert len(set(owner[clique % 2 == 0] // 3)) == 1


def test_fewer_tasks_than_ranks_and_none_at_all():
    assert len(set(map_tasks(world, on_rank(0, np.ones((4, 4)))))) == 4
    with all_raise("rank 0 must give the task graph"):
        map_tasks(world, None)


def test_spread_over_the_ranks_the_result_is_that_of_one_process(monkeypatch):
    from mpi4py.futures import MPIPoolExecutor

    graph = Traffic(np.random.default_rng(0).random((96, 96)) < 0.05)
    submitted, submit = [], MPIPoolExecutor.submit
    monkeypatch.setattr(
        MPIPoolExecutor, "submit", lambda *a, **k: submitted.append(a) or submit(*a, **k)
    )
    monkeypatch.setattr(placing, "_SPREAD_FROM", 1)
    owner = map_tasks(world, graph, TWO_NODES, threads=2)
    if rank == 0:
        assert submitted
        assert owner.tolist() == place(graph, TWO_NODES, threads=1).pe.tolist()
