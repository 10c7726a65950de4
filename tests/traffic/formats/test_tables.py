"""Dense matrices and edge lists."""

import pytest

from tests.traffic.samples import DENSE, EDGES, LABELLED, MATRIX, entries, rows

ROWS, LINES = DENSE.split(), EDGES.split()


def labelled(header, labels):
    return "\n".join([header, *map(",".join, zip(labels.split(","), ROWS, strict=True))])


def each_edge(header, template):
    lines = (template.format(*line.split(","), n=n) for n, line in enumerate(LINES))
    return "\n".join([header, *lines])


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAME_MATRIX = {
    "column names": "a,b,c,d\n" + DENSE,
    "column numbers": "0,1,2,3\n" + DENSE,
    "column numbers from 1": "1,2,3,4\n" + DENSE,
    "row names": labelled("", "ash,elm,fir,oak"),
    "pandas": labelled(",0,1,2,3", "0,1,2,3"),
    "pandas with names": labelled(",a,b,c,d", "0,1,2,3"),
    "pandas printed": labelled("0,1,2,3", "0,1,2,3").replace(",", "  "),
    "R": labelled('"V1","V2","V3","V4"', '"1","2","3","4"').replace(",", " "),
    "corner": labelled("src/dst,0,1,2,3", "0,1,2,3"),
    "corner and names": labelled("from,to 0,to 1,to 2,to 3", "0,1,2,3"),
    "numbers above names": labelled("rank,0,1,2,3", "a,b,c,d"),
    "tabs and spaced labels": LABELLED[4:].replace("r", "rank ").replace(",", "\t"),
    "hosts": labelled(",n7,n7,n9,n9", "n7,n7,n9,n9"),
    "shuffled": ",3,0,1,2\n2,0,7,0,40\n0,0,0,1250,3\n3,0,0,9,0\n1,6000000000,80,0,2.5\n",
    "shuffled names": ",d,a,b,c\na,0,0,1250,3\nb,6e9,80,0,2.5\nc,0,7,0,40\nd,0,0,9,0\n",
    "totals": labelled(",a,b,c,d,Total", "a,b,c,d").replace("\n", ",1\n").replace("l,1", "l")
    + ",1\nTotal,1,1,1,1,1",
    "trailing commas": DENSE.replace("\n", ",\n"),
    "spreadsheet margins": "Run 7,,,,\n,,,,\n" + "".join(f",{row}\n" for row in ROWS) + ",,,,\n",
    "title as wide": "Bytes sent in May\n" + DENSE.replace(",", " "),
    "size above": "4\n" + DENSE,
    "quoted": "\n".join('"' + row.replace(",", '","') + '"' for row in ROWS),
    "semicolons": "sep=;\n" + european(LABELLED),
    "grouped": european(DENSE).replace("1250", "1.250").replace("6000000000", "6.000.000.000"),
    "grouped in quotes": DENSE.replace("1250", '"1,250"').replace("6000000000", '"6,000,000,000"'),
    "spaces and decimal commas": european(DENSE).replace(";", " "),
    "tabs and decimal commas": european(EDGES).replace(";", "\t"),
    "tabs and spaces": DENSE.replace(",", " ", 1).replace(",0\n", " 0\n").replace(",", "\t"),
    "aligning tabs": EDGES.replace(",", "\t").replace("\t3\n", "\t\t3\n"),
    "edges, semicolons": european("Source,Target,Weight\n" + EDGES),
    "edges, unknown names": "Quelle,Ziel,Menge\n" + EDGES,
    "edges, other order": each_edge("Bytes,To,From", "{2},{1},{0}"),
    "edges, index": each_edge(",src,dst,w", "{n},{0},{1},{2}"),
    "edges, comment header": each_edge("# id ToNodeId FromNodeId bytes", "{n}\t{1}\t{0}\t{2}"),
    "edges, text columns": each_edge("src_host,src,dst_host,dst,op,size", 'a,{0},b,{1},"x, y",{2}'),
    "edges, rank and peer": each_edge("rank,peer,msgs,bytes", "{0},{1},1,{2}"),
    "edges, joined files": each_edge("", "src,dst,bytes\n{0},{1},{2}"),
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_forms_of_one_matrix(read, form):
    assert rows(read(SAME_MATRIX[form])) == MATRIX


def test_labels_with_gaps_keep_their_rank_numbers(read):
    traffic = read(",0,2,5\n0,0,1,0\n2,0,0,3\n5,4,0,0\n")
    assert (traffic.size, entries(traffic)) == (6, {(0, 2): 1, (2, 5): 3, (5, 0): 4})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,5\n3,0\n", [[0, 5], [3, 0]]),
        ("0 5 1\n5 0 2\n1 2 0\n", [[0, 5, 1], [5, 0, 2], [1, 2, 0]]),
        ("0,7,0\n1,0,0\n3,0,40\n", [[0, 7, 0], [1, 0, 0], [3, 0, 40]]),
        ("1,0.5,1\n1,1,1\n1,1,1\n", [[1, 0.5, 1], [1, 1, 1], [1, 1, 1]]),
        ("0,1,2\n0,5,1\n5,0,2\n1,2,0\n", [[0, 5, 1], [5, 0, 2], [1, 2, 0]]),
        ("r0,r1,r2\n0,1,5\n1,2,6\n2,0,7\n", [[0, 1, 5], [1, 2, 6], [2, 0, 7]]),
        (",0,1\n0,1,2\n1,3,4\n", [[1, 2], [3, 4]]),
        ("src,dst,bytes\n0,1,5\n1,2,6\n2,0,7\n", [[0, 5, 0], [0, 0, 6], [7, 0, 0]]),
        ("src,dst,bytes\n0,1,5\n", [[0, 5], [0, 0]]),
        ("i j n size\n0 1 1 5\n1 0 1 6\n0 1 1 2\n1 1 1 3\n", [[0, 7], [6, 3]]),
        ("0 1\n1 2\n2 0\n", [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ("0 1 5\n0 1 2\n1 0 1\n2 2 40\n2 0 3\n", [[0, 7, 0], [1, 0, 0], [3, 0, 40]]),
    ],
)
def test_rules_for_tiny_tables(read, text, expected):
    assert rows(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "flag", "option", "row_0"),
    [
        ("0,1,5\n1,2,6\n2,0,7\n", "--matrix-format", {"format": "dense"}, [0, 1, 5]),
        ("0,1,5\n1,2,6\n2,0,7\n", "--matrix-format", {"format": "edges"}, [0, 5, 0]),
        ("0,1,5\n1,2,6\n", "--matrix-format", {"format": "edges"}, [0, 5, 0]),
        ("0,1,2\n1,2,6\n2,0,7\n2,1,8\n", "--matrix-format", {"format": "dense"}, [1, 2, 6]),
        ("0,1,2\n1,2,6\n2,0,7\n2,1,8\n", "--matrix-format", {"format": "edges"}, [0, 2, 0]),
        (
            "x,y,bytes,z\n0,1,500,7\n1,2,6,7\n2,3,7,7\n3,0,8,7\n",
            "square",
            {"columns": "x,y,bytes"},
            [0, 500, 0, 0],
        ),
        ("5\n", "single number", {"format": "dense"}, [5]),
        ("0,0,1,2\n0,0,5,6\n1,5,0,7\n2,6,7,0\n", "corner", {"format": "dense"}, [0, 0, 1, 2]),
        ("0,1,2,3\n0,5,6,7\n5,0,7,8\n6,7,0,9\n", "last row", {"format": "dense"}, [0, 1, 2, 3]),
        (
            "# from row to column\n" + DENSE.replace(",", " "),
            "--matrix-format",
            {"format": "dense"},
            MATRIX[0],
        ),
        ("src,dst\n1,2\n2,3\n", "--first-rank", {"first_rank": 1}, [0, 1, 0]),
        ("src,dst\n1,2\n2,3\n", "--first-rank", {"first_rank": 0}, [0, 0, 0, 0]),
        ("src,dst\n1,2\n2,3\n", "--first-rank", {"ranks": 3}, [0, 1, 0]),
        ("src,dst,a,b\n0,1,5,6\n", "--weight-column", {"weight_column": "B"}, [0, 6]),
        ("src,dst,a,b\n0,1,5,6\n", "--weight-column", {"weight_column": "3"}, [0, 5]),
        ("0;1.250\n3;0\n", "--decimal", {"decimal": "comma"}, [0, 1250]),
        ("0;1.250\n3;0\n", "--decimal", {"decimal": "point"}, [0, 1.25]),
        ('0,"1,250"\n3,0\n', "--decimal", {"decimal": "point"}, [0, 1250]),
        ("0\t1,250\n3\t0\n", "--decimal", {"decimal": "comma"}, [0, 1.25]),
    ],
)
def test_ambiguity_asks_for_a_flag_that_settles_it(read, refusal, text, flag, option, row_0):
    assert flag in refusal(text)
    assert rows(read(text, **option))[0] == row_0


@pytest.mark.parametrize(
    ("text", "options", "size", "weights", "note"),
    [
        ("src,dst,bytes\n4,2,9\n", {}, 5, [9], "counting from 0"),
        ("src,dst,bytes\n0,2,9\n", {"ranks": 8}, 8, [9], "no rank from 3 on"),
        ("src,dst,msgs,bytes\n0,1,2,9\n", {}, 2, [9], "column 'bytes'"),
        ("src,dst,op\n0,1,send\n", {}, 2, [1], "each of weight 1"),
        ("0,1\n1,2\n2,3\n", {}, 4, [1, 1, 1], "list of 3 edges among 4 ranks"),
        ("0;1,250\n3;0\n", {}, 2, [1.25, 3], "decimal mark"),
    ],
)
def test_choices_are_told(read, text, options, size, weights, note):
    traffic = read(text, **options)
    assert (traffic.size, traffic.weights.tolist()) == (size, weights)
    assert [note in told for told in read.notes] == [True]


def test_job_size_never_changes_a_matrix_or_cuts_a_list(read):
    assert (read(DENSE, ranks=8).size, read(EDGES, ranks=2).size) == (4, 4)


def test_heading_gives_the_unit(read):
    text = "src,dst,msgs,bytes\n0,1,2,9\n"
    assert (read(text).unit, read(text, weight_column="msgs").unit) == ("bytes", "messages")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", "2 x 3, not square"),
        ("0,1250,3,\n80,0,2.5,\n7,0,40,\n0,9,0,\n", "not senders and receivers"),
        ("0,1,2,3\n1,0,1,2\n2,1,0,1\n", "3 x 4, not square"),
        ("r0,r1,r2,r3\n1,0,1,2\n2,1,0,1\n3,1,1,0\n", "3 x 4, not square"),
        ("0,5,6\n5,0,7\n6,7,0\n1,2,3\n", "4 x 3, not square"),
        ("0,1,2\n1,0,-3\n2,3,4\n", "line 2: '-3' is negative"),
        (DENSE.replace("7,0,", "7,"), "line 3: expected 4 values, as on other lines, but found 3"),
        (DENSE.replace("7,0,", "7,0,1,"), "line 3: expected 4 values"),
        (DENSE.replace("7,0,", "7,,"), "line 3: column 2 is empty"),
        (DENSE.replace("7,0,", "7,,").replace(",", "\t"), "line 3: column 2 is empty"),
        (DENSE.replace("7,0,", "7 0,,"), "line 3: '7 0' is not a finite number"),
        (LABELLED.replace("\nr3", "\nr4"), "there is a row 'r4' but no such column"),
        (LABELLED.replace("\nr3", "\nr2"), "labelled as rank 2"),
        (EDGES.replace("0,1,1250", "0,1"), "line 1: expected 3 values"),
        (EDGES.replace("0,1,1250", "0;1;1250"), "line 1: expected 3 values"),
        (EDGES.replace("0,1,1250", "0,1,1250,x"), "line 1: 'x' stands after the last column"),
        (EDGES.replace("0,1,1250", "O,1,1250"), "line 1: 'O' is not a finite number"),
        (EDGES.replace("0,1,1250", "#REF!,1,1250"), "line 1: '#REF!' is not a finite number"),
        (EDGES.replace("2,0,7", "2.5,0,7"), "line 6: 2.5 is not a rank"),
        (EDGES[:-3], "line 8: expected 3 values"),
        (EDGES.replace(",", " ")[:-3], "line 8: expected 3 values"),
        ("bytes,a,b\n" + EDGES, "cannot tell which columns"),
    ],
)
def test_faults(refusal, text, message):
    assert message in refusal(text)


def test_flags_that_do_not_fit_the_file(refusal):
    assert "does not count from 1" in refusal(EDGES, first_rank=1)
    assert "Choices: 'bytes'" in refusal("src,dst,bytes\n" + EDGES, weight_column="time")


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c,d\na,,,,\nb,7,,,\nc,,9,,2\nd,,,4,\n",
        "Bytes sent;;;;\nrank;0;1;2;3\n0;;;;\n1;7;;;\n2;;9;;2\n3;;;4;\n",
        ",0,1,2,3\n0,,,,\n1,7,,,\n2,,9,,2\n3,,,4,\n",
        ",0,0,0\n7,,0,0\n0,9,,2\n0,0,4,\n",
    ],
)
def test_empty_cells_of_a_spreadsheet_are_zeros(read, text):
    expected = [[0, 0, 0, 0], [7, 0, 0, 0], [0, 9, 0, 2], [0, 0, 4, 0]]
    assert read(text).to_scipy().toarray().tolist() == expected
