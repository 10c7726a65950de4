"""One copy of the graph for all workers, in an unlinked file that is freed on last close."""

from __future__ import annotations

import mmap
import os
import tempfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..kernel._native import Graph


def share(graph: Graph) -> IO[bytes]:
    in_memory = hasattr(os, "memfd_create")
    file = open(os.memfd_create("sharedmap"), "w+b") if in_memory else tempfile.TemporaryFile()  # noqa: SIM115
    for array in ([graph.size], *graph.arrays()):
        file.write(np.asarray(array, np.int64).data)
    file.flush()
    return file


class SharedGraph:
    """A worker's view of what `share` wrote."""

    def __init__(self, descriptor: int) -> None:
        words = np.frombuffer(mmap.mmap(descriptor, 0, prot=mmap.PROT_READ), np.int64)
        size = int(words[0])
        arcs = int(words[1 + size])
        self.indptr, self.indices, self.weights, self.loads = np.split(
            words[1:], np.cumsum([size + 1, arcs, arcs])
        )

    def subgraph(self, vertices: NDArray[np.intp]) -> tuple[NDArray[Any], ...]:
        """indptr, indices, weights and loads of the subgraph on the ascending `vertices`."""
        degrees = self.indptr[vertices + 1] - self.indptr[vertices]
        offsets = np.append(0, np.cumsum(degrees))
        arcs = np.arange(offsets[-1]) + np.repeat(self.indptr[vertices] - offsets[:-1], degrees)
        heads = np.minimum(np.searchsorted(vertices, self.indices[arcs]), len(vertices) - 1)
        inside = vertices[heads] == self.indices[arcs]
        indptr = np.append(0, np.cumsum(inside))[offsets]
        return indptr, heads[inside], self.weights[arcs[inside]], self.loads[vertices]
