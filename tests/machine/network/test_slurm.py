"""Slurm's rings and tori, a topology for each partition, and a controller that is slow."""

import pytest

from sharedmap_mpi import InputError
from sharedmap_mpi.machine.network import scontrol
from sharedmap_mpi.processes import asking_once
from tests.scripts import write_script

YAML = """\
- topology: plain
  cluster_default: true
  flat: true
- topology: wired
  tree: {switches: [{switch: a, nodes: "n[0-1]"}, {switch: b, nodes: "n[2-7]"}]}
- topology: pods
  torus3d:
    toruses:
      - name: p
        dims: {x: 4, y: 2, z: 1}
        nodes: n[0-7]
- topology: parts
  torus3d:
    toruses:
      - name: p
        dims: {x: 8, y: 1, z: 1}
        regions:
          - {anchor: {x: 5, y: 0, z: 0}, dims: {x: 3, y: 1, z: 1}, nodes: "n[0-2]"}
          - {anchor: {x: 0, y: 0, z: 0}, dims: {x: 5, y: 1, z: 1}, nodes: "n[3-7]"}
"""
TORUS = "TorusName=p Dims=4x2x1 Nodes=n[0-7]\n  TorusName=p PlacementDims=2x2x1(4) Anchors=2"


@pytest.fixture
def racks(machine_of):
    return lambda **options: machine_of("n[0-7]", node="1", **options).groups[2:-1].tolist()


@pytest.fixture
def in_job(tmp_path, program, monkeypatch):
    """Installs an scontrol with these answers, which counts its calls."""

    def install(answers, partition=None, before=":"):
        cases = "".join(f"'show {words}') echo '{text}';;\n" for words, text in answers.items())
        script = f'echo "$*" >> {tmp_path}/calls; {before}\ncase "$*" in\n{cases}*) exit 1;; esac'
        write_script(tmp_path / "bin/scontrol", script)
        monkeypatch.setenv("SLURM_JOB_ID", "1")
        if partition:
            monkeypatch.setenv("SLURM_JOB_PARTITION", partition)
        return tmp_path / "calls"

    return install


def test_a_torus_is_cut_into_boxes(racks, save):
    file = save(YAML, "topology.yaml")
    assert racks(topology=f"{file}#pods") == [[0, 0, 1, 1, 0, 0, 1, 1]]
    assert racks(topology=f"{file}#parts") == [[0, 1, 1, 2, 2, 3, 3, 0], [0, 0, 0, 1, 1, 1, 1, 0]]
    assert racks(topology=save(TORUS, "saved")) == [[0] * 8]


def test_rings(racks, save):
    rings = "RingName=r0 Nodes=n[4-7],n0 RingSize=5 / RingName=r1 Nodes=n[1-3]"
    assert racks(topology=save(rings, "conf")) == [[0, 1, 1, 1, 0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("name", "counts"), [("topo1", [2]), ("topo2", [4]), ("topo4", [2]), ("topo5", [4])]
)
def test_the_example_in_slurms_manual(data, machine_of, name, counts):
    hosts = {"topo1": "node[01-04]", "topo5": "node[01-32]"}.get(name, "node[01-16]")
    machine = machine_of(hosts, topology=f"{data}/topology/slurm-man.topology.yaml#{name}")
    assert ((machine.groups[2:-1].max(axis=1) + 1).tolist(), machine.warnings) == (counts, ())


def test_the_topology_in_a_file_is_that_of_the_jobs_partition(racks, machine_of, save, in_job):
    file = save(YAML, "topology.yaml")
    assert "The topology 'plain' is flat." in machine_of("n0 / n7", topology=file).notes
    in_job({"partition gpu": "PartitionName=gpu\n   Topology=wired"}, "gpu")
    assert racks(topology=file) == [[0, 0, 1, 1, 1, 1, 1, 1]]
    with pytest.raises(InputError, match=r"no topology 'x'\. Choose one of plain, wired, pods"):
        racks(topology=f"{file}#x")


def test_slurm_is_asked_for_the_topology_of_the_partition(racks, in_job):
    answers = {
        "partition a": "PartitionName=a",
        "partition b": "PartitionName=b Topology=pods",
        "topology": "SwitchName=x Nodes=n0\nSwitchName=y Nodes=n[1-7]",
        "topology pods": TORUS,
        "topoconf": YAML,
    }
    in_job(answers, "a")
    assert racks() == [[0, 1, 1, 1, 1, 1, 1, 1]]
    in_job(answers, "b")
    assert racks() == [[0, 0, 1, 1, 0, 0, 1, 1]]


def test_a_slow_controller_is_waited_for_once(racks, in_job):
    calls = in_job({"topology": "SwitchName=x Nodes=n[0-7]"}, before="sleep 2.2")
    with asking_once():
        assert racks() == racks() == [[0] * 8]
    assert calls.read_text() == "show topology\n"


@pytest.mark.parametrize(
    ("before", "limit"), [("exec sleep 60", "TIMEOUT_SECONDS"), ("sleep 0.2", "_REFUSAL_SECONDS")]
)
def test_giving_up_is_said(machine_of, in_job, monkeypatch, before, limit):
    in_job({}, before=before)
    monkeypatch.setattr(scontrol, limit, 0.1)
    machine = machine_of("n0:1 / n1:1")
    assert machine.size == 2
    assert "switches are not used, as scontrol did not answer" in machine.warnings[0]
