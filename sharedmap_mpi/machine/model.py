"""The `Machine` value: a tree of any shape whose leaves are processing elements (PEs)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files import FilePath
from ..limits import MAX_NESTING
from ..messages import quoted
from ..mpi.collective import collective
from .levels import Level, distance_warnings, regular_levels, split_numbers, with_distances
from .options import MachineOptions
from .parts import Host, Slot, check_size

if TYPE_CHECKING:
    from .hosts.entries import HostEntry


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
    slot_of: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))  # [pe]
    notes: tuple[str, ...] = ()  # what was found, from where, and what was assumed
    warnings: tuple[str, ...] = ()

    @classmethod
    def uniform(
        cls, hierarchy: str | Sequence[int], distance: str | Sequence[float] | None = None
    ) -> Machine:
        """A regular tree. Both lists are innermost first, as in `"4:8:6"` and `"1:10:100"`.

        `"4:8:6"` has 4 PEs in a processor, 8 processors in a node, and 6 nodes. The distances
        default to 1, 10, 100, 200, and from there double with each level.
        """
        widths = _parse_hierarchy(hierarchy)
        levels = with_distances(regular_levels(len(widths)), distance)
        pes = np.arange(math.prod(widths), dtype=np.int32)
        groups = pes // np.cumprod(widths, dtype=np.int32)[:, None]
        return cls(levels, groups, warnings=tuple(distance_warnings(levels)))

    @classmethod
    def from_hostfile(
        cls,
        path: FilePath,
        *,
        node: FilePath | None = None,
        topology: FilePath | Sequence[FilePath] | None = None,
        host_pattern: str | None = None,
        distance: str | Sequence[float] | None = None,
        ranks_per_host: int | None = None,
        cores_per_rank: int = 1,
        hardware_threads: bool = False,
    ) -> Machine:
        """The hosts of a hostfile, with one PE for each slot.

        Args:
            node: The inside of a host: `"2x16"`, an hwloc XML file, or a folder of HOST.xml
                files. By default the hosts are taken to be like this one.
            topology: A switch file or a cloud's saved topology, or a list of files to join.
            host_pattern: A regular expression whose named groups, such as `(?P<rack>r[0-9]+)`,
                find a host's groups in its name.
            distance: One for each level from the processor outwards, or pairs like "rack=50".
            ranks_per_host: The number of PEs on every host, in place of its slots.
            cores_per_rank: The number of neighbouring cores in one PE.
            hardware_threads: Count hardware threads wherever cores are counted.
        """
        from .hosts.hostfile import read_hostfile

        options = MachineOptions(
            topology, node, host_pattern, distance, ranks_per_host, cores_per_rank, hardware_threads
        )
        return build_machine(read_hostfile(path), options)

    @classmethod
    @collective
    def detect(
        cls,
        comm: Any,
        *,
        hostfile: FilePath | None = None,
        node: FilePath | None = None,
        topology: FilePath | Sequence[FilePath] | None = None,
        host_pattern: str | None = None,
        distance: str | Sequence[float] | None = None,
    ) -> Machine:
        """Collective: the machine that `comm` runs on. Its PE `i` is where rank `i` sits.

        `hostfile` is read for its annotations. The other options are those of `from_hostfile`.
        """
        from .running import detect_parts

        network = {"topology": topology, "host_pattern": host_pattern, "distance": distance}
        return cls(*detect_parts(comm, hostfile=hostfile, node=node, **network))

    @property
    def size(self) -> int:
        """The number of PEs."""
        return int(self.groups.shape[1])

    @cached_property
    def node_level(self) -> int | None:
        """The index of the level whose groups are hosts, if there is one."""
        return next((i for i, level in enumerate(self.levels) if level.name == "node"), None)

    def locate(self, pe: int) -> tuple[Host, Slot]:
        """Return the host and the cores of a PE."""
        host = self.hosts[self.host_of[pe]]
        return host, host.slot_table[self.slot_of[pe]]

    def __repr__(self) -> str:
        return f"<Machine of {self.size} PEs in {len(self.levels)} levels>"


def build_machine(entries: Sequence[HostEntry], options: MachineOptions) -> Machine:
    from .build import parts_from_hosts

    return Machine(*parts_from_hosts(entries, options))


def processor_of_each_pe(machine: Machine) -> NDArray[np.int32]:
    names = [level.name for level in machine.levels]
    return machine.groups[names.index("processor")] if "processor" in names else machine.host_of


def group_counts(machine: Machine) -> list[int]:
    """How many groups each level has, innermost first."""
    return [int(groups.max()) + 1 for groups in machine.groups]


def _parse_hierarchy(hierarchy: str | Sequence[int]) -> list[int]:
    words = [word.strip() for word in split_numbers(hierarchy)]
    if not 1 <= len(words) <= MAX_NESTING:
        raise InputError(f"a hierarchy has 1 to {MAX_NESTING} levels. Write it like 4:8:6.")
    for word in words:
        if not (word.isascii() and word.isdigit() and word.strip("0") and len(word) < 100):
            raise InputError(
                f"{quoted(word)} in the hierarchy is not a whole number from 1. "
                "Write it like 4:8:6, innermost level first."
            )
    widths = [int(word) for word in words]
    check_size(math.prod(widths))
    return widths
