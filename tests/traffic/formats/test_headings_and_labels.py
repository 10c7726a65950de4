"""Headers, labels and separators as people write them: the right matrix, or a refusal."""

import os
import random

import numpy as np
import pytest

from sharedmap_mpi import InputError
from tests.traffic.samples import MATRIX, TEXTS, entries, rows

ROUNDS = int(os.environ.get("SHAREDMAP_FUZZ_ROUNDS", "600"))
SENT = {(0, 2): 80000, (1, 3): 70000}
ENDS = [
    *("src dst", "source target", "from to", "sender receiver", "rank dest", "rank peer"),
    *("src_rank dst_rank", "send_rank recv_rank", "sending_process receiving_process", "i j"),
    *("my_rank neighbour", "origin destination", "row col", "rank send_to", "recv_from rank"),
    *("source rank", "from_node to_node", "rank_a rank_b", "local_rank remote_rank", "proc nbr"),
    *("src_pe dest_pe", "task partner", "send recv", "rank_from rank_to", "sender_id receiver_id"),
]
WEIGHTS = [
    *("bytes", "weight", "send_count", "send_bytes", "bytes_sent", "sent", "volume", "n_bytes"),
    *("total_bytes", "size", "msgs", "bytes_out", "src_bytes", "bytes_to_peer", "tx_bytes", "w"),
    *("num_sends", "volume_(MB)", "message_count", "count", "data_sent"),
]
EXTRAS = ["tag", "step", "time", "src_host", "dst_thread", "comm_id", "avg_latency", "id", ""]
SPELLINGS = [
    str,
    str.upper,
    lambda name: name.title().replace("_", ""),
    lambda name: name.replace("_", ""),
    lambda name: name.replace("_", " ").title(),
    lambda name: name.replace("_", "-"),
]
LABELS = [
    *("{r}", "r{r}", "rank {r}", "Rank_{r:03}", "r{r}.t0", "P#{r}_T#0", "P#{r}T#{t}", "p{r}"),
    *("node{h}:{r}", "rank {r} (n{h})", "n{h}-rank{r}", "MPI Rank {r}", "{r}@{name}", "w{r}"),
    *("{name}:{r}", "proc{r}/thread0", "V{one}", "t0.r{r}", "[{r}]", "gpu{r}"),
]


def laid_out(table, chance):
    """Rows of cells, with one of the usual separators."""
    style = chance.choice(
        [",", ", ", ";", "\t", "|", " | ", "aligned", "markdown", "box", "quoted"]
    )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    padded = [[cell.rjust(w) for cell, w in zip(row, widths, strict=True)] for row in table]
    if style == "aligned":
        lines = ["  ".join(row) for row in padded]
    elif style in ("markdown", "box"):
        bar, rule = ("|", "|" + "---:|" * len(widths)) if style == "markdown" else ("│", "├─┼─┤")
        lines = [f"{bar} {f' {bar} '.join(row)} {bar}" for row in padded]
        lines.insert(1, rule)
    elif style == "quoted":
        lines = [",".join(f'"{cell}"' for cell in row) for row in table]
    else:
        lines = [style.join(row) for row in table]
    around = chance.choice(["{}", "{}\n", "Traffic of run 7\n\n{}\n", "See:\n```csv\n{}\n```\nBye"])
    return around.format("\n".join(lines))


def as_edge_list(matrix, chance):
    names = [*chance.choice(ENDS).split(), chance.choice(WEIGHTS), *chance.sample(EXTRAS, 2)]
    table = [
        [i, j, matrix[i, j], *(chance.randrange(4) if name else n for name in names[3:])]
        for n, (i, j) in enumerate(zip(*matrix.nonzero(), strict=True))
    ]
    order = list(range(chance.choice([3, 3, 4, 5])))
    header = [list(map(chance.choice(SPELLINGS), names))]
    # Without a header, nothing tells the two ends apart, or three edges from a 3 x 3 matrix.
    if chance.random() < 0.15 and len(table) > 3:
        header, order = [], chance.choice([[0, 1, 2], [2, 0, 1], [0, 2, 1]])
    else:
        chance.shuffle(order)
        order.sort(key=lambda column: bool(names[column]))  # the rows' numbers come first
    return [[str(row[column]) for column in order] for row in header + table]


def as_matrix(matrix, chance):
    form, size = chance.choice(LABELS), len(matrix)
    hosts = [chance.randrange(2, 4) for _ in range(size)]
    labels = [
        form.format(r=r, one=r + 1, t=7000 - 3 * r, h=hosts[r], name=("ash", "elm")[r % 2])
        for r in range(size)
    ]
    down = chance.choice([sorted(range(size), key=labels.__getitem__), range(size)])
    down = chance.choice([down, chance.sample(range(size), size)])
    across = chance.choice([down, down, chance.sample(range(size), size)])
    corner = chance.choice(["", "", "rank", "src/dst", "from\\to", "sender"])
    table = [[corner, *(labels[j] for j in across)]]
    table += [[labels[i], *(str(matrix[i, j]) for j in across)] for i in down]
    sides = chance.choice(["both", "both", "top", "left"]) if across is down else "both"
    return {"both": table, "top": [row[1:] for row in table], "left": table[1:]}[sides]


@pytest.mark.parametrize("write", [as_edge_list, as_matrix])
def test_a_table_gives_its_matrix_or_a_refusal(read, write):
    chance, refused = random.Random(15), 0
    for _ in range(ROUNDS):
        size = chance.choice([2, 3, 4, 5, 7, 12])
        matrix = np.zeros((size, size), int)
        pairs = [(0, size - 1), *(chance.sample(range(size), 2) for _ in range(2 * size))]
        for i, j in pairs[: chance.randint(2, len(pairs))]:
            matrix[i, j] = chance.randrange(100, 10 ** chance.randint(3, 9))
        text = laid_out(write(matrix, chance), chance)
        try:
            traffic = read(text)
        except InputError:
            refused += 1
        else:
            assert traffic.size == size and rows(traffic) == matrix.tolist(), text
    assert refused < ROUNDS / 4


@pytest.mark.parametrize(
    "text",
    [
        "rank,dest,send_count\n0,2,80000\n1,3,70000\n",
        "SENDCOUNT,DSTRANK,MYRANK\n80000,2,0\n70000,3,1\n",
        "rank,source,recv_bytes\n2,0,80000\n3,1,70000\n",
        "rank,peer,bytes_received\n2,0,80000\n3,1,70000\n",
        "rank,peer,recv_bytes,send_bytes\n0,2,5,80000\n1,3,6,70000\n",
        "rank,src,dst,tag,n\n7,0,2,1,80000\n7,1,3,1,70000\n",
        "src_node,src_rank,dst_node,dst_rank,bytes\n0,0,1,2,80000\n0,1,1,3,70000\n",
        "src dst bytes\n0 0 2 80000\n1 1 3 70000\n",
        "Bytes Sent  Source Rank  Dest Rank\n80000  0  2\n70000  1  3\n",
        "   Bytes Sent  Row  Col\n0       80000    0    2\n1       70000    1    3\n",
        "src|dst|bytes\n0|2|80000\n1|3|70000\n",
        "src:dst:bytes\n0:2:80000\n1:3:70000\n",
        "| **src** | **dst** | bytes |\n|:--|:-:|--:|\n| 0 | 2 | 80,000 |\n| 1 | 3 | 70,000.0 |\n",
        " src | dst | bytes\n-----+-----+------\n 0 | 2 | 80000\n 1 | 3 | 70000\n(2 rows)\n",
        "Run 7 had 4 ranks:\n\n```csv\nsrc,dst,bytes\n0,2,80000\n1,3,70000\n```\n1, 2, 3, done\n",
        "0 -> 2: 80000\n1 -> 3: 70000\n",
    ],
)
def test_edge_lists(read, text):
    assert entries(read(text)) == SENT


def test_a_named_weight_is_never_taken_for_the_sender(read):
    traffic = read("rank,peer,send_bytes\n0,2,900\n", weight_column="send_bytes")
    assert (entries(traffic), traffic.unit) == ({(0, 2): 900}, "bytes")


@pytest.mark.parametrize("header", ["id,src,dst", "tag,src,dst", ",src,dst", "rank,src,dst"])
def test_a_number_that_names_something_is_no_weight(read, header):
    assert entries(read(f"{header}\n5,0,2\n6,1,3\n")) == {(0, 2): 1, (1, 3): 1}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("80000,0,2\n70000,1,3\n0,2,0\n0,3,1\n", "2,3,1"),
        ("a,b,c\n0,80000,2\n1,70000,3\n2,0,0\n3,0,1\n", "a,C,b"),
        ("bytes,x,y\n80000,0,2\n70000,1,3\n0,2,0\n0,3,1\n", "x, y, bytes"),
        ("rank,recv_from,send_to,bytes\n0,1,2,80000\n1,0,3,70000\n", "rank,send_to,bytes"),
        ("To rank From rank Bytes\n2 0 80000\n3 1 70000\n0 2 0\n1 3 0\n", "2,1,3"),
        ("rank,peer,op,bytes\n0,2,send,80000\n1,3,MPI_Recv,70000\n", "1,2,4"),
    ],
)
def test_two_readings_ask_for_the_columns(read, refusal, text, columns):
    assert "--columns" in refusal(text)
    assert entries(read(text, columns=columns)) == SENT


@pytest.mark.parametrize("header", ["src,dst,msg_size,count", "src,dst,avg_bytes,calls"])
def test_size_and_count_are_both_doubtful_weights(refusal, header):
    assert "--weight-column" in refusal(f"{header}\n0,1,8,100\n")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [("src", "takes the sender"), ("src,src", "takes the sender"), ("src,x", "no column 'x'")],
)
def test_columns_that_do_not_fit(refusal, columns, cause):
    assert cause in refusal("src,dst,bytes\n0,1,5\n", columns=columns)


@pytest.mark.parametrize(
    "text",
    [
        ",r0.t0,r2.t0,r1.t0\nr0.t0,0,9,1\nr2.t0,9,0,0\nr1.t0,2,0,0\n",
        ",P#0_T#77,P#2_T#5,P#1_T#6\nP#0_T#77,0,9,1\nP#2_T#5,9,0,0\nP#1_T#6,2,0,0\n",
        ",r0.t0,r0.t1,r2.t0,r1.t0\nr0.t0,0,0,4,1\nr0.t1,0,0,5,0\nr2.t0,9,0,0,0\nr1.t0,0,2,0,0\n",
        ",0:0,2:0,1:0\n0:0,0,9,1\n2:0,9,0,0\n1:0,2,0,0\n",
        "        rank 0  rank 2  rank 1\nrank 0  0  9  1\nrank 2  9  0  0\nrank 1  2  0  0\n",
        "dst\\src,0,1,2\n0,0,2,9\n1,1,0,0\n2,9,0,0\n",
    ],
)
def test_labels_give_the_ranks(read, text):
    assert rows(read(text)) == [[0, 1, 9], [2, 0, 0], [9, 0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "r2,r0,r1\n0,5,6\n1,0,2\n4,3,0\n",
        "r2,r0,r1\n1,0,2\n4,3,0\n0,5,6\n",
        ",r2,r0,r1\n0,0,5,6\n1,1,0,2\n2,4,3,0\n",
        ",r2,r0,r1\n0,1,0,2\n1,4,3,0\n2,0,5,6\n",
        "r2,5,6,0\nr0,0,2,1\nr1,3,0,4\n",
    ],
)
def test_the_diagonal_orders_a_side_without_labels(read, text):
    assert rows(read(text)) == [[0, 2, 1], [3, 0, 4], [5, 6, 0]]


@pytest.mark.parametrize("labels", [("n17", "n3", "n9"), ("master", "w2", "w1")])
def test_labels_out_of_order_that_name_no_ranks(read, refusal, labels):
    text = ",{0},{1},{2}\n{0},0,1,2\n{1},3,0,4\n{2},5,6,0\n".format(*labels)
    assert "--matrix-format dense" in refusal(text)
    assert rows(read(text, format="dense"))[0] == [0, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        str(np.array(MATRIX)),
        repr(np.array(MATRIX)),
        np.array2string(np.array(MATRIX), max_line_width=30),
        f"traffic = {MATRIX}\n",
        f">>> print(m)\n{np.array(MATRIX)}\n",
        f"```\n{TEXTS['coordinate'][0]}```\n",
    ],
    ids=range(6),
)
def test_what_python_prints(read, text):
    assert rows(read(text)) == MATRIX


def test_numpy_prints_whole_floats_with_a_bare_point(read):
    assert rows(read("[[  0. 900.]\n [  7.   0.]]")) == [[0, 900], [7, 0]]
    assert rows(read("array([[0, 9],\n   [7, 0]], dtype=int32)")) == [[0, 9], [7, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.ones((40, 40))), "line 1: the '...' stands for rows or columns"),
        ("  0 1 ... 8 9\n0 0 1 ... 2 3\n.. .. .. ... .. ..\n\n[10 rows x 10 columns]\n", "'...'"),
        ("[[0 1]\n [2 0]\n", "brackets do not close"),
        ("[[0 1]\n [2 0]]\n[[0 3]\n [4 0]]\n", "more numbers follow"),
        ("\n[[0 1 2]\n [2 0\n  3]\n [1 -4 0]]", "line 5: '-4' is negative"),
        ("[[0, 1, 2], [2, 0, 3], [1, -4, 0]]", "input: '-4' is negative"),
        ("```\n0,1\n2,0\n```\n```\n0,3\n4,0\n```\n", "2 fenced blocks"),
        ("Title\n```\n0,1,2\n2,0,x\n1,1,0\n```\n", "line 4: 'x' is not"),
    ],
    ids=range(8),
)
def test_faults_in_printed_tables(refusal, text, message):
    assert message in refusal(text)
