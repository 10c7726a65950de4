"""METIS and Scotch."""

import itertools

import pytest

from tests.traffic.samples import GRAPH, METIS, SCOTCH, entries, rows

LOADS = [3, 0, 4, 2]
RING = "6 6\n2 6\n1 3\n2 4\n3 5\n4 6\n5 1\n"


def check_graph(traffic, weighted, loaded):
    assert rows(traffic) == [[w if weighted else min(w, 1) for w in row] for row in GRAPH]
    assert traffic.vertex_weights.tolist() == LOADS if loaded else traffic.vertex_weights is None


@pytest.mark.parametrize(
    ("sizes", "loads", "weighted"), list(itertools.product((0, 1), (0, 1, 3), (0, 1)))
)
def test_every_metis_variant(read, sizes, loads, weighted):
    lines = [[4, 4, f"{sizes}{min(loads, 1)}{weighted}", *[loads] * (loads > 1)]]
    for row, load in zip(GRAPH, LOADS, strict=True):
        arcs = [n for end, w in enumerate(row, 1) if w for n in (end, w)[: 1 + weighted]]
        lines.append([9] * sizes + [load, 8, 8][:loads] + arcs)
    check_graph(read("\n".join(" ".join(map(str, line)) for line in lines)), weighted, loads)
    assert ["only the first" in note for note in read.notes] == [True] * (loads > 1)


@pytest.mark.parametrize(
    ("labels", "weighted", "loaded"), list(itertools.product((0, 1), repeat=3))
)
@pytest.mark.parametrize("base", [0, 1, 1000])
def test_every_scotch_variant(read, labels, weighted, loaded, base):
    names = [70, 5, 31, 12] if labels else range(base, base + 4)
    numbers = []
    for row, name, load in zip(GRAPH, names, LOADS, strict=True):
        arcs = [(w, names[end])[1 - weighted :] for end, w in enumerate(row) if w]
        numbers += [name] * labels + [load] * loaded + [len(arcs), *itertools.chain(*arcs)]
    head = f"0\n4 8\n{base} {labels}{weighted}{loaded}\n"
    check_graph(read(head + " ".join(map(str, numbers))), weighted, loaded)


@pytest.mark.parametrize("ending", ["\n", "\n\n", "\n\n\n\n"])
def test_blank_line_is_a_vertex_but_a_comment_is_not(read, ending):
    traffic = read("4 1\n3\n% comment\n\n1" + ending)
    assert (traffic.size, entries(traffic)) == (4, {(0, 2): 1, (2, 0): 1})


def test_ring_is_a_graph_though_it_has_two_columns(read):
    assert rows(read(RING))[0] == [0, 1, 0, 0, 0, 1]
    assert rows(read(RING, format="edges", first_rank=1))[0] == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("lines", range(1, 7))
def test_cut_ring_does_not_pass_for_an_edge_list(refusal, lines):
    assert "the file is cut off" in refusal(RING[: 4 * lines], first_rank=1)


def test_edge_list_may_be_named_like_a_graph(read):
    assert entries(read("1 0\n2 0\n2 1\n", name="a.graph")) == {(1, 0): 1, (2, 0): 1, (2, 1): 1}


def test_unequal_ends_are_kept_with_a_note(read):
    assert rows(read("2 1 1\n2 8\n1 10\n")) == [[0, 8], [10, 0]]
    assert "weigh differently" in read.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 2\n2 3\n1\n2\n", "line 2: vertex 1 lists 3, but vertex 3 (line 4) does not list 1"),
        (
            METIS.replace("4 4", "4 5"),
            "line 1: this line announces 5 edges, but the vertices list 4",
        ),
        (METIS.replace("4 4", "9 4"), "line 1: the file is cut off"),
        (METIS.replace("4 4", "3 4"), "line 5: there are more vertices than the 3"),
        (METIS.replace("\n2 7", "\n2"), "line 4: vertex 3 lacks the weight of its last edge"),
        (METIS.replace("\n2 7", "\n0 7"), "line 4: there is no vertex 0"),
        (METIS.replace("\n2 7", "\n5 7"), "line 4: there is no vertex 5"),
        ("3 1 10\n1 2\n1 1\n\n", "line 4: vertex 3 lacks its own weight"),
        (SCOTCH.replace("1 7 1", "1 7 3"), "line 5: vertex 1 lists 2, but vertex 2 (line 6)"),
        (SCOTCH.replace("1 7 1", "1 7 4"), "line 6: there is no vertex 4"),
        (SCOTCH.replace("1 7 1", "1.5 7 1"), "line 6: 1.5 cannot be a degree"),
        (SCOTCH.replace("4 8", "4 6"), "line 2: this line announces 6 arcs"),
        (SCOTCH.replace("4 8", "3 8"), "line 7: there are more vertices than the 3"),
        (SCOTCH.replace("010", "020"), "line 3: a Scotch graph starts with"),
        ("0\n2 0\n0 100\n7 0\n7 0\n", "line 5: the label 7 is taken by line 4"),
    ],
)
def test_faults(refusal, text, message):
    assert refusal(text).startswith(f"input, {message}")
