"""What `sharedmap probe` writes: a Slurm topology.conf under a header of measured distances.

# sharedmap-probe 1
# distances: 100 340
#   within one          8 B          1 MiB  distance
#   rack             2.0 us        90.0 us       100
#   cluster          3.0 us       306.0 us       340
SwitchName=rack0 Nodes=n0,n1
SwitchName=rack1 Nodes=n2,n3
SwitchName=cluster Switches=rack0,rack1
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence

from ...errors import InputError, blaming
from ...files import FilePath
from ...messages import quoted
from ..levels import parse_distance, tier_names

_VERSION = "1"
_HEADER = re.compile(r"^[ \t]*#[ \t]*sharedmap-probe[ \t]+(\S+)", re.I | re.M)
_DISTANCES = re.compile(r"^[ \t]*#[ \t]*distances:([^#\n]*)", re.I | re.M)
_TIME = r"[ \t]+(\d[\d,]{0,15}\.\d) us"
_TIMES = re.compile(rf"^[ \t]*#[ \t]*\w+{_TIME}{_TIME}[ \t]+\d+[ \t]*$", re.M)
LONG_MESSAGE = 1 << 20  # bytes


def format_probe_file(
    paths: Mapping[str, Sequence[Hashable]],
    distances: Sequence[float],
    comments: Iterable[str] = (),
) -> str:
    """Describe hosts by their groups, outermost first, and the distances between hosts.

    `distances` is innermost first and has one more item than a path. On its scale, two
    processors of a node are 10 apart.
    """
    lines = [f"# sharedmap-probe {_VERSION}"]
    lines.append(f"# distances: {' '.join(f'{distance:g}' for distance in distances)}")
    lines += [f"# {line}" for comment in comments for line in comment.splitlines()]
    members = {name: tuple(path) for name, path in paths.items()}
    key = "Nodes"
    for level in reversed(("cluster", *tier_names(len(distances) - 1))):
        groups: dict[tuple[Hashable, ...], list[str]] = {}
        for name, path in members.items():
            groups.setdefault(path, []).append(name)
        members = {}
        for number, (path, names) in enumerate(groups.items()):
            switch = level if level == "cluster" else f"{level}{number}"
            lines.append(f"SwitchName={switch} {key}={','.join(names)}")
            members[switch] = path[:-1]
        key = "Switches"
    return "\n".join(lines) + "\n"


def measured_distances(text: str, source: FilePath) -> tuple[float, ...]:
    """The distances in a probe file's header; none for any other switch file."""
    header, distances = _HEADER.search(text), _DISTANCES.search(text)
    if header and header[1] != _VERSION:
        raise InputError(
            f"it is a probe file of version {quoted(header[1])}, and this sharedmap reads version "
            f"{_VERSION}. Upgrade sharedmap, or run 'sharedmap probe' again.",
            source,
        )
    if not header or not distances:
        return ()
    with blaming(source, text.count("\n", 0, distances.start()) + 1):
        return tuple(map(parse_distance, distances[1].split()))


def measured_bandwidths(text: str, levels: int) -> tuple[float, ...]:
    """The bytes a second of one pair of hosts at each of a probe file's `levels`, or nothing."""
    rows = [[float(time.replace(",", "")) for time in row] for row in _TIMES.findall(text)]
    if len(rows) != levels or any(long <= short for short, long in rows):
        return ()
    return tuple(1e6 * LONG_MESSAGE / (long - short) for short, long in rows)
