"""The groups above a job's hosts, as any source gives them."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..levels import tier_names

Path = tuple[str, ...]
Bounds = tuple[float, float]  # how many hosts' cards a group's uplinks equal, at least and at most
UNKNOWN: Bounds = 0, math.inf


@dataclass(frozen=True)
class Network:
    levels: tuple[str, ...]  # outermost first
    paths: list[Path]  # for each host; empty where nothing is known
    source: str = ""
    distances: tuple[float, ...] = ()  # if they were measured, innermost first
    ring_positions: Sequence[int] = ()  # for each host, if the innermost groups are rings
    bandwidth: float = 0  # of a host's card in bytes a second, if it was measured
    uplinks: Sequence[tuple[Bounds, ...]] = ()  # for each host's groups, innermost first


def network_of(paths: Sequence[Path], source: str) -> Network:
    """Build a network from top-down paths, which may end early. Drops levels that split nothing."""
    depth = max(map(len, paths), default=0)
    padded = [path and path + ("",) * (depth - len(path)) for path in paths]
    known = set(filter(None, padded))
    kept = [i for i in range(depth) if any(path[i] for path in known)]
    while len(kept) > 1 and len({path[kept[0]] for path in known}) == 1:
        del kept[0]
    trimmed = [tuple(path[i] for i in kept) if any(path) else () for path in padded]
    return Network(tier_names(len(kept)), trimmed, source)


def with_inner_level(network: Network, level: str, groups: Sequence[str]) -> Network:
    """Add a level just above the hosts. A group that spans switches goes where most of it is."""
    votes: dict[str, Counter[Path]] = defaultdict(Counter)
    for group, path in zip(groups, network.paths, strict=True):
        if group and path:
            votes[group][path] += 1
    home = {group: max(paths, key=paths.__getitem__) for group, paths in votes.items()}
    unknown = ("",) * len(network.levels)
    paths = [
        (*(home.get(group, path) or unknown), group) if group or path else ()
        for group, path in zip(groups, network.paths, strict=True)
    ]
    uplinks = [(UNKNOWN, *own) for own in network.uplinks]
    return replace(network, levels=(*network.levels, level), paths=paths, uplinks=uplinks)
