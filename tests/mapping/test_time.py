"""The time model, the guard that rests on it, and the refinement for the busiest link."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine, Placement, Traffic, place
from sharedmap_mpi.machine.network.probe_file import format_probe_file
from sharedmap_mpi.mapping.constraints import Constraints
from sharedmap_mpi.mapping.options import Options
from sharedmap_mpi.mapping.time_model import Links
from sharedmap_mpi.mapping.within_groups import arranged_within_groups
from sharedmap_mpi.traffic.recorded import Collective
from sharedmap_mpi.verdict.guard import guarded
from sharedmap_mpi.verdict.place import compute_placement
from tests.profile.made_up import halo_profile

TIME = Options("fast", threads=1, objective="time")


@pytest.fixture
def racks(tmp_path):
    def build(*sizes, node="1x4", switches=None):
        """Racks with so many hosts, named n0, n1 and so on. `switches` replaces their file."""
        names = (f"n{number}" for number in itertools.count())
        groups = [[next(names) for _ in range(size)] for size in sizes]
        (tmp_path / "hosts").write_text("\n".join(itertools.chain(*groups)))
        lines = [f"SwitchName=s{i} Nodes={','.join(group)}" for i, group in enumerate(groups)]
        (tmp_path / "switches").write_text(switches or "\n".join(lines))
        return Machine.from_hostfile(tmp_path / "hosts", node=node, topology=tmp_path / "switches")

    return build


def sends(size, pairs):
    matrix = np.zeros((size, size))
    for pair, volume in pairs.items():
        matrix[pair] = volume
    return Traffic(matrix)


def peaks(traffic, machine, pe):
    """The most that one host, rack and so on sends or receives, counted without the model."""
    matrix, found = traffic.to_scipy().toarray(), []
    for groups in machine.groups[machine.node_level : -1, pe]:
        crossing = matrix * (groups[:, None] != groups)
        found.append(max(np.bincount(groups, crossing.sum(axis)).max() for axis in (0, 1)))
    return found


def test_time_is_that_of_the_busiest_link_in_either_direction(racks):
    machine = racks(2, 2)
    traffic = sends(16, {(0, 4): 5, (8, 4): 6, (12, 5): 1, (4, 0): 3, (1, 2): 100, (3, 3): 999})
    loads = Links.of(machine).loads(traffic, np.arange(16))
    assert loads.volumes.tolist() == [[5, 12, 6, 1], [7, 7, 0, 0]]
    assert (loads.times.min(), loads.times.max()) == pytest.approx((12, 7 * 6 / 2))
    assert Links.of(machine).loads(sends(16, {(1, 2): 100}), np.arange(16)).times.max() == 5


def test_collectives_load_each_link_as_their_messages_do(racks):
    machine, pe = racks(3, 1), np.random.default_rng(0).permutation(16)
    calls = Collective("alltoall", 0, 1, 10**9), Collective("gather", 0, 1, 10**10, root=3)
    traffic = replace(halo_profile(4, 10**9), collectives=calls).traffic()
    matrix = traffic.matrix(traffic.run.models[0], machine.host_of[pe])
    modelled, counted = (Links.of(machine).loads(t, pe) for t in (traffic, matrix))
    assert modelled.volumes == pytest.approx(counted.volumes, rel=1e-5)
    assert modelled.within_host == pytest.approx(counted.within_host, rel=1e-5)


def uplinks(machine):
    links = Links.of(machine)
    return links.least[1, :2].tolist(), links.most[1, :2].tolist()


def test_uplinks_are_a_range_unless_the_switch_file_counts_them(racks):
    assert uplinks(racks(6, 3)) == ([1, 1], [6, 6])
    leaves = "SwitchName=a Nodes=n[0-5]\nSwitchName=b Nodes=n[6-8]\n"
    spines = "".join(f"SwitchName=top{i} Switches=a,b\n" for i in range(3))
    assert uplinks(racks(6, 3, switches=leaves + spines)) == ([3, 3], [6, 6])
    cables = (
        'Switch 8 "S-a" # "a"\n[1] "H-0"[1] # "n0 hca" lid 4 2xHDR\n[2] "H-1"[1] # "n1 hca" 2xHDR\n'
        '[7] "S-t"[1] # "t" 4xHDR\n[8] "S-t"[2] # "t" 4xHDR\n'
        'Switch 8 "S-b" # "b"\n[1] "H-2"[1] # "n2 hca" 2xHDR\n[8] "S-t"[3] # "t" 1xHDR\n'
        'Switch 8 "S-t" # "t"\n[1] "S-a"[7] # "a" 4xHDR\n[2] "S-a"[8] # "a" 4xHDR\n'
        '[3] "S-b"[8] # "b" 1xHDR\n[9] "H-9"[1] # "Mellanox Technologies Aggregation Node" 4xHDR\n'
    )
    assert uplinks(racks(2, 1, switches=cables)) == ([4, 0.5], [4, 0.5])


@pytest.mark.parametrize("far, expected", [("1,010.0", [0.1, 0.1]), ("110.0", [1, 2])])
def test_a_probe_measures_cards_and_slow_uplinks(racks, far, expected):
    table = [
        "  node 1.0 us 50.0 us",
        "  rack 5.0 us 105.0 us 100",
        f"  cluster 10.0 us {far} us 200",
    ]
    paths = {"n0": "a", "n1": "a", "n2": "b", "n3": "b"}
    machine = racks(2, 2, switches=format_probe_file(paths, [100, 200], table))
    assert machine.hosts[0].bandwidth == pytest.approx(2**20 / 100e-6)
    assert [bounds[0] for bounds in uplinks(machine)] == pytest.approx(expected)


@pytest.mark.parametrize("second, is_used", [("n1", True), ("n2", False)])
def test_a_probe_serves_a_hostfile_that_names_the_same_racks(tmp_path, second, is_used):
    table = ["  rack 5.0 us 105.0 us 100", "  cluster 10.0 us 410.0 us 400"]
    paths = {"n0": "a", "n1": "a", "n2": "b", "n3": "b"}
    (tmp_path / "probe").write_text(format_probe_file(paths, [100, 400], table))
    others = "\n".join(sorted(set(paths) - {"n0", second}))
    (tmp_path / "hosts").write_text(f"# rack=x\nn0\n{second}\n# rack=y\n{others}\n")
    machine = Machine.from_hostfile(tmp_path / "hosts", node="1x4", topology=tmp_path / "probe")
    assert (uplinks(machine) == ([0.25] * 2, [0.25] * 2)) == is_used == (not machine.warnings)


def test_ranks_keep_their_hosts_if_the_busiest_link_would_carry_more():
    machine = Machine.uniform("2:1:4")
    traffic = sends(8, {(0, 1): 20, (6, 7): 20, (2, 4): 3, (3, 5): 1, (2, 0): 9, (4, 6): 9})
    cheap, fast = (place(traffic, machine, objective=goal) for goal in ("cost", "time"))
    assert cheap.cost < cheap.default_cost
    assert peaks(traffic, machine, cheap.pe) > peaks(traffic, machine, cheap.default_pe)
    assert peaks(traffic, machine, fast.pe) <= peaks(traffic, machine, cheap.default_pe)
    kept = guarded(cheap, TIME)
    assert not kept.moved and "more on the busiest link" in kept.warnings[0]


def test_where_hosts_gain_no_time_ranks_still_move_within_them():
    machine = Machine.uniform("2:2:3")
    gather = {(rank, 0): 10 for rank in range(1, 12)}
    traffic = sends(12, gather | {(4, 6): 200, (9, 11): 200, (5, 8): 1})
    placement = place(traffic, machine, objective="time")
    assert (placement.pe // 4 == np.arange(12) // 4).all()
    assert placement.pe[4] // 2 == placement.pe[6] // 2
    assert (place(traffic, machine).pe // 4 != np.arange(12) // 4).any()


def test_a_tiny_gain_moves_nobody():
    traffic = Traffic(np.full((8, 8), 10**5) + sends(8, {(0, 7): 1}).to_scipy().toarray())
    assert place(traffic, Machine.uniform("2:2:2")).moved
    assert not place(traffic, Machine.uniform("2:2:2"), objective="time").moved


def test_a_measured_load_counts_against_the_gain():
    machine, pes = Machine.uniform("4:1:2"), np.arange(8, dtype=np.int32)
    traffic, order = (
        sends(8, {(0, 4): 10, (1, 5): 10, (2, 7): 70}),
        np.int32([0, 1, 4, 5, 2, 3, 6, 7]),
    )

    def judged(load):
        limits = Constraints.of(machine, pes, load=load, limit_load=False)
        return guarded(Placement(traffic, machine, order, pes, _constraints=limits), TIME)

    assert judged([1] * 8).moved
    assert judged([0.5, 0.5, 0, 0] * 2).moved
    assert "the busiest host more to compute" in judged([1, 1, 0, 0] * 2).warnings[0]


def random_mesh(random, size):
    points = random.random((size, 3))
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    near = gaps <= np.sort(gaps)[:, 6:7]
    return Traffic(near * random.integers(1, 100, (size, size)))


def test_refining_unloads_the_busiest_card():
    traffic, machine = random_mesh(np.random.default_rng(0), 256), Machine.uniform("8:2:4:4")
    cheap, fast = (place(traffic, machine, objective=goal, threads=1) for goal in ("cost", "time"))
    assert peaks(traffic, machine, fast.pe)[0] < 0.9 * peaks(traffic, machine, cheap.pe)[0]
    assert fast.cost < 1.25 * cheap.cost
    assert fast.pe.tolist() == place(traffic, machine, objective="time", threads=2).pe.tolist()


def test_refining_may_move_ranks_to_spare_slots(racks):
    traffic, machine = random_mesh(np.random.default_rng(1), 100), racks(7, node="2x8")
    start = place(traffic, machine, preset="fast").pe
    kept, free = (
        place(traffic, machine, objective="time", **more).pe for more in ({"start": start}, {})
    )
    assert sorted(kept) == sorted(start) and len(set(free)) == 100
    assert sorted(free) != sorted(place(traffic, machine).pe)
    assert peaks(traffic, machine, free)[0] <= peaks(traffic, machine, kept)[0]
    assert all(abs(a - b) <= 1 for a, b in np.bincount(free // 8, minlength=14).reshape(-1, 2))


def test_whole_hosts_move_to_the_rack_with_the_wider_uplink(racks):
    leaves = [f'Switch 8 "S-{r}"\n[1] "H-{r}"[1] # "n{r} hca"\n' for r in range(3)]
    ports = [f'[1] "S-{r}"[9]\n' * count for r, count in enumerate((1, 4, 4))]
    text = "".join(leaves) + 'Switch 36 "S-top"\n' + "".join(ports)
    machine = racks(1, 1, 1, switches=text)
    hosts = [replace(h, uplinks=((h.uplinks[0][0] / 4,) * 2,)) for h in machine.hosts]
    inside = {(rank, rank + 1): 150 for rank in range(12) if rank % 4 < 3}
    traffic = sends(12, inside | {(0, 4): 100, (5, 8): 10})
    placement = place(traffic, replace(machine, hosts=tuple(hosts)), objective="time")
    assert (placement.pe[8:] // 4 == 0).all()


def test_ranks_can_be_shared_out_anew_within_their_racks():
    machine, pes = Machine.uniform("16:1:4:2"), np.arange(128, dtype=np.int32)
    traffic = Traffic.grid((8, 16))
    pe = arranged_within_groups(traffic, machine, pes, 1, 0)
    assert (pe // 64 == pes // 64).all() and pe[0] == 0
    assert peaks(traffic, machine, pe)[0] <= 14 < peaks(traffic, machine, pes)[0]


@pytest.mark.parametrize("seed", range(40))
def test_no_constraint_is_broken_and_no_job_gets_slower_or_costlier(racks, seed):
    random = np.random.default_rng(seed)
    machine = Machine.uniform("2:2:2:2:3") if seed % 4 == 0 else None
    machine = machine or racks(*random.integers(1, 5, 3), node="2x3")
    size = int(machine.size * random.choice([0.7, 1, 1, 1.5]))
    traffic = random_mesh(random, size)
    default = place(Traffic(np.zeros((size, size))), machine).default_pe
    limits = None
    if size == machine.size:
        kinds, memory = random.integers(0, 1 + seed % 3, size), random.integers(1, 9, size)
        limits = Constraints.of(machine, default, kinds=kinds, memory=memory, keep_rank0=True)
    placement = compute_placement(traffic, machine, TIME, constraints=limits)
    assert not limits or limits.allow(machine, placement.pe)
    assert np.bincount(placement.pe).max() <= np.bincount(default).max()
    assert placement.cost <= placement.default_cost
    before, after = (np.array(peaks(traffic, machine, pe)) for pe in (default, placement.pe))
    above = machine.groups[machine.node_level : -1]
    widths = np.array([np.bincount(groups).max() for groups in above]) / (above[0] == 0).sum()
    for tapers in itertools.product([1], *[(1, 2.5, 6)] * (len(widths) - 1)):
        assert max(after * tapers / widths) <= 1.005 * max(before * tapers / widths)


def test_ranks_that_pay_for_moving_leave_their_start_only_for_time():
    machine, start = Machine.uniform("2:1:4"), [1, 0, 2, 3, 4, 5, 6, 7]
    traffic = sends(8, {(0, 1): 20, (6, 7): 20, (2, 4): 3, (3, 5): 1, (2, 0): 9, (4, 6): 9})
    assert place(traffic, machine, start=start, move_cost=1).pe.tolist() != start
    assert place(traffic, machine, start=start, move_cost=1, objective="time").pe.tolist() == start


def test_an_unknown_objective_is_refused():
    with pytest.raises(InputError, match="unknown objective 'speed'"):
        place(Traffic.grid([2]), Machine.uniform("2"), objective="speed")
