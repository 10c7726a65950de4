import numpy as np
import pytest
from mpi4py import MPI

from sharedmap_mpi import migrate
from sharedmap_mpi.comm import migrate as migration
from tests.comm.ranks.common import all_raise, rank, world

pytestmark = pytest.mark.mpi(min_size=6)

ORDER = [0, 2, 4, 1, 3, 5]  # not its own inverse

ARRAYS = {
    "plain": lambda r: np.arange(1000 * (r + 1)) + r,
    "fortran": lambda r: np.asfortranarray(np.arange(3000.0).reshape(10, 20, 15) + r),
    "strided": lambda r: (np.arange(6000).reshape(60, 100) + r)[::-2, 1::3],
    "strided line": lambda r: (np.arange(6000) + r)[::2],
    "broadcast": lambda r: np.broadcast_to(np.int64(r), (50, 50)),
    "dates": lambda r: (np.arange(1000) + r).astype("datetime64[s]"),
    "records": lambda r: np.array([(r, b"ab")] * 1000, [("id", ">i4"), ("name", "S3")]),
    "scalar": lambda r: np.array(r + 0.5j),
    "empty": lambda r: np.empty((0, r), np.float16),
}


@pytest.fixture(scope="module")
def new():
    return world.Split(0, ORDER[rank])


@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_arrive_whole_and_stay_out_of_the_pickle(new, kind):
    got, expected = migrate(world, new, ARRAYS[kind](rank)), ARRAYS[kind](new.rank)
    np.testing.assert_array_equal(got, expected, strict=True)
    assert got.flags.f_contiguous == expected.flags.f_contiguous or "strided" in kind
    assert got.flags.writeable or kind == "broadcast"
    assert len(migration._pack({"inside": expected}, rank)[0]) < 400


def test_other_objects_and_the_way_back(new):
    field = np.full(3, rank)
    masked = np.ma.array([rank, 9], mask=[False, True])
    got = migrate(world, new, [field, field, masked, np.array([{rank}, None]), None])
    assert got[0] is got[1]
    assert [part.tolist() for part in got[1:4]] == [
        [new.rank] * 3,
        [new.rank, None],
        [{new.rank}, None],
    ]
    assert migrate(new, world, got)[0].tolist() == [rank] * 3


def test_a_rank_that_stays_keeps_its_object(new):
    data = [rank]
    assert (migrate(world, new, data) is data) == (rank in (0, 5))


def test_the_programs_own_receives_are_left_alone(new):
    pending = [comm.irecv() for comm in (world, new)]
    assert migrate(world, new, rank) == new.rank
    for comm in (world, new):
        comm.send("mine", comm.rank)
    assert MPI.Request.waitall(pending) == ["mine", "mine"]


def test_an_array_above_2_gib():
    swapped = world.Split(0, {0: 1, 1: 0}.get(rank, rank))
    size = 2**31 + 4096
    data = np.zeros(size if rank == 0 else 0, np.uint8)
    marks = np.array([0, 2**30 - 1, 2**30, 2**31, size - 1])
    if rank == 0:
        data[marks] = [1, 2, 3, 4, 5]
    got = migrate(world, swapped, data)
    assert len(got) == (size if rank == 1 else 0)
    if rank == 1:
        assert got[marks].tolist() == [1, 2, 3, 4, 5]
        assert np.count_nonzero(got) == 5


def test_failures_on_one_rank_raise_on_all(new):
    class Poison:
        def __reduce__(self):
            return int, ("poison",)

    with all_raise("the data of rank 3 cannot be sent"):
        migrate(world, new, (lambda: 0) if rank == 3 else rank)
    with all_raise("poison", ValueError):
        migrate(world, new, Poison() if rank == 3 else rank)
    with all_raise("the same processes"):
        migrate(world, MPI.COMM_SELF, rank)
    with all_raise("give migrate different new communicators"):
        migrate(world, world if rank == 2 else new, rank)
