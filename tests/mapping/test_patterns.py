import numpy as np
import pytest
from scipy.sparse import block_diag, coo_array

from sharedmap_mpi import InputError, Machine, Traffic, place, read_traffic
from sharedmap_mpi.mapping.grids import recognise_grid
from sharedmap_mpi.mapping.options import Options
from sharedmap_mpi.verdict.place import compute_placement
from tests.mapping.instances import graph_of, mesh, shuffled


def entries(ranks, *triples):
    sources, targets, weights = zip(*triples, strict=True)
    return Traffic(coo_array((weights, (sources, targets)), shape=(ranks, ranks)))


def stencil_with_diagonals(shape, weight_of):
    points = np.indices(shape).reshape(len(shape), -1).T
    offsets = np.abs(points[:, None] - points[None])
    return Traffic(weight_of(offsets.sum(2)) * (offsets.max(2) == 1))


def grid_shape(traffic):
    grid = recognise_grid(graph_of(shuffled(traffic)))
    return grid and sorted(grid.shape)


@pytest.fixture
def machine_of(tmp_path):
    def build(text, node):
        (tmp_path / "hosts").write_text(text)
        return Machine.from_hostfile(tmp_path / "hosts", node=node)

    return build


@pytest.mark.parametrize(
    ("shape", "hierarchy", "distance", "best_boxes"),
    [
        ((32, 32), "8:2:16:4", "1:2:10:20", 16384),
        ((8, 8, 8), "16:2:4:4", "1:2:10:20", 17664),
        ((16, 16, 16), "32:2:8:4:2", "1:2:10:20:40", 133120),
    ],
)
def test_a_shuffled_torus_gets_its_best_boxes(shape, hierarchy, distance, best_boxes):
    traffic = shuffled(Traffic.grid(shape, periodic=True))
    assert place(traffic, Machine.uniform(hierarchy, distance), preset="fast").cost <= best_boxes


@pytest.mark.parametrize("shape", [(7,), (3, 5), (2, 6, 5), (3, 3, 3), (2, 2, 2, 2)])
@pytest.mark.parametrize("periodic", [False, True])
def test_shuffled_grids_are_recognised(shape, periodic):
    assert grid_shape(Traffic.grid(shape, periodic=periodic)) == sorted(shape)


@pytest.mark.parametrize("shape", [(5, 7), (3, 4, 5)])
@pytest.mark.parametrize("weight_of", [lambda steps: 1, lambda steps: 16 ** (9.0 - steps)])
def test_grids_are_recognised_under_diagonals(shape, weight_of):
    assert grid_shape(stencil_with_diagonals(shape, weight_of)) == sorted(shape)


def test_a_grid_is_recognised_under_light_collectives_and_a_mesh_is_not():
    matrix = Traffic.grid((6, 9)).to_scipy().toarray() * 1000
    matrix[0] += 3
    assert grid_shape(Traffic(matrix)) == [6, 9]
    assert grid_shape(mesh(54)) is None


def test_boxes_fill_the_hosts_of_ragged_racks(machine_of):
    racks = (1, 5, 3, 7)
    text = "".join(
        f"# rack=r{rack}\n" + "".join(f"h{rack}x{i} slots=16\n" for i in range(hosts))
        for rack, hosts in enumerate(racks)
    )
    placement = place(shuffled(Traffic.grid((16, 16))), machine_of(text, "2x8"), preset="fast")
    between_nodes = next(c.after for c in placement.crossings if c.level == "node")
    assert between_nodes == 2 * 6 * 16


def test_huge_and_tiny_weights_both_count():
    traffic = entries(4, (0, 2, 6_000_000_000), (1, 3, 6_000_000_000), (0, 1, 1), (2, 3, 1))
    for plain in (False, True):
        assert place(traffic, Machine.uniform("2:2", "1:100"), plain=plain).cost == 12_000_000_200


def test_the_cost_is_exact_beyond_64_bits():
    traffic = Traffic(np.full((4, 4), 2**61 + 1))
    assert place(traffic, Machine.uniform("2:2", "1:100")).cost == (4 + 800) * (2**61 + 1)


def test_fractions_are_not_rounded_away():
    traffic = entries(4, (0, 2, 1e-6), (1, 3, 2e-6))
    assert place(traffic, Machine.uniform("2:2", "1:100")).cost == pytest.approx(3e-6)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(
    ("traffic", "hierarchy", "cost"),
    [
        (entries(2, (0, 1, 7)), "1:2:1:1", 70),
        (Traffic.grid((3,), periodic=True), "4:2:1:1", 6),
        (Traffic.grid((4,)), "4:1:1:1", 6),
        (Traffic([[5]]), "1:1:1:1", 0),
        (Traffic(np.zeros((6, 6))), "2:2:2:1", 0),
        (Traffic.grid((5,)), "1:1:1:1", 0),
    ],
)
def test_degenerate_cases(traffic, hierarchy, cost, plain):
    machine = Machine.uniform(hierarchy)
    placement = place(traffic, machine, plain=plain)
    assert placement.cost == cost
    assert len(set(placement.pe)) == min(traffic.size, machine.size)


def test_separate_teams_stay_whole_where_there_is_room():
    teams = block_diag([np.ones((3, 3))] * 8 + [np.zeros((2, 2))])
    assert place(shuffled(Traffic(teams)), Machine.uniform("4:9", "1:100")).cost == 8 * 6


def test_fewer_ranks_move_into_the_one_rack_that_holds_them(machine_of):
    machine = machine_of("# rack=a\nh0 slots=4\n# rack=b\nh1 slots=4\nh2 slots=4\n", "1x4")
    placement = place(Traffic.grid((2, 4)), machine)
    assert {machine.locate(pe)[0].name for pe in placement.pe} == {"h1", "h2"}


def test_a_partly_filled_host_uses_all_its_processors(machine_of):
    machine = machine_of("h0 slots=8\n", "2x4")
    placement = place(entries(4, (0, 2, 9), (1, 3, 9)), machine)
    assert sorted(placement.pe) == [0, 1, 4, 5]
    assert (placement.cost, placement.default_cost) == (18, 180)


def test_oversubscription_leaves_no_core_idle(machine_of):
    placement = place(
        Traffic.grid((3, 3)), machine_of("a slots=4\nb slots=4\n", "1x4"), imbalance=0
    )
    assert sorted(np.bincount(placement.pe)) == [1] * 7 + [2]


@pytest.mark.parametrize("pattern", ["all-to-all", "hub"])
def test_the_default_order_stays_when_all_orders_are_alike(pattern):
    matrix = np.ones((48, 48))
    if pattern == "hub":
        matrix[1:] = 0
    assert place(Traffic(matrix), Machine.uniform("4:2:3:2")).moved == 0


def test_all_to_all_traffic_does_not_hide_the_grid():
    grid, machine = shuffled(Traffic.grid((12, 12))), Machine.uniform("9:4:4")
    background = Traffic(np.full((144, 144), 1000))
    both = place(Traffic(grid.to_scipy() + background.to_scipy()), machine)
    assert both.cost == place(grid, machine).cost + place(background, machine).cost


def test_a_hub_of_thousands_does_not_hide_the_grid():
    grid = Traffic.grid((72, 72))
    hub = coo_array((np.ones(grid.size), (np.zeros(grid.size, int), np.arange(grid.size))))
    hub.resize(grid.size, grid.size)
    machine = Machine.uniform("36:144", "0:1")
    placement = place(shuffled(Traffic(grid.to_scipy() * 100 + hub)), machine, preset="fast")
    assert placement.cost == 100 * 2 * 22 * 72 + grid.size - 36


def test_distances_that_fall_outwards_still_never_lose_to_the_default():
    machine = Machine(Machine.uniform("4:4").levels[::-1], Machine.uniform("4:4").groups)
    placement = place(shuffled(Traffic.grid((4, 4))), machine)
    assert placement.cost <= placement.default_cost


@pytest.mark.parametrize("slots", [(4, 4, 4), (2, 6, 4)])
@pytest.mark.parametrize("seed", range(4))
def test_rank_0_can_be_kept_on_the_first_host(machine_of, slots, seed):
    machine = machine_of("".join(f"h{i} slots={n}\n" for i, n in enumerate(slots)), "2x4")
    traffic = shuffled(Traffic.grid((3, 4)), seed)
    placement = compute_placement(traffic, machine, Options(), keep_rank0=True)
    assert machine.locate(placement.pe[0])[0].name == "h0"
    assert sorted(placement.pe) == list(range(12))
    assert placement.cost < placement.default_cost


def test_real_matrices_never_lose_to_the_default_order(data):
    paths = sorted((data / "matrices").glob("*.mtx"))
    assert len(paths) > 20
    for path in paths:
        traffic = read_traffic(path)
        machine = Machine.uniform((8, 2, 4, -(-traffic.size // 64)))
        placement = place(traffic, machine, preset="fast")
        assert len(set(placement.pe)) == traffic.size, path
        assert placement.cost <= placement.default_cost, path


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"preset": "best"}, "Choose from fast, eco, strong"),
        ({"strategy": "eager"}, "unknown strategy"),
        ({"threads": 0}, "threads must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"imbalance": -1}, "imbalance must be"),
        ({"time_limit": float("nan")}, "time limit must be"),
        ({"start": [0, 1]}, "for each of 4 ranks"),
        ({"start": [0, 1, 2, 4]}, "rank 3 is on PE 4"),
        ({"start": [0, 1, 2, 1]}, "ranks 1 and 3 on PE 1"),
        ({"start": [0, 1, 2, 3], "move_cost": -1}, "move cost must be"),
        ({"start": [0, 1, 2, 3], "plain": True}, "cannot refine a start"),
        ({"move_cost": 1}, "needs a start"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        place(Traffic.grid((2, 2)), Machine.uniform("2:2"), **arguments)
