"""The readers' compiled loops, against plain Python."""

import random

import numpy as np
from scipy.sparse import csr_array

from sharedmap_mpi.traffic.formats._loops import (
    arcs_cancel,
    count_words,
    has_lone_zero,
    spaced,
    whole_numbers,
)


def test_whole_numbers_are_those_of_split():
    chance, read = random.Random(0), 0
    parts = [b"0", b"7", b"9" * 17, b" ", b"\t", b"\n", b"x", b"\0", b"-"]
    for _ in range(5000):
        text = b"".join(chance.choices(parts, [9, 9, 3, 9, 3, 9, 1, 1, 1], k=chance.randrange(9)))
        found, words = whole_numbers(text), text.split()
        if not all(word.isdigit() and len(word) <= 18 for word in words):
            assert found is None, text
            continue
        read += 1
        assert found[0].tolist() == list(map(int, words))
        assert found[1].tolist() == [len(line.split()) for line in text.split(b"\n")]
        assert count_words(text) == len(words)
        assert has_lone_zero(text) == (b"0" in words)
        assert spaced(text, "\t") == text.replace(b"\t", b" ")
    assert read > 2000


def test_arcs_cancel_in_symmetric_matrices_only():
    chance = np.random.default_rng(0)
    for trial in range(500):
        dense = chance.integers(0, 3, (4, 4), np.int32)
        dense = dense + dense.T if trial % 2 else dense
        matrix, pattern = csr_array(dense), dense > 0
        rows = matrix.indptr, matrix.indices
        assert arcs_cancel(*rows, matrix.data) == np.array_equal(dense, dense.T)
        assert arcs_cancel(*rows, None) == np.array_equal(pattern, pattern.T)
