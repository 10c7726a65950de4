"""Every public data file is read as an independent reader reads it, or refused with the cause."""

import gzip

import numpy as np
import pytest
import scipy.io
from scipy.sparse import coo_array

from sharedmap_mpi import InputError, Traffic, read_traffic
from tests.traffic.samples import entries

NOT_TRAFFIC = {
    "Pd.mtx": "line 70: .* is negative",
    "nist_ex1_more_freeformat.mtx": "line 14: '-2.8E2' is negative",
    "array_integer_general.mtx": "3 x 2, not square",
    "array_real_general.mtx": "3 x 2, not square",
    "row_3by4.mtx": "3 x 4, not square",
    "coordinate_complex_hermitian.mtx": "a complex matrix",
    "coordinate_real_skew-symmetric.mtx": "a skew-symmetric matrix",
}


def square(size, triples):
    sources, targets, weights = np.array(triples, float).T
    return coo_array((weights, (sources.astype(int), targets.astype(int))), shape=(size, size))


def plain_metis(path):
    header, *lines = [row.split() for row in path.read_text().split("\n") if row[:1] != "%"]
    size, code = int(header[0]), (header[2] if len(header) > 2 else "").zfill(3)
    lead = int(code[1]) * int(header[3] if len(header) > 3 else 1)
    step = 1 + int(code[2])
    triples = [
        (vertex, int(words[i]) - 1, float(words[i + 1]) if step == 2 else 1)
        for vertex, words in enumerate(lines)
        for i in range(lead, len(words), step)
    ]
    return square(size, triples), [int(words[0]) for words in lines[:size]] if lead else None


def plain_scotch(path):
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    _, (size, _), (base, flags), *lines = [
        list(map(int, row.split())) for row in content.splitlines()
    ]
    if flags == 0:
        arcs = [(v, end - base, 1) for v, line in enumerate(lines) for end in line[1:]]
        return square(size, arcs), None
    assert flags == 111
    labels = [line[0] for line in lines]
    arcs = [
        (vertex, labels.index(end), weight)
        for vertex, line in enumerate(lines)
        for weight, end in zip(line[3::2], line[4::2], strict=True)
    ]
    return square(size, arcs), [line[1] for line in lines]


def independent_reading(path):
    if path.suffix == ".mtx":
        return coo_array(scipy.io.mmread(path)), None
    if path.name.endswith(".pdf.csv"):
        table = np.loadtxt(path, delimiter=",")
        return square(int(table[:, 1:3].max()) + 1, table[:, 1:]), None
    if path.suffix == ".csv":
        return coo_array(np.loadtxt(path, delimiter=",")), None
    return plain_scotch(path) if ".grf" in path.name else plain_metis(path)


def files_in(folder):
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    assert paths
    return paths


@pytest.mark.parametrize("folder", ["matrices", "graphs"])
def test_traffic_files(data, folder):
    for path in files_in(data / folder):
        if path.name in NOT_TRAFFIC:
            with pytest.raises(InputError, match=NOT_TRAFFIC[path.name]):
                read_traffic(path)
            continue
        traffic, (matrix, loads) = read_traffic(path), independent_reading(path)
        assert matrix.shape == (traffic.size, traffic.size), path
        assert (matrix.tocsr() != traffic.to_scipy()).nnz == 0, path
        assert np.array_equal(traffic.vertex_weights, loads), path


def test_one_mesh_in_two_formats(data):
    graphs = data / "graphs"
    metis, scotch = read_traffic(graphs / "3elt.graph"), read_traffic(graphs / "format/3elt.grf.gz")
    assert entries(metis) == entries(scotch)
    assert entries(read_traffic(graphs / "format/m16x16.grf")) == entries(Traffic.grid((16, 16)))


@pytest.mark.parametrize(
    ("run", "total"),
    [("lammps-melt-16", 278764891), ("lammps-rcb-16", 1803786561), ("hpcc-16", 16679517808)],
)
def test_monitored_runs(data, run, total):
    folder = data / "profiles" / run
    lines = [line.split() for file in files_in(folder) for line in file.read_text().splitlines()]
    sent = [words for words in lines if words[0] in ("E", "I")]
    for weigh, column in (("bytes", 3), ("messages", 5)):
        expected = square(16, [(words[1], words[2], words[column]) for words in sent])
        assert (expected.tocsr() != read_traffic(folder, weigh=weigh).to_scipy()).nnz == 0
    assert read_traffic(folder).weights.sum() == total


@pytest.mark.parametrize(
    ("folder", "cause"),
    [
        ("hwloc", "XML"),
        ("topology", "switches"),
        ("hostfiles", "(hostfile|rankfile|rank order)"),
    ],
)
def test_other_files_are_refused(data, folder, cause):
    for path in files_in(data / folder):
        told = "JSON" if path.suffix == ".json" else cause
        with pytest.raises(InputError, match=f"this is not (a )?traffic.*{told}"):
            read_traffic(path)
