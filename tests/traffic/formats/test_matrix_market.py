import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.traffic.samples import COORDINATE, GRAPH, SYMMETRIC, rows, saved

BANNER = "%%MatrixMarket matrix coordinate "


@pytest.mark.parametrize("make", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("scale", [1, 10**12, 1e-6])
def test_files_that_scipy_writes(read, make, symmetry, scale):
    matrix = np.random.default_rng(1).integers(0, 3, (7, 7)) * scale
    matrix = matrix + matrix.T if symmetry == "symmetric" else matrix
    content = saved(scipy.io.mmwrite, make(matrix), symmetry=symmetry, precision=17)
    assert rows(read(content)) == matrix.tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pattern general\n2 2 1\n1 2\n", [[0, 1], [0, 0]]),
        ("pattern symmetric\n2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        ("real hermitian\n2 2 1\n2 1 3\n", [[0, 3], [3, 0]]),
        ("integer symmetric\n2 2 1\n1 2 3\n", [[0, 3], [3, 0]]),
        ("double general\n2 2 2\n1 2 1.5D+03\n2 1 +.5\n", [[0, 1500], [0.5, 0]]),
        ("integer general\n2 2 3\n1 2 5\n1 2 2\n2 1 0\n", [[0, 7], [0, 0]]),
        ("integer general\n2 2 0", [[0, 0], [0, 0]]),
        ("integer general\n1 1 1\n1 1 4\n", [[4]]),
    ],
)
def test_forms(read, text, expected):
    assert rows(read(BANNER + text)) == expected


def test_unit_comment(read):
    traffic = read(SYMMETRIC.replace("\n", "\n% unit: bytes\n", 1))
    assert (traffic.unit, rows(traffic), read(SYMMETRIC).unit) == ("bytes", GRAPH, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("real", "complex", "line 1: this is not traffic: a complex"),
        ("general", "skew-symmetric", "line 1: this is not traffic: a skew"),
        ("matrix", "vector", "line 1: this is not traffic: a vector"),
        ("general", "generl", "line 1: 'matrix coordinate real generl' is not a known kind"),
        ("general", "symmetric", "has both 2 1 and 1 2"),
        ("real", "pattern", "line 3: expected 2 numbers (row, column) but found 3"),
        ("4 4 8", "4 5 8", "line 2: the matrix is 4 x 5, not square"),
        ("4 4 8", "0 0 0", "line 2: it claims 0 ranks"),
        ("4 4 8", "4 4", "line 2: expected the size (rows, columns, entries)"),
        ("4 4 8", "4 4 9", "line 2: the file is cut off"),
        ("4 4 8", "4 4 7", "line 10: there are more entries than the 7"),
        ("3 1 7", "0 1 7", "line 8: there is no row 0"),
        ("3 1 7", "3 5 7", "line 8: there is no column 5"),
        ("3 1 7", "3 1.5 7", "line 8: there is no column 1.5"),
        ("3 1 7", "3 1", "line 8: expected 3 numbers (row, column, weight) but found 2"),
        (BANNER + "real general\n", "", "line 1: this looks like Matrix Market without its first"),
    ],
)
def test_faults(refusal, old, new, message):
    assert message in refusal(COORDINATE.replace(old, new))
