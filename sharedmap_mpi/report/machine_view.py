"""The machine as the page draws it: PEs in tree order, and only the levels that split them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine, group_counts
from .wording import clip, noun, plural

# Numbers of the style sheet's --heat colours: cool inside a node, warm on the network.
_COOL, _WARM = (1, 3), (4, 7)


@dataclass(frozen=True)
class Tier:
    """How far a message goes: its two ranks first meet in one group of `level`."""

    level: int  # an index into Machine.levels
    name: str  # of one group, as in "rack"
    label: str  # as in "same rack"
    distance: float
    heat: int


class MachineView:
    """A machine's tiers and names. `tiers[0]` is for ranks on one PE; the others go outwards."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.pe_name = "slot" if machine.hosts else "PE"
        self.pe_at = np.lexsort(machine.groups)  # [position in tree order]
        self.position_of = np.argsort(self.pe_at)  # [pe]
        self.group_counts = group_counts(machine)
        self.tiers = [Tier(-1, self.pe_name, f"same {self.pe_name}", 0, 0), *self._find_tiers()]

    @property
    def linked_tiers(self) -> list[Tier]:
        """The tiers whose groups the network joins; for a job on one node, its parts."""
        parted = self.tiers[1:-1]
        return [tier for tier in parted if self.is_named(tier.level)] or parted

    def tier_between(self, pe_a: NDArray[Any], pe_b: NDArray[Any]) -> NDArray[np.uint8]:
        tier: NDArray[np.uint8] = (pe_a != pe_b).astype(np.uint8)
        for parted in self.tiers[1:-1]:
            groups = self.machine.groups[parted.level]
            tier += groups[pe_a] != groups[pe_b]
        return tier

    def starts(self, tier: Tier, pes: NDArray[Any]) -> NDArray[np.intp]:
        """Where each of the tier's groups begins in `pes`, which are in tree order."""
        return np.flatnonzero(np.diff(self.machine.groups[tier.level, pes], prepend=-1))

    def is_named(self, level: int) -> bool:
        """True for nodes and the levels above them, whose groups have names."""
        return level >= self._node_level

    def place_name(self, pe: int) -> str:
        """The name of a PE's node, or of its innermost group if the machine has no nodes."""
        return self.group_name(self._node_level, pe)

    def full_name(self, level: int, pe: int) -> str:
        """A group's name prefixed with those of the groups above it, as r1 may be in any island."""
        named_above_hosts = self.machine.hosts and level > self._node_level
        around = [t.level for t in self.tiers[:-1] if t.level > level and named_above_hosts]
        return clip(" / ".join(self.group_name(at, pe) for at in (*reversed(around), level)))

    def group_name(self, level: int, pe: int) -> str:
        """The name of the group at `level` that holds a PE."""
        machine = self.machine
        if machine.hosts and self.is_named(level):
            host = machine.locate(pe)[0]
            outwards = (host.name, *reversed(host.path))
            height = level - self._node_level
            if height < len(outwards) and outwards[height]:
                return clip(outwards[height])
            return f"unnamed {machine.levels[level].name}"
        return f"{machine.levels[level].name} {machine.groups[level, pe]}"

    @property
    def _node_level(self) -> int:
        return self.machine.node_level or 0

    def _find_tiers(self) -> list[Tier]:
        # Levels that group the PEs alike count as one: the innermost sets the distance, and
        # the node, if it is among them, the name.
        alike: dict[int, list[int]] = {}
        for level, count in enumerate(self.group_counts):
            if count < self.machine.size or level == self._node_level or count == 1:
                alike.setdefault(count, []).append(level)
        node = self._node_level
        kept = [node if node in levels else levels[0] for levels in alike.values()]
        inside = sum(level <= node for level in kept)
        heats = [*np.linspace(*_COOL, inside), *np.linspace(*_WARM, len(kept) - inside)]

        tiers: list[Tier] = []
        for level, levels, heat in zip(kept, alike.values(), heats, strict=True):
            name = clip(noun(self.machine.levels[level].name))
            outermost = level == kept[-1] and level > node
            label = f"different {plural(tiers[-1].name)}" if outermost else f"same {name}"
            distance = self.machine.levels[levels[0]].distance
            tiers.append(Tier(level, name, label, distance, round(heat)))
        return tiers
