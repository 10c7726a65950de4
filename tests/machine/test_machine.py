import pickle

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine
from sharedmap_mpi.machine.build import parts_from_bindings
from sharedmap_mpi.machine.hosts.hostfile import read_hostfile
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.options import MachineOptions


def distances(machine):
    return " ".join(f"{level.name}={level.distance:g}" for level in machine.levels)


def distance(machine, a, b):
    shared = machine.groups[:, a] == machine.groups[:, b]
    return machine.levels[int(np.argmax(shared))].distance


def test_uniform_numbers_its_pes_depth_first():
    machine = Machine.uniform([2, 1, 3], [1, 2.5, 7])
    assert machine.groups.tolist() == [[0, 0, 1, 1, 2, 2], [0, 0, 1, 1, 2, 2], [0] * 6]
    assert machine.groups.dtype == np.int32
    assert distances(machine) == "processor=1 node=2.5 cluster=7"


@pytest.mark.parametrize(
    ("hierarchy", "expected"),
    [
        ("4", "processor=1"),
        ("4:8", "processor=1 node=10"),
        ("4:8:6", "processor=1 node=10 cluster=100"),
        ("2:2:2:2", "processor=1 node=10 rack=100 cluster=200"),
        ("2:2:2:2:2", "processor=1 node=10 rack=100 island=200 cluster=400"),
        (
            "2:2:2:2:2:2:2:2",
            "processor=1 node=10 rack=100 island=200 zone=400 region=800 tier5=1600 cluster=3200",
        ),
    ],
)
def test_default_levels(hierarchy, expected):
    assert distances(Machine.uniform(hierarchy)) == expected


@pytest.mark.parametrize(
    ("hierarchy", "distances", "message"),
    [
        ("4:0", None, "'0' in the hierarchy is not a whole number from 1"),
        ("4:-2", None, "'-2' in the hierarchy"),
        ("4::2", None, "'' in the hierarchy"),
        ("4x8", None, "'4x8' in the hierarchy"),
        ([4, 2.5], None, "'2.5' in the hierarchy"),
        (4, None, "expected a list of numbers"),
        ([], None, "1 to 64 levels"),
        ([1] * 65, None, "1 to 64 levels"),
        ("99999:99999:99999", None, "more than 50,000,000 PEs"),
        ("4:8:6", "1:10", "2 distances given for 3 levels. Give one for each of processor, node, "),
        ("4:8", [], "0 distances given"),
        ("4:8", "1:-1", "the distance '-1' is not a number"),
        ("4:8", "1:nan", "the distance 'nan'"),
        ("4:8", "1:inf", "the distance 'inf'"),
        ("4:8", "rack=5", "given for 'rack', but the levels are processor, node"),
    ],
)
def test_bad_hierarchies(hierarchy, distances, message):
    with pytest.raises(InputError, match=message):
        Machine.uniform(hierarchy, distances)


def test_distances_the_wrong_way_round_are_doubted():
    assert "innermost first" in Machine.uniform("4:8:6", "100:10:1").warnings[0]


@pytest.mark.parametrize(
    ("annotation", "expected"),
    [
        ("", "cluster=100"),
        ("rack=r", "rack=100 cluster=200"),
        ("switch=s", "switch=100 cluster=200"),
        ("island=i", "island=100 cluster=400"),
        ("island=i rack=r", "rack=100 island=200 cluster=400"),
        ("chassis=c", "chassis=55 cluster=100"),
        (
            "site=s island=i row=w rack=r chassis=c",
            "chassis=55 rack=100 row=150 island=200 site=400 cluster=800",
        ),
    ],
)
def test_the_usual_distances_hold_whichever_levels_exist(machine_of, annotation, expected):
    assert distances(machine_of(f"# {annotation} / n0")) == f"processor=1 node=10 {expected}"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, "L3=0.5 NUMA=0.75 processor=1 node=10 cluster=100"),
        ("4:20:300", "L3=2 NUMA=3 processor=4 node=20 cluster=300"),
        ("l3=0.1,Node=5", "L3=0.1 NUMA=0.75 processor=1 node=5 cluster=100"),
    ],
)
def test_levels_inside_a_processor(machine_of, given, expected):
    machine = machine_of("n0", node="pack:2 numa:2 l3:2 core:2", distance=given)
    assert distances(machine) == expected
    assert machine.groups[:4].tolist() == [[pe // n for pe in range(16)] for n in (2, 4, 8, 16)]


def test_a_ragged_tree_in_the_hostfile_order(machine_of):
    machine = machine_of(
        "# island=i0 rack=r0 / a:3 / # island=i1 rack=r0 / b:1 / # island=i0 rack=r1 / c:1 / "
        "# rack=r0 / d:1",
        node="2x2",
    )
    assert [distance(machine, 0, pe) for pe in range(1, 6)] == [1, 10, 400, 200, 100]
    assert machine.levels[machine.node_level].name == "node"
    host, slot = machine.locate(2)
    assert (host.name, slot.logical_cores) == ("a", (2,))
    assert pickle.loads(pickle.dumps(machine)).hosts == machine.hosts


@pytest.mark.parametrize(
    ("hosts", "warning"),
    [
        ("w.r1.example / w.r2.example", "Open MPI may take w.r1.example, w.r2.example for one"),
        ("localhost / 127.0.0.1", "localhost, 127.0.0.1 are all this host"),
        ("batch1:1 / n0:8", "Ranks may land on batch1."),
    ],
)
def test_doubtful_host_lists(machine_of, hosts, warning):
    machine = machine_of(hosts)
    assert len(machine.hosts) == 2
    assert [text.startswith(warning) for text in machine.warnings] == [True]


def test_a_host_keeps_its_user(machine_of):
    hosts = machine_of("ann@a / b").hosts
    assert [(host.name, host.login) for host in hosts] == [("a", "ann@a"), ("b", "b")]


def test_addresses_raise_no_doubt(machine_of):
    assert machine_of("192.0.2.7 / 192.0.2.8").warnings == ()


def test_a_million_pes_share_their_slots(machine_of):
    machine = machine_of("r[0-127]n[0-63]", node="2x64")
    assert (machine.groups.max(axis=1) + 1).tolist() == [16384, 8192, 128, 1]
    assert machine.size == 1 << 20
    assert len({id(host.slot_table) for host in machine.hosts}) == 1


def test_too_many_pes(machine_of):
    with pytest.raises(InputError, match="more than 50,000,000 slots"):
        machine_of("n[1-9000]:9000")


def test_running_ranks_keep_their_order(save):
    layout = parse_shape("pack:2 core:2 pu:1(indexes=0,2,1,3)")
    bindings = [("b", [0]), ("a", [1]), ("b", [1]), ("b", [2]), ("b", [0, 2]), ("b", [])]
    entries = read_hostfile(save("# rack=x / a.lab.example / # rack=y / b.lab.example / c"))
    layouts = {"a": layout, "b": layout}
    machine = Machine(*parts_from_bindings(bindings, MachineOptions(), layouts, entries=entries))
    assert [distance(machine, 0, pe) for pe in range(1, 6)] == [200, 10, 1, 1, 10]
    places = [(host.name, slot.logical_cores) for host, slot in map(machine.locate, range(6))]
    assert places[:5] == [("b", (0,)), ("a", (2,)), ("b", (2,)), ("b", (1,)), ("b", (0, 1))]
    assert {host.cores_from for host in machine.hosts} == {"detected"}


def test_unbound_and_oversubscribed_ranks():
    unbound = Machine(*parts_from_bindings([("a", range(8))] * 20, MachineOptions()))
    assert {distance(unbound, 0, pe) for pe in range(1, 20)} == {1}
    crowded = Machine(*parts_from_bindings([("a", [0]), ("a", [1]), ("a", [0])], MachineOptions()))
    assert [distance(crowded, 0, pe) for pe in (1, 2)] == [1, 0.75]


def test_distances_for_levels_that_the_hosts_do_not_span_are_left_unused(machine_of):
    machine = machine_of("n0 / n1", node="2x2", distance="2:20:300:400:500")
    assert [level.distance for level in machine.levels] == [2, 20, 300]
    assert machine.warnings == ("These hosts span 3 levels, so the distance 400:500 is unused.",)


def test_a_distance_for_a_level_that_these_hosts_lack_is_left_unused(machine_of):
    machine = machine_of("n0 / n1", node="2x2", distance="rack=50,node=5")
    assert [level.distance for level in machine.levels] == [1, 5, 100]
    assert machine.notes[-1] == "The distance rack=50 is unused, as the machine has no such level."
    with pytest.raises(InputError, match="a distance is given for 'rak'"):
        machine_of("n0 / n1", distance="rak=50")


def test_words_for_the_launcher_stay_with_their_host(machine_of):
    assert [host.extras for host in machine_of("a port=2222 / b").hosts] == [("port=2222",), ()]
