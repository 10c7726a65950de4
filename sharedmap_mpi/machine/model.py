"""The `Machine` value: a tree of any shape whose leaves are processing elements (PEs)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..limits import MAX_RANKS


@dataclass(frozen=True)
class Level:
    """One tier of the tree. Two PEs that first meet in one of its groups are `distance` apart."""

    name: str  # of one group: "processor", "node", "rack", "island", "cluster"
    distance: float


@dataclass(frozen=True)
class Seat:
    """The part of a host that one rank is bound to."""

    logical_cores: tuple[int, ...]
    os_cpus: tuple[int, ...]


@dataclass(frozen=True)
class Host:
    """A node, named as the user spelled it. `path` has the groups above it, outermost first."""

    name: str
    seats: tuple[Seat, ...]
    path: tuple[str, ...] = ()

    @property
    def slots(self) -> int:
        return len(self.seats)


@dataclass(frozen=True, eq=False, repr=False)
class Machine:
    """Where ranks can run, and how far apart those places are.

    PEs are numbered in the launcher's default order: host after host, cores in logical order.
    That is depth first whenever the hosts of each rack are listed together.

    >>> Machine.uniform("4:8:6", "1:10:100").size
    192
    """

    levels: tuple[Level, ...]  # innermost first; the last has a single group
    groups: NDArray[np.int32]  # [level, pe]: the PE's group, numbered from 0 within the level
    hosts: tuple[Host, ...] = ()  # empty for a bare hierarchy
    host_of: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))  # [pe]
    seat_of: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))  # [pe]
    notes: tuple[str, ...] = ()  # what was found, from where, and what was assumed
    warnings: tuple[str, ...] = ()

    @classmethod
    def uniform(
        cls, hierarchy: str | Sequence[int], distance: str | Sequence[float] | None = None
    ) -> Machine:
        """A regular tree. Both lists are innermost first, as in `"4:8:6"` and `"1:10:100"`."""
        widths = [
            int(w) for w in (hierarchy.split(":") if isinstance(hierarchy, str) else hierarchy)
        ]
        prices = distance.split(":") if isinstance(distance, str) else distance
        prices = prices or (1, 10, 100, 200, 400)[: len(widths)]
        if math.prod(widths) > MAX_RANKS or len(prices) != len(widths):
            raise InputError("give one distance for each level of the hierarchy.")
        names = ("processor", "node", "rack", "island", "cluster")
        levels = tuple(Level(n, float(p)) for n, p in zip(names, prices, strict=False))
        pes = np.arange(math.prod(widths), dtype=np.int32)
        return cls(levels, np.array([pes // span for span in np.cumprod(widths)], np.int32))

    @property
    def size(self) -> int:
        """The number of PEs."""
        return int(self.groups.shape[1])

    @cached_property
    def node_level(self) -> int | None:
        """The index of the level whose groups are hosts, if there is one."""
        return next((i for i, level in enumerate(self.levels) if level.name == "node"), None)

    def locate(self, pe: int) -> tuple[Host, Seat]:
        """Return the host and the cores of a PE."""
        host = self.hosts[self.host_of[pe]]
        return host, host.seats[self.seat_of[pe]]

    def __repr__(self) -> str:
        return f"<Machine of {self.size} PEs in {len(self.levels)} levels>"
