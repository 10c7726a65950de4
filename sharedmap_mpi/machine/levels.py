"""The names of a machine's levels, and the distance that each stands for."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..messages import counted, quoted

# Groups that users may name, outermost first.
NVLINK = "nvlink"
_INSIDE_RACK = ("chassis", "enclosure", "blade", NVLINK)
GROUP_NAMES = (
    *("site", "region", "hall", "room", "zone", "island", "group", "cell", "pod", "row"),
    *("rack", "cabinet", "switch", *_INSIDE_RACK),
)
_USUAL_NAMES = (*GROUP_NAMES, "cluster", "node", "processor", "numa", "l3", "core")
_NODE, _NVLINK, _RACK, _ISLAND = 10, 20, 100, 200


@dataclass(frozen=True)
class Level:
    """One tier of the tree. Two PEs that first meet in one of its groups are `distance` apart."""

    name: str  # of one group: "processor", "node", "rack", "island", "cluster"
    distance: float


def tier_names(depth: int) -> tuple[str, ...]:
    """Names for `depth` levels of groups above the host, outermost first."""
    usual = ("rack", "island", "zone", "region")
    return tuple(usual[i] if i < len(usual) else f"tier{i + 1}" for i in reversed(range(depth)))


def in_nesting_order(names: Sequence[str]) -> tuple[str, ...]:
    """Sort the well-known names outermost first. Any other stays where it was written."""
    known = iter(sorted((name for name in names if name in GROUP_NAMES), key=GROUP_NAMES.index))
    return tuple(next(known) if name in GROUP_NAMES else name for name in names)


def regular_levels(depth: int) -> list[Level]:
    """The levels of a hierarchy such as 4:8:6, innermost first."""
    return [*host_levels(), *network_levels(tier_names(max(depth - 3, 0)))][:depth]


def host_levels(parts: Sequence[str] = ()) -> list[Level]:
    """The levels up to the node, for processors that hold `parts`, innermost first."""
    cheaper = [Level(name, 1 - (len(parts) - i) / 4) for i, name in enumerate(parts)]
    return [*cheaper, Level("processor", 1.0), Level("node", float(_NODE))]


def network_levels(groups: Sequence[str], measured: Sequence[float] = ()) -> list[Level]:
    """The levels above the node, innermost first, for `groups` named outermost first."""
    if NVLINK in groups[-1:]:  # between its hosts, GPUs talk almost as they do inside one
        return [Level(NVLINK, float(_NVLINK)), *network_levels(groups[:-1], measured)]
    names = [*reversed(groups), "all clusters" if "cluster" in groups else "cluster"]
    lengths = [max(length, _NODE) for length in measured] or _distances_up_to_island(names)
    # Even where no racks are known, leaving an island costs twice as much as leaving a rack.
    top = _ISLAND if not measured and "island" in names else lengths[-1]
    lengths += [top * 2 ** (i + 1) for i in range(len(names))]
    return [Level(name, float(length)) for name, length in zip(names, lengths, strict=False)]


def _distances_up_to_island(names: Sequence[str]) -> list[float]:
    """Default distances up to the island. With no rack, the first level above a chassis is one."""
    above_chassis = next(i for i, name in enumerate(names) if name not in _INSIDE_RACK)
    rack = names.index("rack") if "rack" in names else above_chassis
    island = names.index("island") if "island" in names else rack
    return _steps(_NODE, _RACK, rack + 1) + _steps(_RACK, _ISLAND, island - rack)


def _steps(start: int, end: int, count: int) -> list[float]:
    return [start + (end - start) * (i + 1) // count for i in range(count)]


def with_distances(
    levels: Sequence[Level], distance: str | Sequence[float] | None, notes: list[str] | None = None
) -> tuple[Level, ...]:
    """Apply the user's distances: a list from the processor outwards, or `name=distance` pairs.

    Which levels lie inside a processor depends on the hardware, so a list leaves them out. They
    keep their share of the processor's distance unless they are named. With `notes`, a usual
    name that these levels lack is only noted: one setting has to serve jobs of all sizes.
    """
    if distance is None:
        return tuple(levels)
    first = [level.name for level in levels].index("processor")
    if isinstance(distance, str) and "=" in distance:
        lengths = _named_distances(levels, distance, notes)
    else:
        lengths = _listed_distances(levels[first:], distance)
    scale = lengths.get("processor", 1)
    return tuple(
        Level(level.name, lengths.get(level.name, level.distance * (scale if i < first else 1)))
        for i, level in enumerate(levels)
    )


def distance_warnings(levels: Sequence[Level]) -> list[str]:
    """Warn if distances fall outwards, which is allowed but usually means a reversed list."""
    for inner, outer in itertools.pairwise(levels):
        if outer.distance < inner.distance:
            return [
                f"The distance in a {outer.name} ({outer.distance:g}) is less than in a "
                f"{inner.name} ({inner.distance:g}). Distances are listed innermost first."
            ]
    return []


def split_numbers(values: str | Sequence[float]) -> list[str]:
    """The items of `"4:8:6"` or `[4, 8, 6]`, as text."""
    try:
        return values.split(":") if isinstance(values, str) else [str(value) for value in values]
    except TypeError:
        raise InputError(f"expected a list of numbers, as in 4:8:6, not {values!r}.") from None


def _listed_distances(levels: Sequence[Level], values: str | Sequence[float]) -> dict[str, float]:
    lengths = [parse_distance(value) for value in split_numbers(values)]
    if len(lengths) != len(levels):
        raise InputError(
            f"{counted(len(lengths), 'distance')} given for {counted(len(levels), 'level')}. "
            f"Give one for each of {', '.join(level.name for level in levels)}, "
            f"as in {':'.join(f'{level.distance:g}' for level in levels)}, "
            f"or name those to change, as in {levels[-1].name}={2 * levels[-1].distance:g}."
        )
    return {level.name: length for level, length in zip(levels, lengths, strict=True)}


def _named_distances(
    levels: Sequence[Level], text: str, notes: list[str] | None
) -> dict[str, float]:
    names = {level.name.lower(): level.name for level in levels}
    lengths = {}
    for pair in re.split("[:,]", text):
        name, _, value = pair.partition("=")
        if (key := name.strip().lower()) in names:
            lengths[names[key]] = parse_distance(value)
        elif notes is not None and key in _USUAL_NAMES:
            unused = f"{key}={parse_distance(value):g}"
            notes.append(f"The distance {unused} is unused, as the machine has no such level.")
        else:
            raise InputError(
                f"a distance is given for {quoted(name)}, but the levels are "
                f"{', '.join(names.values())}. Name one of those."
            )
    return lengths


def parse_distance(text: str) -> float:
    try:
        length = float(text)
    except ValueError:
        length = math.nan
    if not 0 <= length <= 1e15:
        raise InputError(
            f"the distance {quoted(text)} is not a number from 0 to 1e15. Write it like 1:10:100."
        )
    return length
