"""Damaged files are read or refused, never a crash. SHAREDMAP_FUZZ_ROUNDS sets the length."""

import os
import random

import numpy as np
import pytest
import scipy.sparse

from sharedmap_mpi import InputError, read_traffic
from tests.traffic.formats.test_tables import SAME_MATRIX
from tests.traffic.importers import samples
from tests.traffic.samples import MATRIX, MESH, METIS, NPY, SCOTCH, TEXTS, saved

ROUNDS = int(os.environ.get("SHAREDMAP_FUZZ_ROUNDS", "600"))
SEEDS = {
    "formats": [text.encode() for text, _ in TEXTS.values()]
    + [b"0\n2 2\n1 111\n7 3 1 5 9\n9 4 1 5 7\n", b"3 1 111 2\n1 2 3 2 4\n1 2 3 1 4\n1 1 1\n"],
    "tables": [text.encode() for text in SAME_MATRIX.values()],
    "printed": [
        text.encode()
        for text in (
            repr(np.array(MATRIX)),
            "```\n| src | dst | bytes |\n|--|--|--|\n| 0 | 1 | 5 |\n| 1 | 2 | 7 |\n```\n",
            "0 -> 1: 5\n1 -> 2: 7\n",
            ",r0.t0,r1.t0,r0.t1\nr0.t0,0,1,2\nr1.t0,3,0,4\nr0.t1,5,6,0\n",
        )
    ],
    "profilers": [
        samples.IPM.encode(),
        samples.aps({(0, 1): (2**30, 5), (1, 2): (2**25, 1)}).encode(),
    ],
    "arrays": [NPY, saved(scipy.sparse.save_npz, scipy.sparse.csr_array(MATRIX), compressed=False)],
}
BOUNDARY = "1(patch { type processor; nFaces 5; myProcNo %d; neighbProcNo %d; })"
# Inputs of several files, of which one is damaged: the files, and the names to read.
FOLDERS = {
    "openfoam": [
        ({f"processor{r}/constant/polyMesh/boundary": BOUNDARY % (r, 1 - r) for r in (0, 1)}, "")
    ],
    "tau": [(samples.tau_files(samples.KNOWN), "")],
    "eztrace": [(samples.eztrace_files(samples.KNOWN), "")],
    "partitions": [
        ({"graph": METIS, "parts": "0\n0\n2\n1\n"}, "graph"),
        ({"graph": SCOTCH, "parts": "4\n3 1\n0 0\n2 2\n1 0\n"}, "graph"),
        ({"graph": MESH, "parts": "0\n1\n1\n"}, "graph"),
    ],
}
PIECES = [
    *(bytes([code]) for code in b"0123456789 \t\n\n\r,,;\"'#%.-+eD|[]{}<>\0\x0b\x1c\x85\xff"),
    *(word.encode() for word in ("nan", "1e99", "1e400", "9" * 19, "9" * 5000, "Total", "src")),
    *(letter.encode() for letter in "\xa0\xb2\u0663\u2028\ufeff"),
]
OPTIONS = [
    *[{}] * 6,
    *({"format": name} for name in ("dense", "edges", "metis")),
    *({"first_rank": 1}, {"ranks": 5}, {"decimal": "comma"}, {"weight_column": "3"}),
    {"columns": "2,1"},
]


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 3, 8])):
        start = chance.randint(0, len(content))
        end = start + chance.choice([0, 0, 1, 1, 3, 12, 10_000])
        other = chance.randint(0, len(content))
        patch = chance.choice([b"", chance.choice(PIECES), content[other : other + 9]])
        content = content[:start] + patch + content[end:]
    return content


@pytest.fixture(autouse=True)
def few_ranks(monkeypatch):
    """A stray digit would make millions of silent ranks."""
    for module in ("source", "edge_list", "partition", "mesh"):
        monkeypatch.setattr(f"sharedmap_mpi.traffic.formats.{module}.MAX_RANKS", 10_000)
    monkeypatch.setattr("sharedmap_mpi.traffic.importers.tally.MAX_RANKS", 10_000)


def is_read(folder, content, path, **options):
    """Whether the input gives sound traffic. Else it must give one short, printable message."""
    try:
        traffic = read_traffic(path, **options)
    except InputError as error:
        message = str(error)
        assert message.startswith(str(folder)) and message.isprintable(), content
        assert len(message) < 800, content
        return False
    except Exception as error:
        raise AssertionError((content, options)) from error
    traffic.to_scipy().check_format(full_check=True)
    assert np.all((traffic.weights > 0) & np.isfinite(traffic.weights)), content
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", SEEDS)
def test_damaged_files(tmp_path, family):
    chance, accepted = random.Random(family), 0
    for _ in range(ROUNDS):
        content, options = damaged(chance.choice(SEEDS[family]), chance), chance.choice(OPTIONS)
        (tmp_path / "input").write_bytes(content)
        accepted += is_read(tmp_path, content, tmp_path / "input", **options)
    assert 0 < accepted < ROUNDS


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("family", FOLDERS)
def test_damaged_folders(tmp_path, family):
    chance, accepted = random.Random(family), 0
    for _ in range(ROUNDS // 3):
        files, name = chance.choice(FOLDERS[family])
        victim = chance.choice(list(files))
        content = damaged(files[victim].encode(), chance)
        samples.write_files(tmp_path, files | {victim: content})
        options = {"partition": tmp_path / "parts"} if "parts" in files else {}
        accepted += is_read(tmp_path, content, tmp_path / name, **options)
    assert 0 < accepted < ROUNDS // 3
