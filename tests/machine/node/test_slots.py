import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.hosts.entries import HostEntry
from sharedmap_mpi.machine.hosts.scheduler import allocation
from sharedmap_mpi.machine.model import build_machine
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.node.slots import arrange_slots
from sharedmap_mpi.machine.options import MachineOptions

THREADED = "package:2 core:2 pu:2(indexes=0,4,2,6,1,5,3,7)"
INTERLEAVED = "pack:2 core:4 pu:1(indexes=0,2,4,6,1,3,5,7)"


def cores(host):
    return " ".join("+".join(map(str, slot.logical_cores)) for slot in host.slot_table)


def cpus(host):
    return " ".join("+".join(map(str, slot.os_cpus)) for slot in host.slot_table)


@pytest.mark.parametrize(
    ("line", "node", "width", "expected"),
    [
        ("n0", "2x2", 1, "0 1 2 3"),
        ("n0:4", "2x4", 1, "0 1 4 5"),
        ("n0:3", "2x4", 1, "0 1 4"),
        ("n0:4", "pack:2 numa:2 core:4", 1, "0 4 8 12"),
        ("n0:4", "pack:1 numa:2 l3:2 core:2", 1, "0 2 4 6"),
        ("n0:4", "pack:1 l3:2 numa:2 core:2", 1, "0 2 4 6"),
        ("n0:8", "2x4", 2, "0+1 2+3 4+5 6+7"),
        ("n0:2", "2x4", 2, "0+1 4+5"),
        ("n0", "2x4", 3, "0+1+2 4+5+6"),
        ("n0", "2x5", 2, "0+1 2+3 4+5 6+7 8+9"),
        ("n0:4", "2x5", 2, "0+1 2+3 5+6 7+8"),
        ("n0:4", "3x3", 2, "0+1 3+4 5+6 7+8"),
        ("n0:2", "pack:1 l3:2 core:3", 2, "0+1 3+4"),
        ("n0", "2x2", 4, "0+1+2+3"),
    ],
)
def test_slots_are_spread_and_stay_inside_a_processor(machine_of, line, node, width, expected):
    machine = machine_of(line, node=node, cores_per_rank=width)
    assert cores(machine.hosts[0]) == expected
    assert (machine.hosts[0].cores_from, machine.warnings) == ("stated", ())


@given(st.tuples(*[st.integers(1, 4)] * 3), st.integers(1, 6), st.data())
def test_slots_never_overlap_or_straddle_needlessly(widths, width, data):
    layout = parse_shape("pack:{} l3:{} core:{}".format(*widths))
    size = widths[1] * widths[2]
    width = min(width, len(layout.cores))
    count = data.draw(st.integers(1, len(layout.cores) // width))
    slots = [s.logical_cores for s in arrange_slots(layout, count, width, False, "stated").slots]
    assert slots == sorted(slots)
    assert len({core for slot in slots for core in slot}) == count * width
    assert all(slot == tuple(range(slot[0], slot[0] + width)) for slot in slots)
    if count <= widths[0] * (size // width):
        assert all(slot[0] // size == slot[-1] // size for slot in slots)
        loads = [sum(slot[0] // size == p for slot in slots) for p in range(widths[0])]
        assert max(loads) - min(loads) <= 1


def test_a_slot_is_a_core_with_all_its_threads(machine_of):
    machine = machine_of("n0", node=THREADED)
    assert (cores(machine.hosts[0]), cpus(machine.hosts[0])) == ("0 1 2 3", "0+4 2+6 1+5 3+7")
    assert machine.groups[0].tolist() == [0, 0, 1, 1]


def test_hardware_threads_as_slots(machine_of):
    machine = machine_of("n0 / n1:4", node=THREADED, hardware_threads=True)
    assert (cores(machine.hosts[0]), cpus(machine.hosts[0])) == (
        "0 1 2 3 4 5 6 7",
        "0 4 2 6 1 5 3 7",
    )
    assert cores(machine.hosts[1]) == "0 2 4 6"
    assert machine.levels[0].name == "core"
    assert machine.groups[0].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7]


def test_slots_that_count_threads_share_cores(machine_of):
    machine = machine_of("n0:8", node=THREADED)
    assert (cores(machine.hosts[0]), cpus(machine.hosts[0])) == (
        "0 0 1 1 2 2 3 3",
        "0 4 2 6 1 5 3 7",
    )
    assert "8 slots must share 4 cores" in machine.warnings[0]


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("n0:9", {}, "line 1: n0 is to hold 9 slots, but the node 2x4 has only 8 cores"),
        ("n0", {"cores_per_rank": 9}, "1 slot of 9 cores"),
        ("n0", {"cores_per_rank": 3, "ranks_per_host": 3}, "3 slots of 3 cores"),
        ("n0 max_slots=2", {"ranks_per_host": 3}, "max_slots=2"),
        ("n0", {"ranks_per_host": 0}, "ranks per host must be a whole number from 1"),
        ("n0", {"cores_per_rank": 1.5}, "cores per rank must be a whole number from 1"),
        ("n0:0", {}, "no host has any slots"),
        ("# node=big / n0", {}, "hosts: the node .* is neither a file nor a shape"),
    ],
)
def test_contradictions(machine_of, line, options, message):
    with pytest.raises(InputError, match=message):
        machine_of(line, node="2x4", **options)


def test_ranks_per_host_replaces_slots_but_wakes_no_empty_host(machine_of):
    machine = machine_of("front:0 / a:1 / b:8", ranks_per_host=2)
    assert [(host.name, cores(host)) for host in machine.hosts] == [("a", "0 4"), ("b", "0 4")]


def test_hosts_may_differ(machine_of, save, tmp_path):
    def xml(size):
        return "<topology>{}</topology>".format(
            "".join(f'<object type="PU" os_index="{cpu}"/>' for cpu in range(size))
        )

    save(xml(3), "nodes/b.xml")
    save(xml(5), "nodes/default.xml")
    hosts = "a / b.lab.example / # node=1x2 / c / # node=nodes/b.xml / d / # node= / e"
    machine = machine_of(hosts, node=tmp_path / "nodes")
    assert [host.slots for host in machine.hosts] == [5, 3, 2, 3, 5]


def test_a_shape_takes_the_os_numbers_of_a_launch_host_like_it(machine_of, launch_host):
    launch_host(INTERLEAVED)
    assert cpus(machine_of("n0", node="2x4").hosts[0]) == "0 2 4 6 1 3 5 7"
    assert cpus(machine_of("n0", node="4x2").hosts[0]) == "0 1 2 3 4 5 6 7"


def test_without_a_node_the_launch_host_is_assumed_where_it_fits(machine_of, launch_host):
    launch_host(INTERLEAVED)
    machine = machine_of("localhost:2 / small:2 / big:10")
    assert [(host.cores_from, cores(host), cpus(host).strip()) for host in machine.hosts] == [
        ("detected", "0 4", "0 1"),
        ("assumed", "0 4", "0 1"),
        ("unknown", "0 1 2 3 4 5 6 7 8 9", ""),
    ]
    assert "small: 2 processors of 4 cores, assumed to be like this host" in machine.notes[2]
    assert "big: not known, as this host has only 8 cores" in machine.notes[3]


def test_wide_ranks_on_unknown_hosts_stay_within_the_slots():
    entries = [HostEntry("a", 12), HostEntry("b", 3, counts_ranks=True)]
    hosts = build_machine(entries, MachineOptions(cores_per_rank=4)).hosts
    assert [cores(host) for host in hosts] == ["0+1+2+3 4+5+6+7 8+9+10+11"] * 2


def test_this_host_may_be_oversubscribed(machine_of, launch_host):
    launch_host("pack:1 core:2 pu:1")
    machine = machine_of("localhost slots=4")
    assert cores(machine.hosts[0]) == "0 0 1 1"
    assert "4 slots must share 2 cores" in machine.warnings[0]


@pytest.mark.parametrize("options", [{}, {"node": "2x4"}, {"ranks_per_host": 5}])
@pytest.mark.parametrize("line", ["localhost", "localhost slots=8"])
def test_a_confined_job_gets_only_its_own_cores(machine_of, launch_host, line, options):
    launch_host(INTERLEAVED, affinity={2, 3, 6, 7})
    (host,) = machine_of(line, **options).hosts
    assert (host.cores_from, cores(host), cpus(host)) == ("detected", "1 3 5 7", "2 6 3 7")


def test_a_confined_launch_host_says_nothing_of_the_others(machine_of, launch_host):
    launch_host(INTERLEAVED, affinity={2, 3, 6, 7})
    assert machine_of("n0:4").hosts[0].cores_from == "unknown"


@pytest.mark.parametrize(("node", "whole"), [(None, "assumed"), ("2x4", "stated")])
def test_no_cores_are_named_on_a_host_that_the_job_has_only_part_of(node, whole):
    entries = allocation({"SLURM_JOB_NODELIST": "a,b", "SLURM_JOB_CPUS_PER_NODE": "8,4"})
    machine = build_machine(entries, MachineOptions(node=node))
    assert [(host.cores_from, host.slots) for host in machine.hosts] == [(whole, 8), ("unknown", 4)]


def test_a_ranks_own_binding_does_not_shrink_its_host(machine_of, launch_host, monkeypatch):
    launch_host("pack:2 core:4 pu:1", affinity=[0])
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    assert machine_of("localhost slots=8", node="2x4").size == 1
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", object())
    assert machine_of("localhost slots=8", node="2x4").size == 8
