import os

import numpy as np
import pytest
import scipy.sparse

from tests.traffic.samples import MATRIX, NPY, rows, saved

ARRAY = np.array(MATRIX)


def csr_file(**changes):
    parts = {"format": "csr", "shape": (2, 2), "data": [1], "indices": [1], "indptr": [0, 1, 1]}
    return saved(np.savez, **parts | changes)


@pytest.mark.parametrize(
    "content",
    [
        NPY,
        saved(np.save, np.asfortranarray(ARRAY.astype(">f8"))),
        saved(np.savez, ARRAY),
        saved(np.savez_compressed, hosts=["ash", "elm"], traffic=ARRAY),
        *(
            saved(scipy.sparse.save_npz, scipy.sparse.coo_array(ARRAY).asformat(kind))
            for kind in ("csr", "csc", "coo", "bsr", "dia")
        ),
    ],
    ids=range(9),
)
def test_saved_arrays(read, content):
    assert rows(read(content)) == MATRIX


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickle_is_never_run(refusal, tmp_path, save):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    assert "pickled objects" in refusal(saved(save, np.array([MakesAFolder()])))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NPY[:-1], "cut off"),
        (saved(np.savez, ARRAY)[:-30], "cut off"),
        (NPY.replace(b"(4, 4), }" + b" " * 12, b"(1000000, 1000000), }"), "cut off"),
        (saved(np.save, ARRAY[:3]), "3 x 4, not square"),
        (saved(np.save, -ARRAY), "from rank 0 to rank 1 is -1250"),
        (saved(np.save, ARRAY * 1j), "real numbers"),
        (saved(np.savez, sent=ARRAY, received=ARRAY), "2 square matrices"),
        (csr_file(shape=(10**12, 10**12)), "claims 1,000,000,000,000 ranks"),
        (csr_file(shape=(2, 3)), "2 x 3, not square"),
        (csr_file(indices=[7]), "damaged"),
        (csr_file(indptr=[0, 10**6, 0]), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults(refusal, content, cause):
    message = refusal(content)
    assert message.startswith("input: ") and cause in message
