"""What a `Machine` is made of: hosts, and their slots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..limits import MAX_RANKS
from .devices import Device
from .levels import Level

CoresFrom = Literal["stated", "detected", "assumed", "unknown"]
_BYTES_PER_SLOT = 42  # at the peak of building a machine with the fewest levels


@dataclass(frozen=True)
class Seat:  # its released name
    """The part of a host that one rank is bound to."""

    logical_cores: tuple[int, ...]  # as hwloc and Open MPI count them
    os_cpus: tuple[int, ...]  # as in an affinity mask; empty when the host's cores are unknown


Slot = Seat


@dataclass(frozen=True)
class Host:
    """A node, named as the user spelled it.

    `path` has the groups above it, outermost first. It is empty when none is known, and holds ""
    for each unknown one otherwise. Its cores were "stated" by the user, "detected" on the host
    itself, "assumed" to be like the launch host's, or are "unknown" and merely counted from 0.
    """

    name: str
    slot_table: tuple[Slot, ...]
    path: tuple[str, ...] = ()
    cores_from: CoresFrom = "stated"
    user: str | None = None
    gpus: tuple[Device, ...] = ()
    nics: tuple[Device, ...] = ()
    extras: tuple[str, ...] = ()  # the hostfile's words for the launcher, such as "port=2222"
    bandwidth: float = 0  # of its card in bytes a second, if it was measured
    # For each group above it, innermost first: how many such cards its uplinks equal, at least
    # and at most. Empty if nothing is known.
    uplinks: tuple[tuple[float, float], ...] = ()
    memory: int = 0  # the bytes that the job may use, if the host has told

    @property
    def slots(self) -> int:
        return len(self.slot_table)

    @property
    def login(self) -> str:
        """The name with its `user@`, if it had one."""
        return f"{self.user}@{self.name}" if self.user else self.name


class MachineParts(NamedTuple):
    """The fields of a `Machine`, for the builders that cannot import it."""

    levels: tuple[Level, ...]
    groups: NDArray[np.int32]
    hosts: tuple[Host, ...]
    host_of: NDArray[np.int32]
    slot_of: NDArray[np.int32]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def check_size(size: int) -> None:
    if size > MAX_RANKS:
        raise InputError(f"the machine has more than {MAX_RANKS:,} PEs. Check its numbers.")


def check_memory(slots: int) -> None:
    """Refuse at once a machine that this process has no room for."""
    try:
        np.empty(_BYTES_PER_SLOT * slots, np.uint8)  # untouched, so it costs nothing
    except MemoryError:
        raise InputError(
            f"describing {slots:,} slots takes about {_BYTES_PER_SLOT * slots / 1e9:.1f} GB, "
            "which is more memory than is left here. List fewer hosts."
        ) from None
