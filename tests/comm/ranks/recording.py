import numpy as np
import pytest
from mpi4py import MPI
from mpi4py.util import pkl5

from sharedmap_mpi import create_cart, create_dist_graph, migrate, record, reorder, reordering_of
from sharedmap_mpi.comm import recorder
from sharedmap_mpi.mpi.collective import wait_sleeping
from tests.comm.ranks.common import TWO_NODES, rank, world

pytestmark = [pytest.mark.mpi(min_size=6), pytest.mark.filterwarnings("error")]

AHEAD, BEHIND = (rank + 2) % 6, (rank - 2) % 6
DATA = np.zeros(12)
EVERY_OTHER = MPI.DOUBLE.Create_vector(3, 1, 2).Commit()


@pytest.fixture(autouse=True)
def in_step():
    """A receive from any source must not take the next test's message."""
    wait_sleeping(world.Ibarrier())


@pytest.fixture
def without_recorder(monkeypatch):
    monkeypatch.setattr(recorder, "_load", lambda: "there is no compiler")


@pytest.fixture(params=["recorder", "stand-in only"])
def either_way(request):
    if request.param != "recorder":
        request.getfixturevalue("without_recorder")


@pytest.mark.parametrize(
    ("message", "size"),
    [
        (DATA, 96),
        (b"abc", 3),
        ([DATA, 5], 40),
        ([DATA, MPI.INT], 96),
        ([DATA, 5, "i"], 20),
        ([DATA, (5, 2), MPI.DOUBLE], 40),
        ([DATA, 5, 2, MPI.DOUBLE], 40),
        ([DATA, 2, EVERY_OTHER], 48),
    ],
)
def test_each_way_to_give_a_buffer_counts_what_arrives(message, size, either_way):
    status = MPI.Status()
    with record(world) as traced:
        traced.Sendrecv(message, AHEAD, recvbuf=bytearray(96), source=BEHIND, status=status)
    assert traced.traffic == {AHEAD: size} == {AHEAD: status.count}


def test_sends_add_up_during_the_block_only(either_way):
    with record(world) as traced:
        request = traced.Isend(dest=AHEAD, buf=DATA)
        traced.Recv(np.empty(12), BEHIND)
        request.Wait()
        assert traced.sendrecv("text", AHEAD) == "text"
        traced.Send(DATA, MPI.PROC_NULL)
    traced.sendrecv("later", AHEAD)
    assert traced.traffic == {AHEAD: 96 + len(MPI.pickle.dumps("text"))}


def test_persistent_sends_count_at_each_start(either_way):
    with record(world) as traced:
        requests = [traced.Recv_init(np.empty(12), BEHIND), traced.Send_init(DATA, AHEAD)]
        for _ in range(3):
            for request in requests:
                request.Start()
            MPI.Request.Waitall(requests)
    assert traced.traffic == {AHEAD: 3 * 96}


def test_startall_counts_each_time():
    with record(world) as traced:
        requests = [traced.Recv_init(np.empty(12), BEHIND), traced.Send_init(DATA, AHEAD)]
        for _ in range(3):
            MPI.Prequest.Startall(requests)
            MPI.Request.Waitall(requests)
    assert traced.traffic == {AHEAD: 3 * 96}


def test_without_the_recorder_startall_counts_once_and_says_so(without_recorder):
    with pytest.warns(match="Startall"), record(world) as traced:
        requests = [traced.Recv_init(np.empty(12), BEHIND), traced.Send_init(DATA, AHEAD)]
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
    assert traced.traffic == {AHEAD: 96}


def test_all_to_all_collectives(either_way):
    with record(world) as traced:
        traced.Alltoall(MPI.IN_PLACE, np.empty(12))
        traced.Ialltoallv(
            [np.zeros(15), (np.arange(6), None), None], [np.empty(6 * rank), [rank] * 6]
        ).Wait()
    assert traced.traffic == {other: 16 + 8 * other for other in range(6)}


def test_derived_communicators_count_in_the_recorded_ones_ranks(either_way):
    with record(world) as traced:
        ring = traced.Dup().Split(rank % 2, -rank).Create_cart([3], [True])
        ring.Neighbor_alltoallv([DATA, [1, 2]], [np.empty(3), [2, 1]])
        ring.Neighbor_allgather(DATA, np.empty(24))
    assert isinstance(ring, MPI.Cartcomm)
    assert traced.traffic == {AHEAD: 8 + 96, BEHIND: 16 + 96}


def test_a_recording_feeds_reorder_and_leaves_out_our_own_messages(either_way):
    with record(world) as traced:
        traced.Sendrecv_replace(DATA.copy(), AHEAD)
        new = reorder(traced, traced.traffic, TWO_NODES)
        migrate(traced, new, np.zeros(1000))
        assert traced.allreduce(1) == 6
    assert traced.traffic == {AHEAD: 96}
    assert reordering_of(new).cost == 6 * 96


def test_wrapped_communicators():
    with record(world) as traced:
        MPI.Intracomm(traced).Sendrecv_replace(DATA.copy(), BEHIND, source=AHEAD)
        pkl5.Intracomm(traced).sendrecv(np.zeros(10_000), AHEAD, source=BEHIND)
    assert set(traced.traffic) == {AHEAD, BEHIND} and traced.traffic[BEHIND] == 96
    assert 80_000 < traced.traffic[AHEAD] < 80_500


def test_only_messages_to_the_communicators_ranks_count_and_blocks_nest():
    half = world.Split(rank % 2, -rank)
    with record(world) as outer, record(half) as inner:
        world.Sendrecv_replace(DATA.copy(), AHEAD, source=BEHIND)
        world.Sendrecv_replace(DATA[:1].copy(), (rank + 1) % 6, source=(rank - 1) % 6)
    assert inner.traffic == {2 - AHEAD // 2: 96}
    assert outer.traffic == {AHEAD: 96, (rank + 1) % 6: 8}


@pytest.mark.parametrize(
    "make",
    [
        lambda comm: create_cart(comm, [6], True, machine=TWO_NODES),
        lambda comm: create_dist_graph(comm, [BEHIND], [AHEAD], machine=TWO_NODES),
        lambda comm: reorder(comm, {AHEAD: 1}, TWO_NODES),
    ],
    ids=["create_cart", "create_dist_graph", "reorder"],
)
def test_our_own_communicators(make, either_way):
    with record(world) as traced:
        made = make(traced)
        made.Sendrecv_replace(DATA.copy(), (made.rank + 1) % 6)
    assert traced.traffic == {reordering_of(made).old_rank[(made.rank + 1) % 6]: 96}


def test_an_empty_recording_warns(either_way):
    with pytest.warns(match=f"saw nothing that rank {rank} sent"), record(world) as traced:
        traced.Bcast(DATA)


def test_without_the_recorder_the_warning_has_the_reason(without_recorder):
    with pytest.warns(match="since there is no compiler"), record(world) as traced:
        pkl5.Intracomm(traced).sendrecv("text", AHEAD, source=BEHIND)
