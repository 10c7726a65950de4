"""A worker process: answers requests from a socket until it closes."""

from __future__ import annotations

import ctypes
import signal
import sys
from multiprocessing.connection import Connection

from .partitioners import partition
from .shared_graph import SharedGraph

_PR_SET_PDEATHSIG = 1


def serve(socket: int, graph_file: int) -> None:
    if sys.platform == "linux":  # a busy partitioner would not notice that its parent was killed
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    connection, graph = Connection(socket), SharedGraph(graph_file)
    while True:
        try:
            request = connection.recv()
        except EOFError:
            return
        connection.send(partition(request, *graph.subgraph(request.vertices)))


if __name__ == "__main__":
    serve(*map(int, sys.argv[1:]))
