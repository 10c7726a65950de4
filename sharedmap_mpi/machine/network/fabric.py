"""A network of switches, and the tree that it reduces to."""

from __future__ import annotations

import graphlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from ...errors import InputError, blaming
from ...limits import MAX_NESTING
from ...messages import listed
from ..findings import Findings
from ..hosts.names import match_interfaces
from ..levels import NVLINK, tier_names
from .groups import UNKNOWN, Bounds, Network

Links = dict[str, list[str]]
_MAX_RAILS = 16  # a name on more leaves than that is a product's, and no host's
_CLEARLY_SLOWER = 1.5  # a measured pair of hosts, than a nearer one


@dataclass
class Fabric:
    """Switches by name, in the order of their file."""

    hosts: Links = field(default_factory=dict)  # the hosts listed for each switch
    below: Links = field(default_factory=dict)  # the switches listed for each switch
    distances: tuple[float, ...] = ()  # measured, for the levels above the node
    bandwidths: tuple[float, ...] = ()  # of one pair of hosts, likewise, in bytes a second
    # If the file has every cable: how many cards those between two switches equal.
    cables: dict[tuple[str, str], float] = field(default_factory=dict)
    rings: bool = False  # its leaves are rings, which list their hosts in order
    blocks: bool = False  # its leaves are Slurm's blocks
    nvlink: bool = False  # they are known to be NVLink domains
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_host(self, host: str, path: Sequence[str]) -> None:
        """Add a host below the switches of `path`, outermost first, creating those that are new."""
        for depth, switch in enumerate(path):
            if switch not in self.below:
                self.below[switch], self.hosts[switch] = [], []
                if depth:
                    self.below[path[depth - 1]].append(switch)
        self.hosts[path[-1]].append(host)

    def network(self, source: str, names: Sequence[str], findings: Findings) -> Network | None:
        """The groups above the job's hosts, or None if it has none of them."""
        findings.notes += self.notes
        switches_of = self.switches_of_hosts()
        with blaming(source):
            if not (known := match_interfaces(names, switches_of, findings.notes)):
                return None
            rails = _rail_groups(switches_of.values())
            leaf_of = {host: rails.find(first) for host, (first, *_) in switches_of.items()}
            leaves = dict.fromkeys(leaf_of[host] for host in known.values())
            routes, uplinks = self.paths(leaves, set(leaf_of.values()))
        findings.warnings += self.warnings
        if doubled := [n for n in known if len(set(map(rails.find, switches_of[known[n]]))) > 1]:
            findings.notes.append(f"Of several switches, the first counts for {listed(doubled)}.")
        paths = [routes[leaf_of[known[name]]] if name in known else () for name in names]
        position_of = {host: position for position, host in enumerate(switches_of)}
        positions = (
            [position_of.get(known.get(name, ""), 0) for name in names] if self.rings else []
        )
        depth = max(map(len, paths))
        levels = (*tier_names(depth - 1), NVLINK) if self.nvlink else tier_names(depth)
        bounds = [uplinks[leaf_of[known[name]]] if name in known else () for name in names]
        card = max(self.bandwidths, default=0)
        return Network(levels, paths, source, self.distances, positions, card, bounds)

    def switches_of_hosts(self) -> Links:
        """The switches that each host is plugged into, lowest first.

        Upper switches may list all the hosts beneath them, which says nothing of cables.
        """
        switches_of: Links = defaultdict(list)
        height = _heights(self.below) or dict.fromkeys(self.below, 0)
        for switch in sorted(self.hosts, key=height.__getitem__):
            for host in self.hosts[switch]:
                if not switches_of[host] or height[switches_of[host][0]] == height[switch]:
                    switches_of[host].append(switch)
        return switches_of

    def paths(
        self, leaves: Collection[str], all_leaves: Collection[str]
    ) -> tuple[dict[str, tuple[str, ...]], dict[str, tuple[Bounds, ...]]]:
        """The groups above each of the job's leaf switches, outermost first, ending in itself.

        Also return these groups' uplinks, innermost first.
        Going up one height at a time, the groups that a switch joins become one. So spines with
        leaves in common form one group, and a top that is common to all is left out.
        """
        below, height = self.below, _heights(self.below)
        if height is None:
            below, all_leaves = _links_towards(leaves, below), leaves
            height = _heights(below) or {}
        if max(height.values()) > MAX_NESTING:
            raise InputError(f"its switches nest deeper than {MAX_NESTING} levels. Check the file.")
        groups = _Groups()
        routes = {leaf: [leaf] for leaf in leaves}
        uplinks: dict[str, tuple[Bounds, ...]] = dict.fromkeys(leaves, ())
        for tier in range(1, max(height.values()) + 1):
            before = groups.count(all_leaves)
            switches = [switch for switch in below if height[switch] == tier]
            rising = self._cables_up({switch: below[switch] for switch in switches}, groups, tier)
            lower = {leaf: groups.find(leaf) for leaf in leaves}
            for switch in reversed(switches):
                groups.join(switch, below[switch])
            after = groups.count(all_leaves)
            if after < before or self.distances:  # a measured distance keeps its level
                for leaf, route in routes.items():
                    uplinks[leaf] += (self._bounds(rising[lower[leaf]], len(route)),)
                    route += [groups.find(leaf)] * (after > 1)
            if after == 1:
                break
        return {leaf: tuple(reversed(route)) for leaf, route in routes.items()}, uplinks

    def _cables_up(self, below: Links, groups: _Groups, tier: int) -> dict[str, float]:
        """Add up, for each group, the cables to it from the switches of `below`."""
        total: dict[str, float] = defaultdict(float)
        for switch, children in below.items():
            # Where cables have no direction, the leaves of other jobs seem to lie above the spines.
            # Any switch may list one adapter of its own, for collectives.
            if not (self.cables and tier > 1 and len(self.hosts[switch]) > 1):
                for child in dict.fromkeys(children):
                    total[groups.find(child)] += self.cables.get((switch, child), 1)
        return total

    def _bounds(self, cables: float, level: int) -> Bounds:
        """What is known of the uplinks of a group at `level`, counted from 1, with these cables."""
        if level < len(self.bandwidths):
            near, far = self.bandwidths[level - 1 : level + 1]
            cards = far / max(self.bandwidths)
            # One pair of hosts cannot fill an uplink that is wider than the links on its way there.
            return cards, cards if near >= _CLEARLY_SLOWER * far else math.inf
        if self.cables and cables:
            return cables, cables
        # Slurm's files name no cable twice, and often have one top switch in place of many.
        return (cables, math.inf) if cables > 1 else UNKNOWN


class _Groups:
    """Disjoint sets of switches, each named after the last switch that joined it."""

    def __init__(self) -> None:
        self._parent: dict[str, str] = {}

    def find(self, switch: str) -> str:
        trail = []
        while switch in self._parent:
            trail.append(switch)
            switch = self._parent[switch]
        self._parent.update(dict.fromkeys(trail, switch))
        return switch

    def join(self, top: str, members: Iterable[str]) -> None:
        for member in members:
            if (root := self.find(member)) != top:
                self._parent[root] = top

    def count(self, switches: Iterable[str]) -> int:
        return len({self.find(switch) for switch in switches})


def _rail_groups(switches_of: Iterable[list[str]]) -> _Groups:
    """Group the leaf switches that share most of their hosts, as the rails of a network do."""
    kinds = Counter(tuple(dict.fromkeys(leaves)) for leaves in switches_of)
    hosts: Counter[str] = Counter()
    shared: Counter[tuple[str, str]] = Counter()
    for leaves, count in kinds.items():
        if len(leaves) <= _MAX_RAILS:
            hosts.update(dict.fromkeys(leaves, count))
            shared.update(dict.fromkeys(itertools.combinations(leaves, 2), count))
    groups = _Groups()
    for (first, second), count in shared.items():
        if 2 * count > max(hosts[first], hosts[second]):
            groups.join(groups.find(first), [second])
    return groups


def _heights(below: Links) -> dict[str, int] | None:
    """The longest way down from each switch, or None if there are cycles."""
    height: dict[str, int] = {}
    try:
        for switch in graphlib.TopologicalSorter(below).static_order():
            height[switch] = 1 + max((height[child] for child in below[switch]), default=-1)
    except graphlib.CycleError:
        return None
    return height


def _links_towards(leaves: Collection[str], links: Links) -> Links:
    """Treat links as cables without direction, and keep those that lead towards the leaves."""
    neighbours: Links = defaultdict(list)
    for switch, others in links.items():
        for other in others:
            neighbours[switch].append(other)
            neighbours[other].append(switch)
    hops = dict.fromkeys(leaves, 0)
    queue = list(leaves)
    for switch in queue:
        for other in neighbours[switch]:
            if other not in hops and hops[switch] < MAX_NESTING:
                hops[other] = hops[switch] + 1
                queue.append(other)
    return {
        switch: [other for other in neighbours[switch] if hops.get(other) == hops[switch] - 1]
        for switch in links
        if switch in hops
    }
