"""Access to the C recorder in this process, which also sees sends that bypass our wrapper."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import functools
import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import SharedMapError

_SYMBOL = "sharedmap_pairs"
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)


def why_unavailable() -> str | None:
    """Load the recorder unless it was preloaded. Return why it is unusable, or None."""
    found = _load()
    if isinstance(found, str):
        return found
    return None if found(None, 0) >= 0 else "the recorder does not know this MPI library or process"


def bytes_so_far() -> Counter[int]:
    """The bytes that this process's calls have exchanged with each rank of MPI_COMM_WORLD."""
    read, capacity = _load(), 64
    while True:
        pairs = (ctypes.c_int64 * (2 * capacity))()
        if (count := read(pairs, capacity)) <= capacity:
            break
        capacity = 2 * count
    totals: Counter[int] = Counter()
    for index in range(count):
        totals[pairs[2 * index]] += pairs[2 * index + 1]
    return totals


@functools.cache
def _load() -> Any:
    """The recorder's function, or the reason why there is none."""
    with contextlib.suppress(AttributeError):
        return _SIGNATURE((_SYMBOL, ctypes.CDLL(None)))
    from ..profile.recorder.library import install_library

    try:
        with tempfile.TemporaryDirectory(prefix="sharedmap-", ignore_cleanup_errors=True) as folder:
            with _one_rank_at_a_time():
                library = install_library(Path(folder))
            return _SIGNATURE((_SYMBOL, ctypes.CDLL(str(library))))
    except (SharedMapError, OSError, AttributeError) as error:
        return str(error)


@contextlib.contextmanager
def _one_rank_at_a_time() -> Iterator[None]:
    """Lock the ranks' common parent process, so that one rank of a host compiles for all."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            parent = os.open(f"/proc/{os.getppid()}", os.O_RDONLY)
            stack.callback(os.close, parent)
            fcntl.flock(parent, fcntl.LOCK_EX)
        yield
