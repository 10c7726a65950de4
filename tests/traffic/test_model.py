import itertools
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sharedmap_mpi import InputError, Traffic
from tests.traffic.samples import MATRIX, entries, rows

SPARSE = ["csr_array", "csc_matrix", "coo_array", "lil_array", "dok_array", "dia_array"]


@pytest.mark.parametrize("make", [list, np.array, *(getattr(scipy.sparse, n) for n in SPARSE)])
def test_arrays_of_every_kind(make):
    traffic = Traffic(make(MATRIX))
    assert rows(traffic) == traffic.to_scipy().toarray().tolist() == MATRIX


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16, np.uint64, np.float16, np.float64])
def test_small_types_do_not_wrap_when_entries_add_up(dtype):
    traffic = Traffic._from_entries(2, [0] * 300, [1] * 300, np.ones(300, dtype))
    assert (entries(traffic), traffic.weights.dtype) == ({(0, 1): 300}, np.int64)


def test_one_way_repeated_and_self_messages_are_ordinary():
    traffic = Traffic._from_entries(3, [0, 0, 1, 2, 2], [1, 1, 0, 2, 0], [5, 2, 1, 40, 3])
    assert rows(traffic) == [[0, 7, 0], [1, 0, 0], [3, 0, 40]]


def test_byte_counts_stay_exact_and_never_wrap():
    assert entries(Traffic([[0, 2**61 + 1], [1, 0]])) == {(0, 1): 2**61 + 1, (1, 0): 1}
    assert entries(Traffic._from_entries(2, [0] * 8, [1] * 8, [2**61] * 8)) == {(0, 1): 2.0**64}


def test_the_callers_arrays_are_neither_changed_nor_shared():
    matrix = scipy.sparse.coo_array(([1, 2], ([0, 1], [1, 0])))
    traffic = Traffic(matrix)
    matrix.data[:] = 9
    assert rows(traffic) == [[0, 1], [2, 0]]
    assert (matrix.row.tolist(), matrix.col.tolist()) == ([0, 1], [1, 0])


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(0, 2**55))))
def test_entries_are_sorted_and_summed(triples):
    expected = Counter()
    for source, target, weight in triples:
        expected[source, target] += weight
    traffic = Traffic._from_entries(5, *np.array(triples, np.int64).reshape(-1, 3).T)
    assert list(entries(traffic).items()) == sorted((+expected).items())


def test_sorting_keys_too_large_to_carry_their_position():
    size, ranks = 2**23, np.arange(2**19)[::-1] * 16
    traffic = Traffic._from_entries(size, ranks, ranks + 1, ranks + 2)
    assert np.array_equal(traffic.indices, ranks[::-1] + 1)
    assert np.array_equal(traffic.weights, ranks[::-1] + 2)


@pytest.mark.parametrize(
    ("matrix", "loads", "cause"),
    [
        ([[1, 2, 3], [4, 5, 6]], None, "2 x 3, not square"),
        (scipy.sparse.csr_array((2, 3)), None, "2 x 3, not square"),
        ([[0, 1], [1]], None, "differ in length"),
        ([[0, -1], [1, 0]], None, "from rank 0 to rank 1 is -1"),
        ([[0, 1], [np.nan, 0]], None, "from rank 1 to rank 0 is nan"),
        ([[0, np.inf], [1, 0]], None, "is inf"),
        ([[0, 1e308], [1, 0]], None, "at most 1e"),
        ([[0, 1j], [1, 0]], None, "real numbers"),
        ("app.mtx", None, "read_traffic"),
        (np.empty((0, 0)), None, "0 ranks"),
        ([[0, 1], [1, 0]], [1], "1 vertex weights for 2"),
        ([[0, 1], [1, 0]], [1, -2], "vertex 1 is -2"),
    ],
)
def test_bad_matrix_is_refused(matrix, loads, cause):
    with pytest.raises(InputError, match=cause):
        Traffic(matrix, vertex_weights=loads)


@pytest.mark.parametrize("shape", [(1,), (2,), (5,), (3, 4), (2, 1, 3), (3, 2, 2, 3)])
def test_grid_has_the_neighbours_of_a_cartesian_communicator(shape):
    cells = list(itertools.product(*map(range, shape)))  # row-major
    for periodic in itertools.product([False, True], repeat=len(shape)):
        expected = Counter()
        for cell, axis, step in itertools.product(cells, range(len(shape)), (-1, 1)):
            other = list(cell)
            other[axis] = (cell[axis] + step) % shape[axis] if periodic[axis] else cell[axis] + step
            if tuple(other) in cells and tuple(other) != cell:
                expected[cells.index(cell), cells.index(tuple(other))] += 1
        assert entries(Traffic.grid(shape, periodic=periodic)) == expected


@pytest.mark.parametrize(
    ("shape", "periodic", "cause"),
    [
        ((), False, "whole numbers"),
        (8, False, "whole numbers"),
        ((4, 0), False, "whole numbers"),
        ((2.5, 2), False, "whole numbers"),
        ((10**6, 10**6), False, "the limit is 50,000,000"),
        ((2, 2), [True], "2 axes but 1"),
    ],
)
def test_bad_grid_is_refused(shape, periodic, cause):
    with pytest.raises(InputError, match=cause):
        Traffic.grid(shape, periodic=periodic)
