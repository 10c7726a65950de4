"""A machine from surveyed slots, and from what each host says of itself."""

import subprocess
import sys
from collections import defaultdict

import pytest

from sharedmap_mpi import InputError, Machine
from sharedmap_mpi.launchers.binding import helper_call
from sharedmap_mpi.machine.build import parts_from_survey
from sharedmap_mpi.machine.facts import describe, describe_host, memory_in, read_descriptions
from sharedmap_mpi.machine.host_files import HostFiles
from sharedmap_mpi.machine.hosts.hostfile import read_hostfile
from sharedmap_mpi.machine.network.address import Address, own_address
from sharedmap_mpi.machine.node.hwloc_xml import parse_hwloc_xml
from sharedmap_mpi.machine.node.memory import usable_memory
from sharedmap_mpi.machine.node.shapes import parse_shape
from sharedmap_mpi.machine.options import MachineOptions
from tests.machine.node.test_devices import CROSSED
from tests.rank_helper import copied_by_helper, word_of_helper

NODE = parse_shape("2x2")


def surveyed(addresses, **options):
    words = {name: describe(NODE, address) for name, address in addresses.items()}
    bindings = [(name, (0,)) for name in addresses]
    return Machine(*parts_from_survey(bindings, MachineOptions(**options), words))


def paths(machine):
    return ["/".join(host.path) for host in machine.hosts]


def nic(group, switch):
    return "02:00:00:" + (group << 11 | switch << 6 | 50).to_bytes(3, "big").hex(":")


def test_the_probe_describes_its_host_without_numpy(monkeypatch):
    monkeypatch.setenv("SLURM_TOPOLOGY_ADDR", "top.leaf.n0")
    command = [sys.executable, "-X", "importtime", "-m", "sharedmap_mpi.machine.facts"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    (word,) = done.stdout.split()
    layouts, addresses = read_descriptions({"n0": word, "cut": word[:30], "noise": "?"})
    assert (layouts["n0"].shape, addresses["n0"].slurm) == ((4, 4), "top.leaf.n0")
    assert list(layouts) == ["n0"]
    assert "numpy" not in done.stderr


def test_a_host_reads_its_address_from_local_files(tmp_path, save):
    save("02:00:00:00:30:72", "sys/class/net/hsn0/address")
    save("00:40:a6:86:7e:f9", "sys/class/net/hsn1/address")  # not set by the fabric
    save("x1000c0s0b0n0", "etc/cray/xname")
    save("i-0a1", "sys/devices/virtual/dmi/id/board_asset_tag")
    expected = ("02:00:00:00:30:72", "x1000c0s0b0n0", "", "", "i-0a1")
    assert own_address(HostFiles(tmp_path)) == copied_by_helper(tmp_path)[1] == expected


@pytest.mark.parametrize("synthetic", ["", "pack:2 core:2 pu:2(indexes=0,4,1,5,2,6,3,7)"])
def test_the_helper_describes_this_host_as_python_does(monkeypatch, synthetic):
    monkeypatch.setenv("HWLOC_SYNTHETIC", synthetic)
    monkeypatch.setenv("SLURM_TOPOLOGY_ADDR", "a&b;c=d!e|f %41.n0")
    (word,) = subprocess.check_output([*helper_call("--host"), "false"], text=True).split()
    words = {"n0": word, "cut": word[:-1], "gap": word[:40] + word[41:]}
    layouts, addresses = read_descriptions(words)
    assert list(layouts) == ["n0"]
    assert describe(layouts["n0"], addresses["n0"], memory_in(word)) == describe_host()


@pytest.mark.parametrize(
    ("cgroup", "limits", "variables", "megabytes"),
    [
        ("0::/", {}, {}, 4096),
        ("0::/", {"memory.max": 7 << 20}, {}, 7),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 9 << 20}, {}, 9),
        ("3:cpu:/a\n2:memory:/b/c", {"memory/b/memory.limit_in_bytes": 5 << 20}, {}, 5),
        ("2:memory:/b", {"memory/b/memory.limit_in_bytes": 2**63 - 4096}, {}, 4096),
        ("0::/", {}, {"SLURM_MEM_PER_NODE": "0"}, 4096),
        ("0::/", {}, {"SLURM_MEM_PER_NODE": "300"}, 300),
        ("0::/", {}, {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "8"}, 800),
    ],
)
def test_a_host_s_memory_is_the_least_of_its_limits(
    tmp_path, save, monkeypatch, cgroup, limits, variables, megabytes
):
    save("MemTotal:        4194304 kB\nMemFree:  1 kB", "proc/meminfo")
    save(cgroup, "proc/self/cgroup")
    for path, limit in limits.items():
        save(str(limit), f"sys/fs/cgroup/{path}")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    word = word_of_helper(tmp_path, variables)
    assert usable_memory(HostFiles(tmp_path)) == memory_in(word) == megabytes << 20
    assert parts_from_survey([("a", [0])], MachineOptions(), {"a": word}).hosts[0].memory > 0


def test_the_helper_leaves_an_hwloc_file_to_python():
    command = [*helper_call("--host"), "/bin/echo", "ran"]
    assert subprocess.check_output(command, env={"HWLOC_XMLFILE": "node.xml"}) == b"ran\n"


def test_frontier(data, machine_of):
    file = data / "topology/frontier-4nodes.shasta_addr.txt"
    nics = defaultdict(list)
    for words in map(str.split, file.read_text().splitlines()):
        nics[words[0]].append(words[4])
    expected = ["6/0+1", "6/2+3", "6/0+1", "6/2+3"]
    assert paths(surveyed({host: Address(" ".join(own)) for host, own in nics.items()})) == expected
    assert paths(machine_of(",".join(nics), topology=file)) == expected


def test_a_dragonfly_group_is_the_top_level_whatever_the_cabinets():
    places = {"a": (1, 0, 3001), "b": (1, 5, 3002), "c": (300, 0, 3005)}
    machine = surveyed({n: Address(nic(g, s), f"x{x}c0s1b0n0") for n, (g, s, x) in places.items()})
    assert paths(machine) == ["1/0", "1/5", "300/0"]
    assert [level.name for level in machine.levels[2:]] == ["switch", "group", "cluster"]


def test_xnames_behind_flat_names():
    machine = surveyed({f"nid00{i}": Address(xname=f"x100{i // 2}c0s{i}b0n0") for i in range(3)})
    assert paths(machine) == ["x1000", "x1000", "x1001"]


@pytest.mark.parametrize(
    ("pattern", "addresses", "expected"),
    [
        ("switch.switch.node", "top.l0.a top.l1.b.lab.example", "l0 l1"),
        ("switch.switch.switch.node", "t.s[0-1].l0.a t.s2.l1.b", "s[0-1]/l0 s2/l1"),
        ("block.node", "b1.a b2.b", "b1 b2"),
        ("ring:position.node", "r0:3.a r1:0.b", "r0 r1"),
        ("torus:x:y:z.node", "p:0:0:0.a p:3:1:0.b", "p:0,0,0+2 p:2,0,0+2"),
        ("node", "a b.lab", " "),
        ("", "top.l0.a top.l1.b", "l0 l1"),
    ],
)
def test_slurms_address(pattern, addresses, expected):
    seen = (Address(slurm=text, slurm_pattern=pattern) for text in addresses.split())
    assert paths(surveyed(dict(zip("ab", seen, strict=True)))) == expected.split(" ")


def test_a_host_that_tells_nothing_is_named_and_stays():
    machine = surveyed({"a": Address(nic(1, 0)), "b": Address(nic(2, 0)), "c": Address()})
    assert (machine.size, machine.warnings[0][:29]) == (3, "No switch is known for c from")


def test_an_instance_id_joins_a_host_to_the_topology_of_aws(save):
    entries = ",".join(f'{{"InstanceId":"i-{n}","NetworkNodes":["t","l{n}"]}}' for n in "01")
    file = save(f'{{"Instances": [{entries}]}}', "aws.json")
    machine = surveyed({"a": Address(instance="i-1"), "b": Address(instance="i-0")}, topology=file)
    assert (paths(machine), machine.warnings) == (["l1", "l0"], ())


def test_annotations_reach_hosts_that_are_listed_by_their_fast_interface(save):
    entries = read_hostfile(save("# rack=x / ash-ib / # rack=y / elm-ib"))
    parts = parts_from_survey([("elm", ()), ("ash", ())], MachineOptions(), {}, entries=entries)
    assert paths(Machine(*parts)) == ["y", "x"]


@pytest.mark.parametrize(
    ("cpus", "warning"),
    [
        ([0, 1, 2, 3, 0], "On ash, 5 ranks share the 4 cores of the stated node."),
        ([0, 6, 7], "On ash, ranks run on CPUs 6-7, which the stated node lacks."),
    ],
)
def test_a_stated_node_that_is_too_small_is_pointed_out(cpus, warning):
    parts = parts_from_survey([("ash", [cpu]) for cpu in cpus], MachineOptions(node="2x2"), {})
    assert parts.warnings == (f"{warning} Check --node.",)
    assert [slot.os_cpus for slot in parts.hosts[0].slot_table] == [(cpu,) for cpu in cpus]


def test_new_cores_lie_near_the_gpus_and_within_the_jobs_cpus():
    words = dict.fromkeys("ab", describe(parse_hwloc_xml(CROSSED, "node.xml"), Address()))
    bindings = [("a", ()), ("b", (2, 3)), ("a", ()), ("b", (6, 7))]
    machine = Machine(*parts_from_survey(bindings, MachineOptions(cores_per_rank=2), words))
    assert [machine.locate(pe)[1].os_cpus for pe in range(4)] == [(4, 5), (6, 7), (0, 1), (2, 3)]
    assert [gpu.nics for gpu in machine.hosts[0].gpus] == [("mlx5_0",), ("mlx5_0",)]
    with pytest.raises(InputError, match="2 ranks of 3 cores do not fit on b, where the job has 4"):
        parts_from_survey(bindings, MachineOptions(cores_per_rank=3), words)


def test_hosts_that_are_alike_share_their_slots():
    word = describe(parse_shape("2x50"), Address())
    bindings = [(f"n{host}", (cpu,)) for cpu in range(100) for host in range(1000)]
    parts = parts_from_survey(bindings, MachineOptions(), {name: word for name, _ in bindings})
    assert len({id(host.slot_table) for host in parts.hosts}) == 1
    assert parts.host_of.tolist() == [*range(1000)] * 100
