"""Edge lists with a line of counts, attributes or labels, and tables with text in them."""

import pytest

from sharedmap_mpi import InputError, read_traffic

PATH = {(0, 1): 700, (1, 2): 1}
MATRIX = {(0, 1): 5, (1, 2): 6, (2, 3): 7, (3, 0): 8}


@pytest.fixture
def read(tmp_path):
    def entries(text, **options):
        (tmp_path / "t").write_text(text.replace(" / ", "\n") + "\n")
        traffic = read_traffic(tmp_path / "t", **options)
        pairs = zip(traffic.sources.tolist(), traffic.indices.tolist(), strict=True)
        return traffic.size, dict(zip(pairs, traffic.weights.tolist(), strict=True))

    return entries


@pytest.mark.parametrize(
    ("text", "size", "expected"),
    [
        ("5 4 / 0 1 5 / 1 2 6 / 2 3 7 / 3 0 8", 5, MATRIX),
        ("4,4, / 1,2,5 / 2,3,6 / 3,4,7 / 4,1,8", 4, MATRIX),
        ("3 4 / 0 1 / 1 2 / 2 0 / 1 0", 3, {(0, 1): 1, (1, 2): 1, (2, 0): 1, (1, 0): 1}),
        ("4 5 / 1 2 / 2 3 / 3 4 / 4 1 / 1 3", 4, dict.fromkeys([*MATRIX, (0, 2)], 1)),
        ("0 1 {'weight': 700} / 1 2 {}", 3, PATH),
        ("0,1,{'color': '#f00', 'weight': np.float64(700.0)} / 1,2,{'hops': 4}", 3, PATH),
        ("0 1 {'bytes': 700} / 1 2 {'bytes': 1}", 3, PATH),
        ("ocean ice {'weight': 700} / ice land {}", 3, PATH),
        ("ocean ice 700 / ice land 1", 3, PATH),
        ("rank1 rank2 1 / rank0 rank1 700", 3, PATH),
        ("w10 w30 1 / w5 w10 700", 3, PATH),
        ("a b / b c", 3, {(0, 1): 1, (1, 2): 1}),
        ("Run 7 / bytes;to;from / 1;rank 2;rank 1 / 700;rank 1;rank 0", 3, PATH),
        ('src,dst,bytes,note / 0,1,700,"two / lines, ""long""" / 1,2,1,x', 3, PATH),
        ('src,dst,"total / bytes" / 0,1,700 / 1,2,1', 3, PATH),
        ("0,5,0,0,root / 0,0,6,0, / 0,0,0,7,slow node / 8,0,0,0,", 4, MATRIX),
        ("0,1,2,3,notes / 0,5,0,0,a / 0,0,6,0, / 0,0,0,7, / 8,0,0,0,", 4, MATRIX),
        (",a,b,c,d,notes / a,0,5,0,0,x / b,0,0,6,0, / c,0,0,0,7, / d,8,0,0,0,", 4, MATRIX),
        ("0,0,6,0,r1 / 0,5,0,0,r0 / 0,0,0,7,r2 / 8,0,0,0,r3", 4, MATRIX),
        ("r0 r1 r2 r3 / 0 0 6 0 r1 / 0 5 0 0 r0 / 0 0 0 7 r2 / 8 0 0 0 r3", 4, MATRIX),
        ("n,d,c,b,a,rank / x,0,0,5,0,a / y,0,6,0,0,b / ,7,0,0,0,c / z,0,0,0,8,d", 4, MATRIX),
        (",a,b,c,d,notes / a,0,5,0,0, / b,0,0,6,0, / c,0,0,0,7, / d,8,0,0,0,", 4, MATRIX),
        ("to,from,bytes / -,-,- / ice,ocean,700 / land,ice,1", 3, PATH),
        ("\x1b[1;32m0\x1b[0m 1 {'weight': 700} / 1 2 {}", 3, PATH),
        ("a,b,c,d, / 0,5,0,0,a / 0,0,6,0,b / 0,0,0,7,c / 8,0,0,0,d", 4, MATRIX),
    ],
)
def test_it_is_read(read, text, size, expected):
    assert read(text) == (size, expected)


@pytest.mark.parametrize(
    ("text", "corners"),
    [("4 3 / 2 3 / 1 3 / 1 2 /  / ", (0, 1, 2)), ("4 3 /  / 3 4 / 2 4 / 2 3", (1, 2, 3))],
)
def test_a_metis_triangle_with_a_lone_vertex_is_no_list_of_edges(read, text, corners):
    assert read(text) == (4, {(a, b): 1 for a in corners for b in corners if a != b})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5 4 / 0 1 / 1 2 / 2 3 / 3 4", "line 1: this line may count 5 .* --matrix-format edges"),
        ("5 4 / 1 2 / 2 3 / 3 4 / 4 5", "line 1: this line may count 5 .* --matrix-format edges"),
        ("4 4 / 1 2 / 2 3 / 3 4 / 4 1", "line 1: this line may count 4 .* --matrix-format edges"),
        ("5 4 / 0 1 5 / 1 2 6 / 2 3 7", "line 1: this line counts 5 ranks and 4 edges, but 3"),
        ("3 6 / 0 1 / 1 2 / 2 0 / 1 0", "line 1: this line counts 3 ranks and 6 edges, but 4"),
        ("ocean ice 7 / Ice land 1 / land ocean 2", "'ice' and 'Ice' may be one rank or two"),
        ("from,to,bytes / ocean,ice, / ice,land,", "line 2: column 3 is empty"),
        ("from,to,bytes / ,ice,7 / ,land,1", "line 2: this line lacks a sender"),
        ("src,dst,bytes", "no rows of numbers follow 'src,dst,bytes'"),
        ("0 1 {'a': 1, 'b': 2} / 1 2 {}", "--weight-column. Choices: 'a', 'b'"),
        ("0 1 {'weight': 700} / 1 2 {'wei", "line 2: .* does not end in"),
        ("0 1 {'weight': 700} / 1 2 {'weight': -1}", "line 2: '-1' is negative"),
        ('src,dst,bytes,n / 0,1,7,"a / b" / 1,2,-1,x', "line 4: '-1' is negative"),
        ("0,5,0,0 / 0,0,6,0,slow / 0,0,0,7 / 8,0,0,0", "line 2: 'slow' stands after the last"),
    ],
)
def test_the_cause_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_flag_makes_a_line_of_counts_an_edge(read):
    assert read("5 4 / 0 1 / 1 2 / 2 3 / 3 4", format="edges")[0] == 6
