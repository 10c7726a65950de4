"""The lines of an Open MPI rankfile. Unlike rankfile.py, this loads no numpy."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

from ..machine.hosts.ranges import fold_numbers


def rankfile_lines(places: Iterable[tuple[str, tuple[int, ...]]]) -> str:
    """Write a line for each rank, with flat core lists: the only form Open MPI 4 and 5 share."""
    fold = cache(fold_numbers)
    return "".join(
        f"rank {r}={host} slot={fold(cores)}\n" for r, (host, cores) in enumerate(places)
    )
