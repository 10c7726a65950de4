"""One small matrix and one small graph, written out in every format."""

import io

import numpy as np


def entries(traffic):
    pairs = zip(traffic.sources.tolist(), traffic.indices.tolist(), strict=True)
    return dict(zip(pairs, traffic.weights.tolist(), strict=True))


def rows(traffic):
    found = entries(traffic)
    return [[found.get((i, j), 0) for j in range(traffic.size)] for i in range(traffic.size)]


def saved(save, *args, **options):
    stream = io.BytesIO()
    save(stream, *args, **options)
    return stream.getvalue()


MATRIX = [[0, 1250, 3, 0], [80, 0, 2.5, 6000000000], [7, 0, 40, 0], [0, 9, 0, 0]]
DENSE = "0,1250,3,0\n80,0,2.5,6000000000\n7,0,40,0\n0,9,0,0\n"
LABELLED = "rank,r0,r1,r2,r3\n" + "".join(
    f"r{rank},{line}\n" for rank, line in enumerate(DENSE.split())
)
EDGES = "0,1,1250\n0,2,3\n1,0,80\n1,2,2.5\n1,3,6000000000\n2,0,7\n2,2,40\n3,1,9\n"
COORDINATE = (
    "%%MatrixMarket matrix coordinate real general\n4 4 8\n"
    "1 2 1250\n1 3 3\n2 1 80\n2 3 2.5\n2 4 6000000000\n3 1 7\n3 3 40\n4 2 9\n"
)
ARRAY = "%%MatrixMarket matrix array real general\n4 4\n" + "".join(
    f"{row[column]}\n" for column in range(4) for row in MATRIX
)

GRAPH = [[0, 5, 0, 2], [5, 0, 7, 1], [0, 7, 0, 0], [2, 1, 0, 0]]
METIS = "4 4 1\n2 5 4 2\n1 5 3 7 4 1\n2 7\n1 2 2 1\n"
SCOTCH = "0\n4 8\n0 010\n2 5 1 2 3\n3 5 0 7 2 1 3\n1 7 1\n2 2 0 1 1\n"
MESH = "3\n1 2 3\n2 3 4\n4 5 6\n"
SYMMETRIC = (
    "%%MatrixMarket matrix coordinate integer symmetric\n4 4 4\n2 1 5\n4 1 2\n3 2 7\n4 2 1\n"
)

TEXTS = {
    "dense": (DENSE, MATRIX),
    "dense-spaces": (DENSE.replace(",", " "), MATRIX),
    "labelled": (LABELLED, MATRIX),
    "edges": (EDGES, MATRIX),
    "edges-spaces": (EDGES.replace(",", " "), MATRIX),
    "edges-header": ("src,dst,bytes\n" + EDGES, MATRIX),
    "coordinate": (COORDINATE, MATRIX),
    "array": (ARRAY, MATRIX),
    "symmetric": (SYMMETRIC, GRAPH),
    "metis": (METIS, GRAPH),
    "scotch": (SCOTCH, GRAPH),
}
NPY = saved(np.save, np.array(MATRIX))
