from collections import Counter

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine, Traffic, place
from sharedmap_mpi.machine.network.probe_file import format_probe_file
from sharedmap_mpi.machine.network.saved import read_topology
from tests.cluster import ROOT


@pytest.fixture
def paths_in(machine_of, save):
    """Each host's path, written as "island/rack"."""

    def find(topology, hosts):
        file = save(topology, "switches") if isinstance(topology, str | bytes) else topology
        return ["/".join(host.path) for host in machine_of(hosts, topology=file).hosts]

    return find


LEAVES = "".join(f"SwitchName=l{i} Nodes=n{i}\n" for i in range(4))


@pytest.mark.parametrize(
    ("upper", "expected"),
    [
        ("", "l0 l1 l2 l3"),
        ("SwitchName=top Switches=l[0-3]", "l0 l1 l2 l3"),
        ("SwitchName=a Switches=l[0-3] / SwitchName=b Switches=l[0-3]", "l0 l1 l2 l3"),
        ("SwitchName=a Switches=l[0-1] / SwitchName=b Switches=l[2-3]", "a/l0 a/l1 b/l2 b/l3"),
        (
            "SwitchName=a1 Switches=l0,l1 / SwitchName=a2 Switches=l0,l1 / "
            "SwitchName=b1 Switches=l2,l3 / SwitchName=b2 Switches=l2,l3 / "
            "SwitchName=c1 Switches=a1,b1 / SwitchName=c2 Switches=a2,b2",
            "a1/l0 a1/l1 b1/l2 b1/l3",
        ),
        ("SwitchName=a Switches=l[0-1],b / SwitchName=b Switches=l[2-3],a", "a/l0 a/l1 b/l2 b/l3"),
        ("SwitchName=a Switches=l[0-2] / SwitchName=top Switches=a,l3", "a/l0 a/l1 a/l2 l3/l3"),
        ("SwitchName=a Switches=a,l[0-3]", "l0 l1 l2 l3"),
    ],
    ids=["leaves", "tree", "spines", "no root", "fat tree", "cycle", "uneven", "loop"],
)
def test_fabrics_reduce_to_trees(paths_in, upper, expected):
    assert paths_in(LEAVES + upper, "n[0-3]") == expected.split()


SCONTROL = """\
SwitchName=top Level=2 LinkSpeed=1 Nodes=n[0-3] Switches=a,b
SwitchName=a Level=1 LinkSpeed=1 Nodes=n[0-2] Switches=l0,l1
SwitchName=b Level=1 LinkSpeed=1 Nodes=n3 Switches=l2
SwitchName=l0 Level=0 LinkSpeed=1 Nodes=n[0-1]
SwitchName=l1 Level=0 LinkSpeed=1 Nodes=n2
SwitchName=l2 Level=0 LinkSpeed=1 Nodes=n3
"""


@pytest.mark.parametrize(
    "content",
    [
        SCONTROL.encode(),
        SCONTROL.encode("utf-8-sig"),
        SCONTROL.encode("utf-16"),
        SCONTROL.replace("\n", "\r\n").encode(),
        SCONTROL.replace(" ", "\t").encode(),
        SCONTROL.replace(" ", ";").encode(),
        SCONTROL.lower().encode(),
        SCONTROL.replace("=", " = ").replace(",", ", ").encode(),
        SCONTROL.replace("\n", " # checked\n\n").encode(),
        SCONTROL.replace(" Nodes", " \\\n  Nodes").encode(),
        f"$ scontrol show topology\n{SCONTROL}".encode(),
    ],
    ids=range(11),
)
def test_scontrol_output_as_people_save_it(paths_in, content):
    assert paths_in(content, "n[0-3]") == ["a/l0", "a/l0", "a/l1", "b/l2"]


def test_blocks_agree_in_all_three_forms(paths_in):
    conf = "".join(f"BlockName=b{i} Nodes=n{i}\n" for i in range(3))
    blocks = ", ".join(f"{{block: b{i}, nodes: n{i}}}" for i in range(3))
    yaml = f"- topology: t\n  block:\n    block_sizes: [1, 2]\n    blocks: [{blocks}]"
    expected = ["b0..b1/b0", "b0..b1/b1", "b2/b2"]
    assert paths_in(conf + "BlockSizes=1,2", "n[0-2]") == paths_in(yaml, "n[0-2]") == expected
    shown = conf + "AggregatedBlock=b[0-1] BlockIndex=3 Nodes=n[0-1] BlockSize=2"
    assert paths_in(shown, "n[0-2]") == ["b[0-1]/b0", "b[0-1]/b1", "b2/b2"]


def test_yaml_takes_the_default_topology(paths_in):
    yaml = (
        "- topology: first\n  flat: true\n"
        "- cluster_default: true\n  topology: second\n  ring:\n    rings:\n"
        "      - ring: x\n        nodes: n[0-1]\n      - ring: y\n        nodes: n2\n"
    )
    assert paths_in(yaml, "n[0-2]") == ["x", "x", "y"]


def ibnetdiscover(cables):
    """The output for a fabric in which names that start with n are hosts."""
    lines = ["#", "# Topology file: generated on a Monday", "#"]
    names = list(dict.fromkeys(name for cable in cables for name in cable))

    def node(name):
        kind, text = ("H", f"{name} mlx5_0") if name[0] == "n" else ("S", f"MF0;{name}:MQM8700/U1")
        return f'"{kind}-{names.index(name):016x}"', f'# "{text}" lid 4'

    for name in names:
        kind = "Ca\t1" if name[0] == "n" else "Switch\t40"
        lines += ["", "vendid=0x2c9", "{} {}\t\t{}".format(kind, *node(name))]
        peers = [a if b == name else b for a, b in cables if name in (a, b)]
        lines += ["[{}]\t{}[1]\t\t{} 4xHDR".format(i, *node(p)) for i, p in enumerate(peers, 1)]
    return "\n".join(lines)


def test_ibnetdiscover_with_storage_on_a_spine(paths_in):
    cables = (
        "n0-l0 n1-l0 n2-l1 n3-l2 n4-l3 n5-l3 l0-a1 l0-a2 l1-a1 l1-a2 l2-b1 l2-b2 l3-b1 l3-b2 "
        "a1-c1 b1-c1 a2-c2 b2-c2 nfs-a1"
    )
    text = ibnetdiscover([cable.split("-") for cable in cables.split()])
    assert paths_in(text, "n[0-5]") == ["a1/l0", "a1/l0", "a1/l1", "b1/l2", "b1/l3", "b1/l3"]


def test_short_and_long_names_match_when_only_one_fits(machine_of, paths_in, save):
    switches = save("SwitchName=a Nodes=ash / SwitchName=b Nodes=ELM.lab.example", "conf")
    machine = machine_of("ash.lab.example slots=2 / elm slots=2", topology=switches)
    found = [(host.name, host.path) for host in machine.hosts]
    assert found == [("ash.lab.example", ("a",)), ("elm", ("b",))]
    with pytest.raises(InputError, match=r"w could be any of w\.r1\.example, w\.r2\.example"):
        paths_in("SwitchName=a Nodes=w.r[1-2].example", "w")
    with pytest.raises(InputError, match=r"w could be any of w\.r1\.example, w\.r2\.example"):
        paths_in("SwitchName=a Nodes=w", "w.r[1-2].example")
    assert paths_in("SwitchName=a Nodes=192.0.2.7,192", "192.0.2.[7-8]") == ["a", ""]


def test_hosts_that_the_file_lacks_are_named_and_share_a_rack(machine_of, save):
    machine = machine_of("n0:1 / x:1 / n1:1 / y:1", topology=save(LEAVES, "conf"))
    assert machine.groups[2].tolist() == [0, 1, 2, 1]
    assert machine.warnings[0].startswith("No rack is known for x, y from ")


def test_order_of_trust(machine_of, save):
    switches = save("SwitchName=s Nodes=r1n1", "conf")
    annotated = machine_of("# rack=mine / r1n1", topology=switches)
    assert annotated.hosts[0].path == ("mine",)
    assert annotated.warnings == (f"{switches} is not used, as the hostfile names the groups.",)
    assert machine_of("r1n1", topology=switches).hosts[0].path == ("s",)
    elsewhere = machine_of("r2n1", topology=switches)
    assert elsewhere.hosts[0].path == ("r2",)
    assert elsewhere.warnings == (f"{switches} is not used, as it lacks r2n1.",)
    with pytest.raises(InputError, match="cannot read it"):
        machine_of("# rack=mine / r1n1", topology=switches.with_name("gone"))


def test_slurm_is_asked_only_inside_a_job_and_never_fails_it(machine_of, program, monkeypatch):
    program("scontrol", SCONTROL)
    assert machine_of("n0 / n3").hosts[1].path == ()
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert machine_of("n0 / n3").hosts[1].path == ("b", "l2")
    program("scontrol", SCONTROL, status=1)
    assert machine_of("n0 / n3").hosts[1].path == ()
    program("scontrol", "Torus=t Nodes=n[0-3]")
    assert machine_of("n0 / n3").warnings[0].startswith("Slurm's switches are not used")


@pytest.mark.parametrize(
    ("paths", "distances", "expected"),
    [
        ({"a": (), "b": ()}, [70], {"rack": 70, "cluster": 140}),
        ({"a": (0,), "b": (1,), "c": (0,)}, [100, 340.5], {"rack": 100, "cluster": 340.5}),
        (
            {"a": (0, 0), "b": (1, 0), "c": (0, 1)},
            [5, 150, 900],
            {"rack": 10, "island": 150, "cluster": 900},
        ),
    ],
)
def test_probe_files_bring_their_distances(machine_of, save, paths, distances, expected):
    file = save(format_probe_file(paths, distances, ["two\nlines"]), "probe")
    machine = machine_of(",".join(paths), topology=file)
    assert {level.name: level.distance for level in machine.levels[2:]} == expected
    assert len({host.path for host in machine.hosts}) == len(set(paths.values()))
    assert machine_of("a", topology=file, distance="rack=33").levels[2].distance == 33


def test_a_stored_probe_file_of_version_1_opens_whole(machine_of):
    machine = machine_of("a,b,c", topology=ROOT / "tests/machine/network/stored/probe-v1.topo")
    assert [host.path for host in machine.hosts] == [("rack0",), ("rack1",), ("rack0",)]
    assert [level.distance for level in machine.levels[2:]] == [100, 340]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n0 / n1", "it puts no host under a switch"),
        ("n0 slots=4", "line 1: 'n0' is not understood"),
        (LEAVES + "SwitchName=x Node=n9", "line 5: 'Node=n9' is not understood"),
        (LEAVES + "SwitchNa", "line 5: 'SwitchNa' is not understood"),
        (LEAVES + "SwitchName=l0 Nodes=n9", "line 5: 'l0' is defined twice"),
        ("Nodes=n0", "line 1: the line names no switch"),
        ("Include more.conf", "line 1: Include is not followed"),
        ("SwitchName=s Nodes=n[1-2", "line 1: the brackets"),
        ("SwitchName=s Nodes=n[1-99999999999]", "line 1: more than 1,000,000 hosts"),
        ("BlockName=b Nodes=n0 / BlockSizes=0", "line 2: the block sizes"),
        (
            LEAVES + "".join(f"SwitchName=l{i + 1} Switches=l{i}\n" for i in range(3, 99)),
            "nest deeper than 64",
        ),
        ("<topology/>", "this is XML, not a switch file"),
        ("- topology: t\n  mesh: true", "its topology 't' is not a tree"),
        ("- topology: t\n  tree: 5", "not laid out as a topology.yaml"),
        ("- topology: t\n  tree: [", "not valid YAML"),
        ("- topology: &a [x, x]\n  tree: [*a, *a]", "line 2: YAML aliases"),
        ("- topology: " + "[" * 70 + "]" * 70, "more than 64 levels"),
        ('Switch 24 "S-1" # "cut off"', "it shows no named host on a switch"),
        ("# sharedmap-probe 2\n" + LEAVES, "version '2', and this sharedmap reads version 1"),
        ("# sharedmap-probe 1 / # distances: 1 nan\n" + LEAVES, "line 2: the distance 'nan'"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_files(paths_in, text, message):
    with pytest.raises(InputError) as error:
        paths_in(text, "n0")
    assert message in str(error.value)


# The hosts, the groups on each level (innermost first), and one host with its path.
REAL_FILES = {
    "circe.topology.conf": (79, [5], "circe-n051", "s2"),
    "nurion.derived.topology.conf": (8305, [262, 18], "node8305", "L101/sw_r06u40"),
    "slurm-block.topology.conf": (32, [8, 4, 2], "node21", "b5..b8/b5..b6/b6"),
    "slurm-man.topology.yaml": (4, [2], "node03", "s2"),
    "slurm-test1.topology.conf": (10000, [500, 26, 2], "peta19999", "im1/grp35/leaf599"),
    "slurm-test6.topology.conf": (40, [5, 3], "node33", "leafC/leafC"),
    "spartan-physical.scontrol.txt": (87, [4], "spartan-bm040", "le-266-r19-1-res"),
    "tara.topology.conf": (10, [4], "tara-dgx1-002", "s3"),
    "x5-infiniband.topology.conf": (89, [6], "r815lin110", "S-0002c902004827b0"),
}


@pytest.mark.parametrize("name", REAL_FILES)
def test_real_files(data, machine_of, name):
    hosts, groups, example, path = REAL_FILES[name]
    file = data / "topology" / name
    (fabric,) = read_topology([str(file)]).fabrics.values()
    machine = machine_of(",".join(fabric.switches_of_hosts()), topology=file, node="1")
    assert (machine.size, machine.warnings) == (hosts, ())
    assert (machine.groups[2:-1].max(axis=1) + 1).tolist() == groups
    assert ["/".join(host.path) for host in machine.hosts if host.name == example] == [path]


@pytest.mark.parametrize(
    ("job", "switches", "groups", "fullest"), [(8430966, 19, 4, 9), (8430967, 12, 5, 15)]
)
def test_real_allocations_take_a_grid(data, job, switches, groups, fullest):
    machine = Machine.from_hostfile(
        data / f"hostfiles/nurion-job{job}.derived.nodefile",
        topology=data / "topology/nurion.derived.topology.conf",
    )
    hosts_under = Counter(host.path for host in machine.hosts)
    assert (len(hosts_under), max(hosts_under.values())) == (switches, fullest)
    assert len({group for group, _ in hosts_under}) == groups
    placement = place(Traffic.grid((16, 16, 16)), machine, preset="fast", threads=1)
    assert np.bincount(machine.host_of[placement.pe]).tolist() == [64] * 64
    assert len(set(placement.pe.tolist())) == 4096
    assert placement.cost < placement.default_cost


@pytest.mark.parametrize(
    ("hosts", "known"),
    [
        ("ash-ib,elm-ib", "ash,elm"),
        ("ash,elm", "ash-ib0,elm-ib0"),
        ("ash-opa.lab.example,elm_ib", "ash.lab.example,ELM"),
        ("ib-ash,elm.ib.example", "ash-eth,elm.example"),
        ("n1ib,n2-hsn0", "n1,n2"),
    ],
)
def test_a_host_is_found_under_the_name_of_another_interface(machine_of, save, hosts, known):
    first, second = known.split(",")
    switches = save(f"SwitchName=a Nodes={first} / SwitchName=b Nodes={second}", "conf")
    machine = machine_of(hosts, topology=switches)
    assert ([host.path for host in machine.hosts], machine.warnings) == ([("a",), ("b",)], ())
    assert f"matched: {hosts.split(',')[0]} for {first}, " in machine.notes[-2]


@pytest.mark.parametrize(
    ("host", "known"),
    [("ash-ib", "ash-eth,ash-opa"), ("ash-2", "ash"), ("ash.a.example", "ash.b.example")],
)
def test_other_likenesses_are_no_match(paths_in, host, known):
    assert paths_in(f"SwitchName=a Nodes=oak,{known}", f"oak,{host}") == ["a", ""]
