"""What holds for every format."""

import gzip
import re
import tracemalloc

import pytest

from sharedmap_mpi import InputError, read_traffic
from tests.traffic.samples import COORDINATE, DENSE, TEXTS, rows

SAVED_AS = {
    "clean": lambda text: text,
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "marked": lambda text: text.encode("utf-8-sig"),
    "no final newline": str.rstrip,
    "upper case": str.upper,
    "tabs": lambda text: re.sub("[ ,]", "\t", text),
    "padded": lambda text: re.sub("(?m)^|$|(?<=[ ,])", "  ", text),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "title": lambda text: "Traffic of run 7, measured on 16 May\n\n" + text,
    "comments": lambda text: "# Zürich\n" + text.replace("\n", " # 1, 2; 3\n% 4 5 6\n"),
}


@pytest.fixture(params=["small", "large"])
def file_size(request, monkeypatch):
    """Large files are read in pieces, and their fractions by another parser."""
    if request.param == "large":
        monkeypatch.setattr("sharedmap_mpi.traffic.formats.source._PIECE_BYTES", 8)
        monkeypatch.setattr("sharedmap_mpi.traffic.formats.source._LARGE_BYTES", 0)
        monkeypatch.setattr("sharedmap_mpi.traffic.model._MIN_ENTRIES_FOR_SCIPY", 0)


@pytest.mark.parametrize("name", TEXTS)
def test_same_result_however_it_was_saved(read, name, file_size):
    text, expected = TEXTS[name]
    for form, save in SAVED_AS.items():
        assert rows(read(save(text))) == expected, form


@pytest.mark.parametrize("name", [name for name in TEXTS if not name.startswith("edges")])
def test_every_cut_is_refused(refusal, name):
    text = TEXTS[name][0].rstrip()  # each ends in a number of one digit
    for length in range(len(text)):
        assert refusal(text[:length]).startswith("input")


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("-7", "is negative"),
        ("NaN", "is not a finite number"),
        ("inf", "is not a finite number"),
        ("7x", "is not a finite number"),
        ("7.1.2", "is not a finite number"),
        ("7e", "is not a finite number"),
        ("7-1", "is not a finite number"),
        ("#N/A", "is not a finite number"),
        ("1e999", "is beyond the limit"),
    ],
)
def test_bad_weight_is_named_with_its_line(refusal, name, word, cause, file_size):
    before, _, after = TEXTS[name][0].partition("7")
    line = before.count("\n") + 1
    assert refusal(before + word + after).startswith(f"input, line {line}: '{word}' {cause}")


@pytest.mark.parametrize(
    "template",
    [
        "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 2 {0}\n2 1 {0}\n",
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 {0}\n",
        "0,{0}\n{0},0\n",
        "from to bytes\n0 1 {0}\n1 0 {0}\n",
        "2 1 1\n2 {0}\n1 {0}\n",
    ],
)
@pytest.mark.parametrize("weight", [2**53 + 1, 2**62 - 1, 1e-6, 0.1 + 0.2, 10**20])
def test_weights_are_exact(read, template, weight, file_size):
    assert rows(read(template.format(weight))) == [[0, weight], [weight, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (COORDINATE.replace("4 4 8", f"{10**12} {10**12} 8"), "claims 1,000,000,000,000 ranks"),
        (COORDINATE.replace("4 4 8", f"4 4 {10**12}"), "but only 8 follow"),
        (COORDINATE.replace("4 4 8", "50000000 50000000 9"), "but only 8 follow"),
        (COORDINATE.replace("4 4 8", "4 4 " + "9" * 5000), "expected the size"),
        ("%%MatrixMarket matrix array real general\n40000000 40000000\n1\n", "only 1 follow"),
        (f"{10**12} 1\n2\n1\n", "claims 1,000,000,000,000 ranks"),
        ("40000000 1\n2\n1\n", "cut off"),
        (f"0\n{10**12} 2\n0 000\n1 1\n1 0\n", "claims 1,000,000,000,000 ranks"),
        (f"0\n2 2\n0 000\n{10**12} 1\n1 0\n", "cut off"),
        (f"src,dst\n0,{10**12}\n", "1000000000000 is not a rank"),
        (",0,999999999\n0,0,1\n999999999,1,0\n", "claims 1,000,000,000 ranks"),
    ],
    ids=range(11),
)
def test_absurd_sizes_are_refused_in_little_memory(refusal, text, cause):
    tracemalloc.start()
    try:
        assert cause in refusal(text)
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        ("ash slots=2\nelm slots=2\n", "a hostfile"),
        ("ash:4\nelm:4\n", "as in a hostfile"),
        ("192.0.2.7\n192.0.2.8\n", "as in a hostfile"),
        ("rank 0=ash slot=0\n", "a rankfile"),
        ("0\n1\n3\n2\n", "as in a placement"),
        ('<?xml version="1.0"?>\n<topology>\n0 1\n1 0\n</topology>', "XML"),
        ("SwitchName=s0 Nodes=n[1-4]\n", "switches"),
        ("# grid_order -R -c 2 -g 2,2\n0,1\n2,3\n", "rank order"),
        ("version https://git-lfs.example/spec/v1\n", "git lfs pull"),
        ('{"0": [0, 1]}', "JSON"),
    ],
)
def test_other_files_are_named(refusal, text, cause):
    assert cause in refusal(text)


def test_control_characters_do_not_reach_the_terminal(refusal):
    assert r"'\x1b[2J'" in refusal(COORDINATE.replace("7", "\x1b[2J"))


@pytest.mark.parametrize("option", [{"format": "xml"}, {"first_rank": 2}, {"decimal": ","}])
def test_unknown_option_value_is_refused(read, option):
    with pytest.raises(InputError, match=f"{next(iter(option))} is .*; give "):
        read(DENSE, **option)


@pytest.mark.parametrize("option", [{"weigh": "messages"}, {"latency": 100}])
def test_weighing_needs_message_counts(refusal, option):
    assert "one weight for each pair" in refusal(DENSE, **option)


@pytest.mark.parametrize("name", ["", "x" * 300, "x" * 300 + ".otf2"], ids=range(3))
def test_a_name_that_no_file_can_have(name):
    with pytest.raises(InputError, match="cannot read it"):
        read_traffic(name)
