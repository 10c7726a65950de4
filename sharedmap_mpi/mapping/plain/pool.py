"""Starts, reuses and ends the worker processes."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import defaultdict
from multiprocessing.connection import Pipe
from typing import IO

from ...processes import python_module, start_silent
from ..kernel._native import Deadline, Graph
from ..tree import Labels
from .partitioners import PartitionRequest
from .shared_graph import share

# Not multiprocessing: its workers import the main module again, which hangs inside an MPI rank.
WORKER_COMMAND = python_module(f"{__package__}.worker")
_LAUNCHER_VARIABLES = ("OMPI_", "PMI_", "PMIX_", "PRTE_", "HYDRA_", "I_MPI_", "MPI_", "SLURM_")


class WorkerFailed(Exception):
    """A worker gave no result. The message says why, as in "crashed"."""


def _is_working_directory(folder: str) -> bool:
    return not folder or (os.path.isdir(folder) and os.path.samefile(folder, os.curdir))


class _Worker:
    def __init__(self, graph_file: IO[bytes]) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
        folders = [folder for folder in sys.path if not _is_working_directory(folder)]
        environment |= {"PYTHONPATH": os.pathsep.join(folders), "OPENBLAS_NUM_THREADS": "1"}
        self.connection, theirs = Pipe()
        descriptors = theirs.fileno(), graph_file.fileno()
        with theirs:
            self.process = start_silent(
                [*WORKER_COMMAND, *map(str, descriptors)], environment, descriptors
            )

    def ask(self, request: PartitionRequest, timeout: float, deadline: Deadline) -> Labels:
        give_up = time.monotonic() + timeout
        # A large request fills the socket, so a worker that hangs would block the sender too.
        sender = threading.Thread(target=self._send, args=(request,), daemon=True)
        sender.start()
        try:
            while not self.connection.poll(0.02):
                if deadline.passed:
                    raise WorkerFailed("ran past the time limit")
                if time.monotonic() > give_up:
                    raise WorkerFailed(f"gave no answer in {timeout:.0f} s")
            blocks: Labels = self.connection.recv()
            return blocks
        except (EOFError, OSError):
            raise WorkerFailed("crashed") from None

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self.connection.close()

    def _send(self, request: PartitionRequest) -> None:
        try:
            self.connection.send(request)
        except OSError:
            return  # `ask` sees the closed socket


class WorkerPool:
    """A thread-safe pool of worker processes. Leaving the `with` block ends them all."""

    def __init__(self, graph: Graph) -> None:
        self.graph_file = share(graph)
        self.idle: dict[int, list[_Worker]] = defaultdict(list)  # by thread count
        self.lock = threading.Lock()

    def __enter__(self) -> WorkerPool:
        return self

    def __exit__(self, *_: object) -> None:
        for workers in self.idle.values():
            for worker in workers:
                worker.end()
        self.graph_file.close()

    def partition(self, request: PartitionRequest, timeout: float, deadline: Deadline) -> Labels:
        """Partition in a worker. Raises `WorkerFailed` after `timeout` seconds without answer."""
        with self.lock:
            idle = self.idle[request.threads]
            try:
                worker = idle.pop() if idle else _Worker(self.graph_file)
            except OSError as error:
                raise WorkerFailed(f"could not be started ({error.strerror})") from None
        try:
            blocks = worker.ask(request, timeout, deadline)
        except BaseException:
            worker.end()
            raise
        idle.append(worker)
        return blocks
