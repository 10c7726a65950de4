"""Graphs and meshes with their partitions, against the cut that each partitioner reports."""

import re
import subprocess

import pytest

from sharedmap_mpi import InputError, Traffic, read_traffic
from sharedmap_mpi.traffic.formats.write import WRITERS
from tests.traffic.samples import MESH, METIS, SCOTCH, SYMMETRIC, rows


@pytest.fixture
def run(tmp_path):
    with open(tmp_path / "grid.graph", "wb") as file:
        WRITERS["metis"](Traffic.grid((9, 11)), file)
    options = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}
    return lambda line: subprocess.run(line, shell=True, **options).stdout


@pytest.fixture
def cut(tmp_path):
    def cut(graph, partition, name="parts", **options):
        (tmp_path / "graph").write_text(graph)
        (tmp_path / name).write_text(partition)
        return rows(read_traffic(tmp_path / "graph", partition=tmp_path / name, **options))

    return cut


def test_gpmetis(run, tmp_path, sharedmap):
    reported = int(re.search(r"Edgecut: (\d+)", run("gpmetis grid.graph 5"))[1])
    done = sharedmap("convert", "grid.graph", "--partition", "grid.graph.part.5", "--json")
    assert '"ranks": 5' in done.stdout and f'"volume": {2 * reported}' in done.stdout


@pytest.mark.parametrize("graph", ["grid.grf", "grid.graph"])
def test_scotch(run, tmp_path, graph):
    run("gcv -ic grid.graph grid.grf && scotch_gpart 5 grid.grf grid.map && echo cmplt 5 >k5.tgt")
    reported = int(re.search(r"CommCutSz=.*\((\d+)\)", run("gmtst grid.grf k5.tgt grid.map"))[1])
    traffic = read_traffic(tmp_path / graph, partition=tmp_path / "grid.map")
    assert (traffic.size, traffic.weights.sum()) == (5, 2 * reported)


@pytest.mark.parametrize(("kind", "name"), [("dual", "epart"), ("nodal", "npart")])
def test_mpmetis(run, tmp_path, kind, name):
    corners = (9 * y + x + 1 for y in range(12) for x in range(8))
    (tmp_path / "plate").write_text(
        "96\n" + "".join(f"{n} {n + 1} {n + 10} {n + 9}\n" for n in corners)
    )
    reported = int(re.search(r"Edgecut: (\d+)", run(f"mpmetis -gtype={kind} plate 4"))[1])
    traffic = read_traffic(tmp_path / "plate", partition=tmp_path / f"plate.{name}.4")
    assert (traffic.size, traffic.weights.sum()) == (4, 2 * reported) and reported


@pytest.mark.parametrize("graph", [METIS, SCOTCH, SYMMETRIC])
@pytest.mark.parametrize("partition", ["0\n0\n2\n1\n", "4\n3\t1\n0\t0\n2\t2\n1\t0\n"])
def test_the_cut_of_a_weighted_graph(cut, graph, partition):
    assert cut(graph, partition) == [[0, 3, 7], [3, 0, 0], [7, 0, 0]]


def test_a_map_names_the_labels_of_a_scotch_graph(cut):
    graph = "0\n3 4\n0 110\n70 1 5 9\n9 2 5 70 6 8\n8 1 6 9\n"
    assert cut(graph, "3\n8 0\n9 1\n70 1\n") == [[0, 6], [6, 0]]


def test_the_name_tells_of_empty_parts_at_the_end(cut):
    assert len(cut(METIS, "0\n0\n1\n1\n", name="tmppartition3")) == 3


def test_a_mesh_with_weights(cut):
    assert cut("3 1\n7 1 2 3\n7 2 3 4\n7 4 5 6\n", "0\n1\n1\n", format="mesh") == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("graph", "partition", "message"),
    [
        (METIS, "0\n1\n1\n", "parts of 3 vertices, but the graph or mesh has 4"),
        (METIS, "0\n1\n-1\n1\n", "parts, line 3: '-1' is negative"),
        (METIS, "0\n1\n0.5\n1\n", "parts, line 3: 0.5 is not the number"),
        (METIS, f"0\n1\n{10**12}\n1\n", "line 3: 1000000000000 is not the number"),
        (METIS, "", "this has none"),
        (METIS, METIS, "parts, line 1: expected 1 numbers"),
        (METIS, "4\n0 0\n1 0\n2 1\n", "announces 4 vertices, but 3 follow"),
        (METIS, "4\n0 0\n1 0\n1 1\n3 1\n", "lists vertex 1 twice or never"),
        (MESH[:-6], "0\n1\n1\n", "announces 3 elements, but 2 follow"),
        (MESH.replace("6", "0"), "0\n1\n1\n", "line 4: there is no node 0"),
        ("20000\n" + "1 2\n" * 20000, "0\n1\n" * 10000, "more than 200,000,000 pairs"),
    ],
    ids=range(11),
)
def test_faults(cut, graph, partition, message):
    with pytest.raises(InputError, match=message):
        cut(graph, partition)


def test_a_mesh_alone_asks_for_its_partition(refusal):
    assert "--partition" in refusal(MESH, name="plate.mesh")
