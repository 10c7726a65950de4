"""Single ranks of very large jobs, on a simulated MPI."""

import subprocess
import sys

import numpy as np
import pytest

from sharedmap_mpi.profile.recorder.library import install_library, preload_prefix
from sharedmap_mpi.profile.recorder.records import read_records
from tests.profile.jobs import pairs_of

SIZE = 100_000
START = """
import array, ctypes, sys
from ctypes import c_void_p as word
mpi = ctypes.CDLL(sys.argv[1])
mpi.communicator.restype = word
kept, rank, size = [], int(sys.argv[2]), int(sys.argv[3])

def ints(values):
    kept.append(array.array("i", values))
    return word(kept[-1].buffer_info()[0])

def communicator(members):
    return word(mpi.communicator(len(members), members.index(rank), ints(members)))

mpi.PMPI_Init(communicator(range(size)))
world = ctypes.byref(ctypes.c_int.in_dll(mpi, "ompi_mpi_comm_world"))
DOUBLE = word(8)
"""
END = """
mpi.PMPI_Finalize()
print(ctypes.c_int64.in_dll(mpi, "steps").value)
"""


@pytest.fixture
def run_rank(simulated_mpi, tmp_path, cache_home):
    """Runs some calls in one rank, and returns the steps that translating ranks took."""
    prefix = preload_prefix(install_library(tmp_path))

    def run(calls, rank=0, size=SIZE):
        python = [sys.executable, "-S", "-c", START + calls + END, simulated_mpi]
        return int(subprocess.check_output([*prefix, *python, str(rank), str(size)], timeout=100))

    return run


ORDERS = {
    "all": np.arange(SIZE),
    "every other": np.arange(0, SIZE, 2),
    "backwards": np.append(0, np.arange(SIZE - 1, 0, -1)),
    "transposed": np.arange(SIZE).reshape(-1, 10).T.ravel(),
    "a random half": np.append(
        0, 1 + np.flatnonzero(np.random.default_rng(1).random(SIZE - 1) < 0.5)
    ),
    "a shuffled few": np.append(0, 1 + np.random.default_rng(1).permutation(SIZE - 1)[:99]),
}


@pytest.mark.parametrize("order", ORDERS)
def test_members_are_found_in_nearly_linear_time(run_rank, tmp_path, order):
    members = ORDERS[order]
    (tmp_path / "members").write_bytes(members.astype(np.int32).tobytes())
    steps = run_rank(
        f"part = communicator(array.array('i', open('{tmp_path}/members', 'rb').read()))\n"
        "for _ in range(3): mpi.PMPI_Allreduce(None, None, 5, DOUBLE, None, part)"
    )
    profile = read_records(tmp_path)
    assert [group.tolist() for group in profile.groups] == [members.tolist()]
    assert [(each.calls, each.volume) for each in profile.collectives] == [(3, 120)]
    assert steps < 100 * SIZE  # asking for each member takes up to 50,000 * SIZE


def test_a_rank_with_many_partners_in_a_part_of_the_job(run_rank, tmp_path):
    steps = run_rank(
        "odd = communicator(range(1, size, 2))\n"
        "for peer in range(49_999, 0, -10): mpi.PMPI_Send(None, 1, DOUBLE, peer, 0, odd)",
        rank=1,
    )
    assert pairs_of(read_records(tmp_path)) == {(1, t): (8, 1) for t in range(SIZE - 1, 1, -20)}
    assert steps < 10 * SIZE


def test_all_to_all_stays_small(run_rank, tmp_path):
    calls = """
mpi.PMPI_Alltoall(None, 2, DOUBLE, None, 2, DOUBLE, world)
counts = ints(10**6 if peer == 77 else 1 + rank for peer in range(size))
mpi.PMPI_Alltoallv(None, counts, None, DOUBLE, None, counts, None, DOUBLE, world)
counts = ints(peer == 99 for peer in range(size))
mpi.PMPI_Alltoallv(None, counts, None, DOUBLE, None, counts, None, DOUBLE, world)
"""
    for rank in (0, 2):
        run_rank(calls, rank)
    profile = read_records(tmp_path)
    assert pairs_of(profile) == {
        (rank, peer): (volume, 1) for rank in (0, 2) for peer, volume in ((77, 8 * 10**6), (99, 8))
    }
    kinds = {each.kind: each for each in profile.collectives}
    assert (kinds["alltoall"].calls, kinds["alltoall"].volume) == (1, 16)
    spread = 8 * (SIZE - 2)
    assert kinds["alltoallv"].shares[:4].tolist() == [spread, 0, 3 * spread, 0]
    assert kinds["alltoallv"].volume == 4 * spread
    assert sum(path.stat().st_size for path in tmp_path.glob("*.record")) < 10_000
