import numpy as np
import pytest
from mpi4py import MPI

from sharedmap_mpi import record, reorder, reordering_of
from tests.comm.ranks.common import TWO_NODES, rank, world

pytestmark = pytest.mark.mpi(min_size=6)

AHEAD, BEHIND = (rank + 2) % 6, (rank - 2) % 6
DATA = np.zeros(12)
EVERY_OTHER = MPI.DOUBLE.Create_vector(3, 1, 2).Commit()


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
def test_each_way_to_give_a_buffer_counts_what_arrives(message, size):
    status = MPI.Status()
    with record(world) as traced:
        traced.Sendrecv(message, AHEAD, recvbuf=bytearray(96), source=BEHIND, status=status)
    assert traced.traffic == {AHEAD: size} == {AHEAD: status.count}


def test_sends_add_up_during_the_block_only():
    with record(world) as traced:
        request = traced.Isend(dest=AHEAD, buf=DATA)
        traced.Recv(np.empty(12), BEHIND)
        request.Wait()
        assert traced.sendrecv("text", AHEAD) == "text"
        traced.Send(DATA, MPI.PROC_NULL)
    traced.sendrecv("later", AHEAD)
    assert traced.traffic == {AHEAD: 96 + len(MPI.pickle.dumps("text"))}


def test_persistent_sends_count_at_each_start():
    with record(world) as traced:
        requests = [traced.Recv_init(np.empty(12), BEHIND), traced.Send_init(DATA, AHEAD)]
        for _ in range(3):
            for request in requests:
                request.Start()
            MPI.Request.Waitall(requests)
    assert traced.traffic == {AHEAD: 3 * 96}


def test_startall_counts_once_and_says_so():
    with pytest.warns(match="Startall"), record(world) as traced:
        requests = [traced.Recv_init(np.empty(12), BEHIND), traced.Send_init(DATA, AHEAD)]
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
    assert traced.traffic == {AHEAD: 96}


def test_all_to_all_collectives():
    with record(world) as traced:
        traced.Alltoall(MPI.IN_PLACE, np.empty(12))
        traced.Ialltoallv(
            [np.zeros(15), (np.arange(6), None), None], [np.empty(6 * rank), [rank] * 6]
        ).Wait()
    assert traced.traffic == {other: 16 + 8 * other for other in range(6)}


def test_derived_communicators_count_in_the_recorded_ones_ranks():
    with record(world) as traced:
        ring = traced.Dup().Split(rank % 2, -rank).Create_cart([3], [True])
        ring.Neighbor_alltoallv([DATA, [1, 2]], [np.empty(3), [2, 1]])
        ring.Neighbor_allgather(DATA, np.empty(24))
    assert isinstance(ring, MPI.Cartcomm)
    assert traced.traffic == {AHEAD: 8 + 96, BEHIND: 16 + 96}


def test_a_recording_feeds_reorder_and_leaves_out_our_own_messages():
    with record(world) as traced:
        traced.Sendrecv_replace(DATA.copy(), AHEAD)
        new = reorder(traced, traced.traffic, TWO_NODES)
    assert traced.traffic == {AHEAD: 96}
    assert reordering_of(new).cost == 6 * 96
