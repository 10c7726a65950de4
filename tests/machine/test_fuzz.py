"""Damaged input gives a sound machine or an `InputError`, and nothing else.

Set SHAREDMAP_FUZZ_ROUNDS for a longer run.
"""

import contextlib
import io
import json
import os
import random

import numpy as np
import pytest

from sharedmap_mpi import InputError, Machine
from sharedmap_mpi.machine.hosts.hostfile import parse_host_list
from sharedmap_mpi.machine.hosts.scheduler import allocation
from sharedmap_mpi.machine.model import build_machine
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.report.tree import print_tree
from tests.machine.network import test_clouds as clouds
from tests.machine.network.test_slurm import TORUS, YAML
from tests.machine.node.test_devices import CROSSED

ROUNDS = int(os.environ.get("SHAREDMAP_FUZZ_ROUNDS", 300))
PIECES = (
    *"[],-=:#@*^;.\"'\\<>&{}()/ \t\n019x\x1b\x85é²\u0663",
    *("99999999999", "slots=", "rack=", "node=", "0x", "::", "n0", "a", "1e999", "9" * 5000),
    *("null", "[]", "{}", '"\\ud800"', "true"),
)
CORES = "".join(
    f'<object type="Core"><object type="PU" os_index="{cpu}"/></object>' for cpu in range(4)
)
SAMPLES = {
    "hostfile": (
        "# island=i0 rack=r1 node=2x2x2\nann@n[08-09] slots=2 max_slots=4\n# rack=r2\n"
        "a.example:3\n[2001:db8::1]:2\nb*2\nc\nc\nd 2 q@d x # chassis=c\n^n09\n"
    ),
    "conf": (
        "# sharedmap-probe 1\n# distances: 90 150 300\nSwitchName=a Nodes=n[0-1]\n"
        "SwitchName=b Nodes=n2,n3\nSwitchName=c Switches=a,d\nSwitchName=d Switches=b\n"
    ),
    "blocks": "BlockName=a Nodes=n0\nBlockName=b Nodes=n1\nBlockName=c Nodes=n2\nBlockSizes=1,2\n",
    "yaml": (
        "- topology: t\n  cluster_default: true\n  tree:\n    switches:\n"
        "      - switch: a\n        nodes: n[0-3]\n      - {switch: b, children: a}\n"
    ),
    "ibnetdiscover": (
        'Switch 8 "S-1" # "a"\n[1] "H-1"[1] # "n0 x"\n[2] "S-2"[1] # "b"\n\n'
        'Switch 8 "S-2" # "b"\n[1] "S-1"[2]\n[2] "H-2"[1]\n\nCa 1 "H-2" # "n1 x"\n'
    ),
    "xml": (
        '<topology version="2.0"><object type="Machine" allowed_cpuset="0xf...f,0x0000000e">'
        f'<object type="NUMANode" cpuset="0x1,,0x3"/>{CORES}</object></topology>'
    ),
    "devices xml": CROSSED,
    "nccl xml": (
        '<system><cpu affinity="00000000,00000033"><pci class="0x060400">'
        '<pci busid="1" class="0x030200"/><pci busid="2" class="0x020700"/></pci></cpu></system>'
    ),
    "aws": "".join(map(json.dumps, (clouds.AWS, clouds.AWS_NAMES, clouds.SLURM_NODES))),
    "google": json.dumps(clouds.GOOGLE),
    "oracle": clouds.ORACLE_LINES,
    "topograph": json.dumps(clouds.TOPOGRAPH),
    "kubernetes": json.dumps([clouds.nodes("nvidia.com/gpu.clique"), clouds.pods(), clouds.AWS]),
    "addresses": "n0: 02:00:00:00:30:72\nn1 x1000c0s0b0n0\nn2: 02:00:00:01:30:72 i-0a\n",
    "ring": "RingName=a Nodes=n[0-1] RingSize=2\nRingName=b Nodes=n[2-3]\n",
    "torus": TORUS,
    "torus yaml": YAML[YAML.index("- topology: parts") :],
    "lsf hostfile": "4*ash:2*elm\noak\nyew/0*2+fir/0-1\nbox 2 q@box 0,1:1,0\n",
    "node": "pack:2 [numa] l3:2 core:2 pu:1(indexes=0,2,4,6,1,3,5,7)",
    "host": "ann@n[0-1,5]:2,b,b,192.0.2.7:4",
    "host_pattern": r"(?P<island>n)(?P<rack>[0-2]+)",
    "distance": "node=5,cluster=1e3",
    "hierarchy": "2:3:2",
    "slurm": "n[0-1],a 4(x2),8 2,1(x2)",
}


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        copied = text[rng.randrange(len(text) + 1) :][: rng.randrange(30)]
        new = rng.choice(["", copied, rng.choice(PIECES), rng.choice(PIECES)])
        text = text[:start] + new + text[start + rng.choice([0, 0, 1, 2, 8]) :]
    return text


def with_a_wrong_value(value, rng):
    """Damage to the text seldom leaves valid JSON."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.15:
        return rng.choice([None, 7, True, "", "\ud800\x1b", [], {}, [[1]], {"name": {}}, ["a", 1]])
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    changed = value.copy()
    changed[key] = with_a_wrong_value(value[key], rng)
    return changed


def build(kind, text, save):
    if kind.endswith("hostfile"):
        return Machine.from_hostfile(save(text.encode()))
    if kind == "hierarchy":
        return Machine.uniform(text)
    if kind == "slurm":
        names = ("SLURM_JOB_NODELIST", "SLURM_JOB_CPUS_PER_NODE", "SLURM_TASKS_PER_NODE")
        entries = allocation(dict(zip(names, text.split(" "), strict=False)))
        return build_machine(entries or [], MachineOptions())
    options = {}
    if kind in ("node", "host_pattern", "distance"):
        options[kind] = text
    elif kind != "host":
        options["node" if kind.endswith("xml") else "topology"] = save(text.encode())
    entries = parse_host_list(text if kind == "host" else "n[0-3]")
    return build_machine(entries, MachineOptions(**options))


def check(machine):
    assert not machine.groups[-1].any()
    for inner, outer in zip(machine.groups, machine.groups[1:], strict=False):
        parent = np.zeros(inner.max() + 1, outer.dtype)
        parent[inner] = outer
        assert (parent[inner] == outer).all()
    assert len(machine.levels) == len(machine.groups)
    with contextlib.redirect_stdout(io.StringIO()) as tree:
        print_tree(machine)
    assert tree.getvalue().replace("\n", "").isprintable()


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_input(kind, save):
    check(build(kind, SAMPLES[kind], save))
    rng = random.Random(kind)
    for _ in range(ROUNDS):
        text = damaged(SAMPLES[kind], rng)
        if kind in ("aws", "google", "topograph", "kubernetes") and rng.random() < 0.7:
            documents = json.loads(f"[{SAMPLES[kind].replace('}{', '},{')}]")
            text = "".join(json.dumps(with_a_wrong_value(one, rng)) for one in documents)
        try:
            machine = build(kind, text, save)
        except InputError as error:
            assert str(error).isprintable(), text
        else:
            check(machine)
