import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

from sharedmap_mpi import read_traffic
from sharedmap_mpi.cli.main import main
from tests.traffic.samples import COORDINATE, DENSE, EDGES, MATRIX, METIS, SCOTCH, rows


@pytest.fixture
def convert(tmp_path, monkeypatch, capfd):
    """Converts `text` in this process. Returns the exit status, standard output and error."""
    monkeypatch.chdir(tmp_path)

    def convert(text, *flags):
        if text is not None:
            (tmp_path / "in").write_text(text)
        status = main(["convert", *["in"] * (text is not None), *flags])
        return status, *capfd.readouterr()

    return convert


def test_matrix_market_and_csv_are_read_by_scipy_and_numpy(convert):
    assert convert(EDGES, "-o", "a.mtx")[:2] == convert(COORDINATE, "-o", "a.CSV")[:2] == (0, "")
    assert scipy.io.mmread("a.mtx").toarray().tolist() == MATRIX
    assert np.loadtxt("a.CSV", delimiter=",").tolist() == MATRIX


@pytest.mark.parametrize("name", ["a.mtx", "a.csv", "a.graph", "a.mtx.gz"])
def test_round_trip_of_a_real_matrix(convert, data, name):
    path = data / "matrices" / "cloverleaf-1152.mtx"
    assert convert(None, str(path), "-o", name)[0] == 0
    assert (read_traffic(name).to_scipy() != read_traffic(path).to_scipy()).nnz == 0


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (SCOTCH, METIS, None),
        ("3 1 10\n4 3\n0\n2 1\n", "3 1 10\n4 3\n0\n2 1\n", None),
        ("0,7,0\n1,0,0\n3,0,0\n", "3 2 1\n2 8 3 3\n1 8\n1 3\n", "sum of both directions"),
        ("src,dst,bytes\n0,0,5\n", "1 0\n\n", "to themselves"),
        ("0,6e9\n6e9,0\n", "2 1 1\n2 6000000000\n1 6000000000\n", "64-bit"),
        ("0,.5,1e-12\n.5,0,0\n1e-12,0,0", "3 2 1\n2 500000000 3 1\n1 500000000\n1 1\n", "by 1e9"),
    ],
)
def test_metis(convert, text, expected, note):
    status, output, errors = convert(text, "--to", "metis")
    assert (status, output) == (0, expected)
    assert note in errors if note else "note" not in errors


def test_lost_vertex_weights_are_told(convert):
    assert "vertex weights are left out" in convert("2 1 10\n4 2\n2 1\n")[2]


def test_json_and_unit(convert):
    _, output, _ = convert("src,dst,bytes\n0,1,9007199254740993\n", "--np=3", "-oa.mtx", "--json")
    assert json.loads(output) == {
        "ranks": 3,
        "entries": 1,
        "volume": 2**53 + 1,
        "unit": "bytes",
        "format": "mtx",
        "output": "a.mtx",
    }
    written = read_traffic("a.mtx")
    assert (written.unit, rows(written)[0]) == ("bytes", [0, 2**53 + 1, 0])


def test_grid(convert):
    assert convert(None, "--grid", "2x3", "--to", "metis")[1].startswith("6 7\n2 4\n1 3 5\n")
    assert convert(None, "--grid", "3", "--periodic", "--to", "csv")[1] == "0,1,1\n1,0,1\n1,1,0\n"


def test_flags_for_ambiguous_files(convert):
    flags = "--matrix-format edges --first-rank 1 --weight-column 4 --decimal comma --to csv"
    assert convert("1;2;7;1.250\n", *flags.split())[1] == "0,1250\n0,0\n"


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (None, "missing.mtx", "missing.mtx: cannot read it"),
        (COORDINATE[:-6], "", "in, line 2: the file is cut off"),
        (DENSE[:-8], "", "3 x 4, not square"),
        (DENSE.replace("7", "-7"), "", "in, line 3: '-7' is negative"),
        (DENSE.replace("7", "nan"), "", "in, line 3: 'nan' is not a finite number"),
        (DENSE, "--periodic", "Give --grid too"),
        (DENSE, "--np 5", "4 ranks, but --np is 5"),
        (DENSE, "-o a.npy", "Give --to"),
        (None, "--grid 4x", "as in 8x8x4"),
        (None, "--grid 4x0", "as in 8x8x4"),
        (None, "--grid 4 --weigh messages", "no message counts"),
        (None, "--grid 99999x99999", "the limit is 50,000,000"),
        (None, "--grid 60000 --to csv", "too large"),
    ],
)
def test_bad_input_gets_one_message_and_keeps_the_output(convert, tmp_path, text, flags, cause):
    (tmp_path / "out.mtx").write_text("old")
    status, output, errors = convert(text, "-o", "out.mtx", *flags.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors
    assert (tmp_path / "out.mtx").read_text() == "old"


def test_command_in_a_pipe_does_not_import_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "sharedmap_mpi", "convert", "/dev/stdin"]
    packed = gzip.compress(COORDINATE.encode())
    done = subprocess.run(command, input=packed, capture_output=True, check=True)
    assert done.stdout.decode().splitlines()[1:3] == ["4 4 8", "1 2 1250.0"]
    assert b"numpy" in done.stderr and b"scipy" not in done.stderr
