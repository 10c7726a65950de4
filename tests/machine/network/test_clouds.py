"""Saved cloud topology, in the forms that the clouds document."""

import json
from collections import Counter

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.network.saved import read_topology

# Three hosts: two under one leaf, and one under another spine.
PLACES = [("s0", "l0"), ("s0", "l0"), ("s1", "l1")]
PATHS = ["s0/l0", "s0/l0", "s1/l1"]
AWS = {
    "Instances": [
        {"InstanceId": f"i-0a{n}", "AvailabilityZone": "z", "NetworkNodes": ["top", *place]}
        | {"CapacityBlockId": "null"}
        for n, place in enumerate(PLACES)
    ]
}
AWS_NAMES = {
    "Reservations": [
        {
            "Instances": [
                {
                    "InstanceId": f"i-0a{n}",
                    "PrivateIpAddress": f"192.0.2.{n}",
                    "PrivateDnsName": f"ip-192-0-2-{n}.example",
                }
            ]
        }
        for n in range(3)
    ]
}
SLURM_NODES = {"nodes": [{"name": f"n{n}", "address": f"192.0.2.{n}"} for n in range(3)]}
GOOGLE = [
    {"name": f"n{n}", "zone": "p/zones/z", "resourceStatus": {"physicalHost": f"/{s}/{leaf}/h{n}"}}
    for n, (s, leaf) in enumerate(PLACES)
]
ORACLE = [
    {"customerHPCIslandId": "i", "customerNetworkBlock": s, "customerLocalBlock": leaf}
    for s, leaf in PLACES
]
ORACLE_LINES = "".join(f"n{n}: {json.dumps(one)}\n" for n, one in enumerate(ORACLE))
TOPOGRAPH = {
    "instances": [{"id": f"n{n}", "network_layers": p[::-1]} for n, p in enumerate(PLACES)]
}


def nodes(*keys, places=PLACES):
    items = [
        {
            "kind": "Node",
            "metadata": {"name": f"n{n}", "labels": dict(zip(keys, place, strict=False))},
            "spec": {"providerID": f"aws:///z/i-0a{n}"},
        }
        for n, place in enumerate(places)
    ]
    return {"kind": "List", "items": items, "metadata": {"resourceVersion": ""}}


def pods(namespace="ml", order=(0, 1, 2)):
    items = [
        {
            "kind": "Pod",
            "metadata": {"name": f"w-{n}", "namespace": namespace},
            "spec": {"nodeName": f"n{node}", "hostname": f"w-{n}", "subdomain": "job"},
        }
        for n, node in enumerate(order)
    ]
    return {"kind": "List", "items": items}


def labelled(prefix, *levels):
    return nodes(*(prefix + level for level in levels))


KUBERNETES = labelled("topology.k8s.aws/network-node-layer-", "2", "3")


@pytest.fixture
def load(machine_of, save):
    def machine(hosts, *contents, **options):
        texts = (c if isinstance(c, str) else json.dumps(c, indent=2) for c in contents)
        files = [save(text.encode(), f"saved{i}") for i, text in enumerate(texts)]
        return machine_of(hosts, topology=files, node="1", **options)

    return machine


def paths(machine):
    return ["/".join(host.path) for host in machine.hosts]


def mixed_lines(answers):
    rows = zip(*(json.dumps(answer, indent=1).split("\n") for answer in answers), strict=True)
    return "".join(f"n{n}: {line}\n" for row in rows for n, line in enumerate(row))


@pytest.mark.parametrize(
    ("hosts", "contents"),
    [
        ("i-0a[0-2]", [AWS]),
        ("i-0a[0-2]", [AWS["Instances"]]),
        ("i-0a[0-2]", ["$ aws ec2 describe-instance-topology\n" + json.dumps(AWS)]),
        ("i-0a[0-2]", [f"```json\n{json.dumps(AWS)}\n```\n"]),
        ("n[0-2]", [AWS, AWS_NAMES, SLURM_NODES, "n0: i-0a0\n"]),
        ("ip-192-0-2-[0-2]", [AWS, AWS_NAMES]),
        ("192.0.2.[0-2]", [AWS_NAMES, AWS]),
        ("n[0-2]", [SLURM_NODES, AWS, AWS_NAMES]),
        ("n[0-2]", [AWS, "".join(f"NodeName=n{n} A=b\n  InstanceId=i-0a{n} \n" for n in "012")]),
        ("n[0-2]", [AWS, "n0: i-0a0\nn1: i-0a1\nn2: i-0a2\n"]),
        ("n[0-2].c.project.internal", [GOOGLE]),
        ("n[0-2]", [{"items": {"zones/z": {"instances": GOOGLE}, "zones/y": {"warning": {}}}}]),
        ("n[0-2]", [ORACLE_LINES + "pdsh@head: n3: ssh exited with exit code 255\n"]),
        ("n[0-2]", [mixed_lines([{"id": 1, "rdmaTopologyData": one} for one in ORACLE])]),
        ("n[0-2]", [TOPOGRAPH]),
        ("n[0-2]", [KUBERNETES]),
        ("n[0-2]", [labelled("cloud.google.com/gce-topology-", "block", "subblock")]),
        ("n[0-2]", [labelled("oci.oraclecloud.com/rdma.", "network_block_id", "local_block_id")]),
        ("n[0-2]", [labelled("network.topology.nvidia.com/", "spine", "leaf")]),
        ("n[0-2]", [labelled("network.topology.nvidia.com/", "spine", "block")]),
        ("n[0-2]", [labelled("fabric.topograph.run/tier-", "1", "0")]),
        ("w-[0-2].job.ml.svc", [KUBERNETES, pods()]),
        ("w-[0-2].job.ml.svc", [KUBERNETES, pods("other", (2, 1, 0)), pods()]),
        ("w-[0-2]", [pods(), nodes(), AWS]),
    ],
)
def test_each_form(load, hosts, contents):
    machine = load(hosts, *contents)
    assert (paths(machine), machine.warnings) == (PATHS, ())
    assert [level.name for level in machine.levels[2:]] == ["rack", "island", "cluster"]


def test_groups_go_by_their_whole_path_and_may_lack_levels(load):
    layers = [["t", "a", "x"], ["t", "b", "x"], ["t", "b", "x", "y"], ["t", "b"]]
    entries = [{"InstanceId": f"i-{n}", "NetworkNodes": own} for n, own in enumerate(layers)]
    machine = load("i-[0-3]", {"Instances": entries})
    assert machine.groups[2:-1].tolist() == [[0, 1, 2, 3], [0, 1, 1, 2], [0, 1, 1, 1]]


def test_virtual_hosts_on_one_server_are_nearest(load):
    twin = {**GOOGLE[0], "name": "n3"}
    machine = load("n[0-3]", [*GOOGLE, twin])
    assert (machine.levels[2].name, machine.groups[2].tolist()) == ("chassis", [0, 1, 2, 0])


def test_an_nvlink_domain_is_a_level_and_is_never_split(load):
    places = [("l0", "c.1"), ("l0", "c.1"), ("l1", "c.1"), ("l1", "c.2"), ("l1",), ("l1",)]
    saved = nodes("network.topology.nvidia.com/leaf", "nvidia.com/gpu.clique", places=places)
    machine = load("n[0-5]", saved)
    assert machine.groups[2:-1].tolist() == [[0, 0, 0, 1, 2, 3], [0, 0, 0, 1, 1, 1]]
    distances = {level.name: level.distance for level in machine.levels[1:]}
    assert distances == {"node": 10, "nvlink": 20, "rack": 100, "cluster": 200}
    assert load("n[0-5]", saved, distance="nvlink=12").levels[2].distance == 12


def test_blocks_beside_switches_are_nvlink_domains(load):
    blocks = "BlockName=a Nodes=n0\nBlockName=b Nodes=n[1-2]\n"
    machine = load("n[0-2]", blocks, "SwitchName=s Nodes=n[0-2]\n")
    assert (paths(machine), machine.levels[2].name) == (["s/a", "s/b", "s/b"], "nvlink")
    assert load("n[0-2]", blocks).levels[2].name == "rack"
    assert load("n[0-2]", "BlockName=a Nodes=n[0-17]\n").levels[2].name == "nvlink"


def test_files_for_different_hosts_lie_side_by_side(load):
    machine = load("n[0-2],m[0-1]", TOPOGRAPH, "SwitchName=l0 Nodes=m[0-1]\n")
    assert machine.groups[2:-1].tolist() == [[0, 0, 1, 2, 2], [0, 0, 1, 2, 2], [0, 0, 0, 1, 1]]


def test_the_nvl_blocks(data, machine_of):
    hosts = ",".join(f"srv{row}{rack}0[1-8]" for row in range(1, 7) for rack in (1, 2))
    machine = machine_of(hosts, topology=data / "topology/topograph-nvl.topology.conf", node="1")
    assert (machine.groups[2:-1].max(axis=1) + 1).tolist() == [12, 6, 3]
    assert (machine.levels[2].name, machine.levels[2].distance) == ("nvlink", 20)
    assert all(host.path[-1] == f"rack{host.name[3:5]}" for host in machine.hosts)


def test_the_eight_rail_groups(data, machine_of):
    file = data / "topology/topograph-dgx.ibnetdiscover.txt"
    (fabric,) = read_topology([str(file)]).fabrics.values()
    leaves = {h: frozenset(own) for h, own in fabric.switches_of_hosts().items() if "-dgx-" in h}
    machine = machine_of(",".join(leaves), topology=file, node="1")
    sizes = Counter(host.path for host in machine.hosts).values()
    assert (len(sizes), min(sizes), max(sizes)) == (8, 10, 18)
    assert len({(host.path, leaves[host.name]) for host in machine.hosts}) == 8


def test_a_host_that_has_lost_its_first_rail_stays_in_its_group(load):
    rails = "SwitchName=a Nodes=n[1-3]\nSwitchName=b Nodes=n[0-3]\nSwitchName=c Nodes=n[4-7]\n"
    assert paths(load("n[0-1],n4", rails)) == ["a", "a", "c"]


def test_the_example_of_aws_has_more_pages(data, machine_of):
    file = data / "topology/aws-cli-example.derived.json"
    machine = machine_of(
        "i-1111111111example,i-2222222222example,i-3333333333example,i-5", topology=file
    )
    assert machine.groups[2, ::8].tolist() == [0, 0, 1, 2]
    assert "more pages follow" in machine.warnings[0]
    assert machine.warnings[1].startswith("No rack is known for i-5 from")


@pytest.mark.parametrize(
    ("hosts", "whole", "key", "token"),
    [
        ("i-0a[0-2]", AWS, "Instances", {"NextToken": "x"}),
        ("n[0-2]", {"items": GOOGLE}, "items", {"nextPageToken": "x"}),
        ("n[0-2]", KUBERNETES, "items", {"metadata": {"continue": "x"}}),
    ],
)
def test_pages(load, hosts, whole, key, token):
    first, last = {**whole, key: whole[key][:2], **token}, {**whole, key: whole[key][2:]}
    partial = load(hosts, first)
    assert partial.size == 3
    assert "more pages follow" in partial.warnings[0]
    assert f"No rack is known for {partial.hosts[2].name} from" in partial.warnings[1]
    for pages in ([first, last], [json.dumps(first) + json.dumps(last)]):
        machine = load(hosts, *pages)
        assert (paths(machine), machine.warnings) == (PATHS, ())


@pytest.mark.parametrize(
    ("hosts", "contents", "warning"),
    [
        ("n[0-2]", [AWS], "lacks n0, n1, n2. AWS's topology has no host names"),
        ("w-[0-2]", [KUBERNETES], "lacks w-0, w-1, w-2. If the hosts are pods"),
        ("w-[0-2]", [pods()], "lacks w-0, w-1, w-2. Pods need their nodes"),
        (
            "w-[0-2]",
            [KUBERNETES, pods(), pods("b", (2, 1, 0))],
            "several hosts for each of w-0, w-2",
        ),
        ("n[0-2],m0", [[*GOOGLE, {"name": "m0", "zone": "z"}]], "Only the zone is known for m0."),
        (
            "n[0-3]",
            [TOPOGRAPH, "BlockName=b Nodes=n0\nBlockName=c Nodes=n3"],
            "rack is known for n3",
        ),
        ("n[0-99]", [TOPOGRAPH], "No rack is known for n[3-99] from"),
        ("n[0-2]", [{"Instances": []}], "lacks n0, n1, n2."),
    ],
)
def test_hosts_that_the_files_lack_are_named_and_stay(load, machine_of, hosts, contents, warning):
    machine = load(hosts, *contents)
    assert warning in machine.warnings[0]
    assert [host.name for host in machine.hosts] == [h.name for h in machine_of(hosts).hosts]


@pytest.mark.parametrize("text", [json.dumps(TOPOGRAPH), json.dumps(GOOGLE), ORACLE_LINES])
def test_a_file_cut_anywhere_names_what_it_lacks(load, text):
    for end in range(0, len(text) - 1, 3):
        try:
            machine = load("n[0-2]", text[:end])
            said = " ".join(machine.warnings)
            assert machine.size == 3
        except InputError as error:
            said = str(error)
        assert "n2" in said, text[:end]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{\n"Instances": [', "line 2: this JSON is cut off"),
        ('{"Instances": [}]}', "line 1: this JSON is damaged"),
        ('{"Instances": [{},\n]}', "line 1: JSON allows no comma after the last item"),
        ("\n", "it is empty"),
        ({"colour": "red"}, "describes no hosts in a form that is known"),
        (ORACLE[0], "Put 'HOST: ' before each"),
        ("[" * 100_000, "nests too deep"),
        ([{"InstanceId": "i-1", "NetworkNodes": ["x"] * 65}], "more than 64 levels"),
        ([{"InstanceId": 7}], "InstanceId is not text"),
        ("apiVersion: v1\nitems: []", "read as JSON, not YAML"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files(load, content, message):
    with pytest.raises(InputError, match=f"{message}.* racks of n0, n1"):
        load("n[0-1]", content)
