"""What a user may say about the machine. Light enough for argument parsers to import."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..files import FilePath
from ..limits import MAX_CPUS_PER_HOST


@dataclass(frozen=True)
class MachineOptions:
    """The options that describe a machine. `Machine.from_hostfile` documents them."""

    topology: FilePath | Sequence[FilePath] | None = None
    node: FilePath | None = None
    host_pattern: str | None = None
    distance: str | Sequence[float] | None = None
    ranks_per_host: int | None = None
    cores_per_rank: int = 1
    hardware_threads: bool = False

    def __post_init__(self) -> None:
        if self.ranks_per_host is not None:
            _check_count("ranks per host", self.ranks_per_host)
        _check_count("cores per rank", self.cores_per_rank)

    @property
    def topology_files(self) -> list[str]:
        files = [self.topology] if isinstance(self.topology, str | os.PathLike) else self.topology
        try:
            return list(dict.fromkeys(os.fspath(file) for file in files or ()))
        except TypeError:
            raise InputError(f"the topology is a file or a list of files, not {files!r}.") from None


def _check_count(what: str, value: int) -> None:
    if not (isinstance(value, numbers.Integral) and 1 <= value <= MAX_CPUS_PER_HOST):
        raise InputError(
            f"{what} must be a whole number from 1 to {MAX_CPUS_PER_HOST:,}, not {value!r}."
        )
