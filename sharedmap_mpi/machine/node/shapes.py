"""Hosts described in one line: `2x16`, or hwloc's `package:2 core:2 pu:2(indexes=...)`."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from ...errors import InputError
from ...limits import MAX_CPUS_PER_HOST
from ...messages import quoted
from ..hosts.ranges import parse_numbers
from ..shape_syntax import TIER, is_product
from .layout import CpuSet, Layout, in_logical_order, label_cores

_KINDS = {
    "processor": r"pa.*|so.*",
    "NUMA": r"nu.*|no.*",
    "L3": r"l3.*",
    "core": r"co.*",
    "thread": r"pu",
    "other": r"l[1245].*|die|gr.*",
}


def parse_shape(text: str) -> Layout:
    """Read `CORES`, `PROCESSORSxCORES`, `PROCESSORSxCORESxTHREADS` or an hwloc description."""
    if is_product(text):
        numbers = [int(number) for number in re.findall("[0-9]+", text)]
        processors, cores, threads = [1, *numbers, 1] if len(numbers) == 1 else [*numbers, 1][:3]
        tiers = [("processor", processors), ("core", cores), ("thread", threads)]
        _check_size(tiers, text)
        total = processors * cores
        # Linux most often numbers the first thread of every core before any second one.
        return _layout(tiers, [c + t * total for c in range(total) for t in range(threads)], text)
    tiers, indexes = _parse_description(text)
    size = _check_size(tiers, text)
    os_cpus = range(size) if indexes is None else _os_numbers(indexes, tiers, size, text)
    if len(os_cpus) != size or len(set(os_cpus)) != size:
        raise InputError(f"the indexes in {quoted(text)} must be {size} different numbers.")
    return _layout(tiers, os_cpus, text)


def _os_numbers(indexes: str, tiers: list[tuple[str, int]], size: int, text: str) -> list[int]:
    """Read a list of numbers, or hwloc's interleaving: `2*4:1*2`, or `core:package`.

    Each `STEP*COUNT` is a digit of a CPU's number, the lowest first. It rises every STEP CPUs.
    """
    if re.fullmatch(
        r"[1-9][0-9]{0,5}\*[1-9][0-9]{0,5}(:[1-9][0-9]{0,5}\*[1-9][0-9]{0,5}){0,15}", indexes
    ):
        loops = [(int(step), int(count)) for step, count in re.findall(r"(\d+)\*(\d+)", indexes)]
    elif indexes[:1].isalpha():
        loops = _loops_by_kind([_kind(name, text) for name in indexes.split(":")[:16]], tiers, size)
    else:
        return parse_numbers(indexes)
    numbers, place = [0] * size, 1
    # The innermost loop may be left out.
    for step, count in [*loops, (1, size // math.prod(count for _, count in loops) or 1)]:
        numbers = [number + cpu // step % count * place for cpu, number in enumerate(numbers)]
        place *= count
    return numbers if place == size else []


def _loops_by_kind(
    kinds: list[str], tiers: list[tuple[str, int]], size: int
) -> list[tuple[int, int]]:
    """The (step, count) of each named tier, which counts within the next named one outside it."""
    loops, total, outer = {}, 1, 1
    for kind, width in tiers:
        total *= width
        if kind in kinds and kind not in loops:
            loops[kind], outer = (size // total, total // outer), total
    return [loops.get(kind, (1, size + 1)) for kind in kinds]  # an unknown tier fits no host


def _kind(name: str, text: str) -> str:
    for kind, form in _KINDS.items():
        if re.fullmatch(form, name.lower()):
            return kind
    raise InputError(
        f"{quoted(name.lower())} in {quoted(text)} is not a part of a host. "
        "Use package, numa, l3, core and pu."
    )


def _parse_description(text: str) -> tuple[list[tuple[str, int]], str | None]:
    tiers = []
    indexes = None
    for match in TIER.finditer(text):
        kind = _kind(match[1] or "numa", text)
        tiers.append((kind, int(match[2] or 1)))
        if kind == "thread" and (found := re.search(r"indexes=(\S*)", match[3] or "")):
            indexes = found[1]
    return tiers, indexes


def _check_size(tiers: list[tuple[str, int]], text: str) -> int:
    size = math.prod(width for _, width in tiers)
    if not 1 <= size <= MAX_CPUS_PER_HOST or len(tiers) > 16:
        raise InputError(
            f"the node {quoted(text)} must have from 1 to {MAX_CPUS_PER_HOST:,} CPUs. "
            "Write it like 2x16, for 2 processors of 16 cores."
        )
    return size


def _layout(tiers: list[tuple[str, int]], os_cpus: Sequence[int], text: str) -> Layout:
    groups: dict[str, list[CpuSet]] = defaultdict(list)
    span = len(os_cpus)
    for kind, width in tiers:
        span //= width
        groups[kind] += [frozenset(os_cpus[i : i + span]) for i in range(0, len(os_cpus), span)]
    cores = set(groups.get("core") or (frozenset([cpu]) for cpu in os_cpus))
    ordered = in_logical_order(cores, (group for kind in groups.values() for group in kind))
    return Layout(label_cores(ordered, groups), text)
