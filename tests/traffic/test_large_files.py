"""Large files are streamed, and go to SciPy's parser if plain. Here every file counts as large."""

import random
import re

import pytest

from sharedmap_mpi import InputError, Traffic
from sharedmap_mpi.traffic.formats import bulk
from sharedmap_mpi.traffic.formats.write import WRITERS
from tests.traffic.samples import entries, saved
from tests.traffic.test_fuzz import ROUNDS, damaged

GRID = Traffic.grid((5, 8))
PAIRS = list(entries(GRID))
BANNER = f"%%MatrixMarket matrix coordinate real general\n40 40 {len(PAIRS)}\n"
TEXTS = {
    "whole": BANNER + "".join(f"{i + 1} {j + 1} {i * j}\n" for i, j in PAIRS),
    "fractions": BANNER + "".join(f"{i + 1} {j + 1} {10 ** (i - j) / 8}\n" for i, j in PAIRS),
    "pattern": BANNER.replace("real", "pattern") + "".join(f"{i + 1}\t{j + 1}\n" for i, j in PAIRS),
    "edges": "to,from,bytes\r\n" + "".join(f"{j},{i},{i + 0.5}\r\n" for i, j in PAIRS),
    "four columns": "from;tag;to;bytes\n" + "".join(f"{i};7;{j};{j}\n" for i, j in PAIRS),
    "metis": saved(lambda stream: WRITERS["metis"](GRID, stream)).decode(),
}


def as_large(monkeypatch):
    for name, value in {
        "read._START_BYTES": 300,
        "read._START_ROWS": 10,
        "formats.source._PIECE_BYTES": 100,
        "formats.source._LARGE_BYTES": 0,
        "model._MIN_ENTRIES_FOR_SCIPY": 0,
    }.items():
        monkeypatch.setattr(f"sharedmap_mpi.traffic.{name}", value)


def outcome(read, content):
    try:
        return entries(read(content))
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("name", ["whole", "fractions", "pattern", "edges"])
def test_plain_text_goes_to_scipy(read, monkeypatch, name):
    expected = outcome(read, TEXTS[name])
    as_large(monkeypatch)
    monkeypatch.setattr("sharedmap_mpi.traffic.formats.matrix_market._counted_rows", None)
    monkeypatch.setattr("sharedmap_mpi.traffic.formats.table.Table.numbers", None)
    assert outcome(read, TEXTS[name]) == expected and len(expected) > 100


@pytest.mark.parametrize("name", TEXTS)
def test_damage_has_the_same_outcome_as_in_a_small_file(read, monkeypatch, name):
    chance, text = random.Random(name), TEXTS[name].encode()
    for _ in range(ROUNDS // 8):
        content = text[:310] + damaged(text[310:], chance).replace(b"\0", b"").replace(b"\xff", b"")
        expected = outcome(read, content)
        with monkeypatch.context() as patch:
            as_large(patch)
            found = outcome(read, content)
        # Of several faults, each way may meet another first.
        assert found == expected or {type(found), type(expected)} == {str}, content


@pytest.mark.parametrize(
    "word", ["1-2", "1e", "1e+", "1.2.3", "1e2.5", "1e2e3", "1e2-3", "-1", "1 2", "1x", "1e400", ""]
)
def test_what_scipy_would_let_pass_is_named_with_its_line(refusal, monkeypatch, word):
    as_large(monkeypatch)
    lines = TEXTS["fractions"].split("\n")
    lines[99] = f"1 2 {word}"
    assert refusal("\n".join(lines)).startswith("input, line 100: ")


def test_only_plain_numbers_pass_for_scipy():
    chance, passed = random.Random(1), 0
    plain = re.compile(rb"(([0-9]* )*[0-9]*((?<=[0-9])\.[0-9]*)?((?<=[0-9])e[+-]?[0-9]+)?\n)*")
    for _ in range(ROUNDS * 3):
        words = chance.choices(
            [b"1", b"2" * 30, b" ", b".", b"e", b"-", b"\n"], [6, 2, 1, 1, 1, 1, 1], k=6
        )
        text = b"".join([*words, b"\n"])
        passed += bool(plain.fullmatch(text))
        assert bulk._is_plain(text, fractions=True) == bool(plain.fullmatch(text)), text
    assert passed > ROUNDS / 2


def test_the_stand_in_for_rank_0_is_no_rank(refusal, monkeypatch):
    as_large(monkeypatch)
    assert "50000000 is not a rank" in refusal(TEXTS["edges"] + "50000000,1,1\n")


def test_an_edge_at_one_end_only_is_found(refusal, monkeypatch):
    as_large(monkeypatch)
    assert "does not list" in refusal(TEXTS["metis"].replace("\n32 39", "\n31 39"))
