import contextlib
import json
import os
import pty
import re
import shlex
import subprocess

import pytest

from sharedmap_mpi.cli.main import main
from tests.cluster import BIN, OS_CPU_OF_CORE, ROOT
from tests.machine.node.test_devices import CROSSED


@pytest.fixture
def topology(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)

    def run(*args):
        status = main(["topology", *map(str, args)])
        return status, *capsys.readouterr()

    return run


def test_tree(topology):
    status, tree, notes = topology("hostfiles/ragged-islands.hostfile")
    assert status == 0
    assert tree.splitlines() == [
        "cluster  7 hosts, 120 slots",
        "├── island i0  4 hosts, 64 slots",
        "│   ├── rack r0  3 hosts, 48 slots",
        "│   │   └── n[01-03]  each 16 slots on cores 0-15 in 2 processors",
        "│   └── rack r1  1 host, 16 slots",
        "│       └── n07  16 slots on cores 0-15 in 2 processors",
        "└── island i1  3 hosts, 56 slots",
        "    └── rack r4  3 hosts, 56 slots",
        "        ├── n21  16 slots on cores 0-15 in 2 processors",
        "        ├── n22  8 slots on cores 0-3,8-11 in 2 processors",
        "        └── fat1  32 slots on cores 0-31 in 4 processors",
        "",
        "Distance inside each: processor 1, node 10, rack 100, island 200, cluster 400",
    ]
    assert "Above the hosts: 2 islands, 3 racks, from the hostfile." in notes


def test_tree_of_a_hierarchy(topology):
    assert topology("--hierarchy", "4:8:6")[1].splitlines()[:3] == [
        "1 cluster  192 cores",
        "└── 6 nodes  32 cores each",
        "    └── 8 processors  4 cores each",
    ]


def test_json(topology, save):
    hosts = save("a:2 / # island=i0 rack=r1 / b:4 / # island=i1 / c:1")
    facts = json.loads(topology(hosts, "--json")[1])
    assert facts["hosts"] == [
        {"name": "a", "slots": 2, "path": [], "cores_from": "assumed"},
        {"name": "b", "slots": 4, "path": ["i0", "r1"], "cores_from": "assumed"},
        {"name": "c", "slots": 1, "path": ["i1"], "cores_from": "assumed"},
    ]
    assert facts["levels"][1] == {"name": "node", "distance": 10, "groups": 3}
    assert (facts["pes"], len(facts["warnings"])) == (7, 1)


def test_hosts_come_from_the_flag_the_allocation_or_this_host(topology, monkeypatch):
    def hosts(*args):
        return [(h["name"], h["slots"]) for h in json.loads(topology("--json", *args)[1])["hosts"]]

    assert hosts() == [(os.uname().nodename, 8)]
    monkeypatch.setenv("LSB_MCPU_HOSTS", "a 3 b 5")
    assert hosts() == [("a", 3), ("b", 5)]
    assert hosts("--host", "c:2") == [("c", 2)]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("gone", "gone: cannot read it"),
        ("hostfiles/two-racks.hostfile --host a", "both a hostfile and --host"),
        ("--hierarchy 2:2 --node 2x4", "--hierarchy describes the whole machine"),
        ("hostfiles/two-racks.hostfile --distance 1:10", "processor, node, rack, cluster"),
    ],
)
def test_bad_usage_gets_one_line(topology, args, message):
    status, output, errors = topology(*args.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("name", "first_line"),
    [
        ("two-racks.hostfile", "cluster  8 hosts, 64 slots"),
        ("named-racks.machinefile", "cluster  4 hosts, 32 slots"),
        ("flat-names.hostfile", "cluster  5 hosts, 40 slots"),
    ],
)
def test_example_hostfiles_work_as_they_say(topology, name, first_line):
    arguments = re.search("sharedmap topology (.*)", (ROOT / "hostfiles" / name).read_text())[1]
    _, tree, notes = topology(*shlex.split(arguments))
    assert tree.splitlines()[0] == first_line
    assert "racks, from" in notes
    assert "warning" not in notes


def on_a_terminal(*args, **env):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **env}
    subprocess.run([BIN / "sharedmap", "topology", *args], stdout=theirs, env=environment)
    os.close(theirs)
    output = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while chunk := terminal.read(4096):
            output += chunk
    return output.decode()


def test_names_stay_text_in_colour_and_without(save):
    hosts = save("# rack=[red]\x1b[2J / n[0-1]")
    coloured = on_a_terminal(hosts)
    assert "\x1b[1mrack [red]\\x1b[2J\x1b[0m" in coloured
    plain = on_a_terminal(hosts, NO_COLOR="1", PYTHONIOENCODING="ascii")
    assert "`-- rack [red]\\x1b[2J  2 hosts" in plain
    assert "\x1b" not in plain


def test_the_fake_cluster_under_slurm(bed):
    bed.start_slurm()
    done = bed.run("salloc", "-N", 4, "--exclusive", BIN / "sharedmap", "topology", "--json")
    assert json.loads(done.stdout)["hosts"] == [
        {"name": f"n{i}", "slots": 8, "path": [f"r{i // 2}"], "cores_from": "assumed"}
        for i in range(4)
    ]


def test_a_confined_job_in_the_fake_cluster(bed):
    done = bed.run("taskset", "-c", "2,3,6,7", BIN / "sharedmap", "topology")
    cores = ",".join(map(str, sorted(map(OS_CPU_OF_CORE.index, (2, 3, 6, 7)))))
    assert f"head  4 slots on cores {cores} in 2 processors" in done.stdout


def test_gpus_and_nics_are_shown(topology, save):
    words = ("--host", "n[0-1]", "--node", save(CROSSED, "node.xml"))
    tree = topology(*words)[1]
    assert "GPU 0  near CPUs 4-7, NIC mlx5_0\n" in tree
    assert "NIC mlx5_0  near CPUs 4-7\n" in tree
    host = json.loads(topology(*words, "--json")[1])["hosts"][0]
    assert host["gpus"][1] == {"number": 1, "cpus": [0, 1, 2, 3], "nics": ["mlx5_0"]}
    assert host["nics"] == [{"name": "mlx5_0", "cpus": [4, 5, 6, 7]}]
