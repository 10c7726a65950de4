"""The positions of single hosts in saved files, and the aliases that link those files."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError
from ...limits import MAX_HOSTS, MAX_NESTING
from ...messages import listed
from ..findings import Findings
from ..hosts.names import canonical, match_interfaces
from .address import Address
from .groups import Path

_MAX_NAMES = 8 * MAX_HOSTS  # a host has several


class Place(NamedTuple):
    path: Path = ()  # from the top down, with "" for a level that is not known
    zone: str = ""
    nvlink: str = ""
    server: str = ""  # the physical host of a virtual one
    address: Address = Address()


@dataclass
class Inventory:
    """Positions and aliases, keyed by the name of a host, an instance, a pod or an address."""

    places: dict[str, Place] = field(default_factory=dict)
    links: dict[str, list[str]] = field(default_factory=dict)  # to other names of the same host
    conflicting: set[str] = field(default_factory=set)  # names that have several places
    ambiguous: set[str] = field(default_factory=set)  # names that may lead to several hosts
    last_page: dict[str, bool] = field(default_factory=dict)  # was it seen, for each kind of file
    hints: dict[str, None] = field(default_factory=dict)  # what to do about hosts that it lacks

    def put(self, name: str, place: Place) -> None:
        """Merge `place` into what is known of `name`, and note a conflict if the paths differ."""
        if not name or place == Place():
            return
        if len(place.path) > MAX_NESTING:
            raise InputError(f"a host has more than {MAX_NESTING} levels above it. Check the file.")
        known = self.places.setdefault(self._checked_key(name), place)
        if any(known.path) and any(place.path) and known.path != place.path:
            self.conflicting.add(canonical(name))
        self.places[canonical(name)] = _merged(known, place)

    def link(self, name: str, *others: str) -> None:
        if name and (targets := [canonical(other) for other in others if other]):
            known = self.links.setdefault(self._checked_key(name), targets)
            if set(known).isdisjoint(targets) and canonical(name) not in known + targets:
                self.ambiguous.add(canonical(name))
            if len(known) < MAX_NESTING:  # a name that thousands share is no host's
                known += [target for target in targets if target not in known]

    def page(self, kind: str, *, more: bool) -> None:
        self.last_page[kind] = self.last_page.get(kind, False) or not more

    def _checked_key(self, name: str) -> str:
        if len(self.places) + len(self.links) > _MAX_NAMES:
            raise InputError(f"more than {MAX_HOSTS:,} hosts are listed. Save only the job's.")
        return canonical(name)

    def look_up(
        self, names: Sequence[str], addresses: Mapping[str, Address], findings: Findings
    ) -> list[Place]:
        """Each host's place, by the instance id that it gave, else by its name."""
        known = match_interfaces(names, {**self.places, **self.links}, findings.notes)
        places, unclear = [], []
        for name in names:
            instance = addresses.get(name, Address()).instance
            aliases = self._aliases(instance if instance in self.places else known.get(name, ""))
            found = [self.places[step] for step in aliases if step in self.places]
            leaves = {[*filter(None, place.path)][-1] for place in found if any(place.path)}
            if self.conflicting.intersection(aliases) or (
                self.ambiguous.intersection(aliases) and len(leaves) > 1
            ):
                unclear.append(name)
                found = []
            places.append(functools.reduce(_merged, found, Place()))
        if unclear:
            findings.warnings.append(
                f"The topology has several hosts for each of {listed(unclear)}. "
                "Save only the job's project or namespace."
            )
        for kind in (kind for kind, whole in self.last_page.items() if not whole):
            findings.warnings.append(
                f"The saved {kind} says that more pages follow. Save them all, or give each page."
            )
        return places

    def _aliases(self, name: str) -> list[str]:
        """All names that `name` leads to: from a pod to its node, its address and its instance."""
        aliases = [name]
        for step in aliases:
            if len(aliases) < MAX_NESTING:
                aliases += [other for other in self.links.get(step, ()) if other not in aliases]
        return aliases


def _merged(first: Place, second: Place) -> Place:
    pairs = zip(first.address, second.address, strict=True)
    return Place(
        first.path if any(first.path) else second.path,
        first.zone or second.zone,
        first.nvlink or second.nvlink,
        first.server or second.server,
        Address(*(one or other for one, other in pairs)),
    )
