"""For 32 ranks bound to the cores of the fake cluster, in its default order."""

import os
from pathlib import Path

import numpy as np
import pytest

import sharedmap_mpi.verdict.place as mapping
from sharedmap_mpi import Machine, migrate, record, reorder
from tests.comm.ranks.common import rank, world

pytestmark = pytest.mark.mpi(min_size=32)

HOSTFILE = Path(os.environ["BED_RUN"]) / "hostfile"
ROWS, COLUMNS, EDGE = 4, 8, 4096


def groups(machine, name):
    (level,) = (i for i, level in enumerate(machine.levels) if level.name == name)
    return machine.groups[level].tolist()


def uplink_bytes():
    """Process 1 of the fake cluster sits on its switches."""
    world.Barrier()
    lines = Path("/proc/1/net/dev").read_text().splitlines() if rank == 0 else []
    return world.bcast(sum(int(line.split()[9]) for line in lines if line.split()[0][:2] == "up"))


def relax(comm, edges, steps):
    """A 2-D halo exchange, after which each edge is mixed with the ones that arrived."""
    row, column = divmod(comm.rank, COLUMNS)
    around = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
    neighbours = {
        side: r * COLUMNS + c
        for side, (r, c) in enumerate(around)
        if 0 <= r < ROWS and 0 <= c < COLUMNS
    }
    for _ in range(steps):
        halo = np.zeros_like(edges)
        requests = [comm.Irecv(halo[side], other) for side, other in neighbours.items()]
        requests += [comm.Isend(edges[side], other) for side, other in neighbours.items()]
        requests[0].Waitall(requests)
        edges = (edges + halo + halo.mean(axis=0)) / 3
    return edges


def test_detect_finds_each_ranks_rack_host_and_core():
    machine = Machine.detect(world, hostfile=HOSTFILE)
    for name, span in (("processor", 4), ("node", 8), ("rack", 16)):
        assert groups(machine, name) == [r // span for r in range(32)]
    host, slot = machine.locate(rank)
    assert (host.name, set(slot.os_cpus)) == (f"n{rank // 8}", os.sched_getaffinity(0))


def test_a_site_can_name_the_racks_in_the_environment(monkeypatch, tmp_path):
    (tmp_path / "switches").write_text("SwitchName=a Nodes=n0,n2\nSwitchName=b Nodes=n1,n3\n")
    monkeypatch.setenv("SHAREDMAP_TOPOLOGY", str(tmp_path / "switches"))
    assert groups(Machine.detect(world), "rack") == [r // 8 % 2 for r in range(32)]


@pytest.mark.parametrize("cpus", [range(8), [rank % 2]], ids=["unbound", "four to a core"])
def test_unbound_and_oversubscribed_ranks_share_their_host(cpus):
    bound = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cpus)
    machine = Machine.detect(world)
    new = reorder(world, {rank ^ 8: 1})
    os.sched_setaffinity(0, bound)
    assert groups(machine, "node") == [r // 8 for r in range(32)]
    assert new.sendrecv(rank // 8, new.rank ^ 8) == rank // 8


def test_rank_0_maps_on_the_cores_of_its_hosts_ranks_and_is_bound_again(monkeypatch):
    seen, compute = [], mapping.compute_placement
    monkeypatch.setattr(
        mapping,
        "compute_placement",
        lambda *a, **k: seen.append(os.sched_getaffinity(0)) or compute(*a, **k),
    )
    bound = os.sched_getaffinity(0)
    reorder(world.Split(rank % 8 < 3), {})
    assert seen == {0: [{0, 2, 4}], 3: [{6, 1, 3, 5, 7}]}.get(rank, [])
    assert os.sched_getaffinity(0) == bound


def test_a_shuffled_order_stays_when_nothing_is_gained():
    shuffled = world.Split(0, rank * 13 % 32)
    assert reorder(shuffled, dict.fromkeys(range(32), 1)).rank == shuffled.rank


def test_a_shuffled_halo_exchange_gives_the_same_numbers_over_less_uplink():
    shuffled = world.Split(0, np.random.default_rng(1).permutation(32)[rank])
    edges = np.random.default_rng(shuffled.rank).random((4, EDGE))
    with record(shuffled) as traced:
        relax(traced, edges, 1)
    new = reorder(shuffled, traced.traffic, Machine.detect(shuffled, hostfile=HOSTFILE))
    moved_edges = migrate(shuffled, new, edges)

    start = uplink_bytes()
    before = relax(shuffled, edges, 4)
    middle = uplink_bytes()
    after = relax(new, moved_edges, 4)
    end = uplink_bytes()

    np.testing.assert_array_equal(migrate(new, shuffled, after), before)
    if rank == 0:
        print(f"uplink bytes: {middle - start} shuffled, {end - middle} reordered")
    assert 0 < end - middle <= 0.4 * (middle - start)
