"""Damaged files are read or refused, never a crash. SHAREDMAP_FUZZ_ROUNDS sets the length."""

import os
import random

import numpy as np
import pytest
import scipy.sparse

from sharedmap_mpi import InputError
from tests.traffic.formats.test_tables import SAME_MATRIX
from tests.traffic.samples import MATRIX, NPY, TEXTS, saved

ROUNDS = int(os.environ.get("SHAREDMAP_FUZZ_ROUNDS", "600"))
SEEDS = {
    "formats": [text.encode() for text, _ in TEXTS.values()]
    + [b"0\n2 2\n1 111\n7 3 1 5 9\n9 4 1 5 7\n", b"3 1 111 2\n1 2 3 2 4\n1 2 3 1 4\n1 1 1\n"],
    "tables": [text.encode() for text in SAME_MATRIX.values()],
    "arrays": [NPY, saved(scipy.sparse.save_npz, scipy.sparse.csr_array(MATRIX), compressed=False)],
}
PIECES = [
    *(bytes([code]) for code in b"0123456789 \t\n\n\r,,;\"'#%.-+eD\0\x0b\x1c\x85\xff"),
    *(word.encode() for word in ("nan", "1e99", "1e400", "9" * 19, "9" * 5000, "Total", "src")),
    *(letter.encode() for letter in "\xa0\xb2\u0663\u2028\ufeff"),
]
OPTIONS = [
    *[{}] * 6,
    *({"format": name} for name in ("dense", "edges", "metis")),
    *({"first_rank": 1}, {"ranks": 5}, {"decimal": "comma"}, {"weight_column": "3"}),
]


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        start = chance.randint(0, len(content))
        end = start + chance.choice([0, 0, 1, 1, 3, 12, 10_000])
        other = chance.randint(0, len(content))
        patch = chance.choice([b"", chance.choice(PIECES), content[other : other + 9]])
        content = content[:start] + patch + content[end:]
    return content


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", SEEDS)
def test_damaged_files(read, tmp_path, family, monkeypatch):
    for module in (
        "formats.source",
        "formats.edge_list",
    ):  # a stray digit would make millions of silent ranks
        monkeypatch.setattr(f"sharedmap_mpi.traffic.{module}.MAX_RANKS", 10_000)
    chance, accepted = random.Random(family), 0
    for _ in range(ROUNDS):
        content, options = damaged(chance.choice(SEEDS[family]), chance), chance.choice(OPTIONS)
        try:
            traffic = read(content, **options)
        except InputError as error:
            message = str(error)
            assert message.startswith(str(tmp_path)) and message.isprintable(), content
            assert len(message) < 800, content
        except Exception as error:
            raise AssertionError((content, options)) from error
        else:
            accepted += 1
            traffic.to_scipy().check_format(full_check=True)
            assert np.all((traffic.weights > 0) & np.isfinite(traffic.weights)), content
    assert 0 < accepted < ROUNDS
