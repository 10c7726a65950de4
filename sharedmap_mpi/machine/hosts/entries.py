"""`HostEntry`: what a hostfile or a scheduler says about one host."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ...errors import InputError
from ...limits import MAX_CPUS_PER_HOST
from ...messages import quoted
from .names import ambiguity, canonical, short_name


class Grant(NamedTuple):
    """The cores of a host that Grid Engine or LSF has given to the job."""

    cores: tuple[tuple[int, int], ...] = ()  # Grid Engine: a processor, and a core inside it
    tasks: tuple[tuple[int, ...], ...] = ()  # LSF: the OS CPUs of each task


@dataclass(frozen=True)
class HostEntry:
    """A host, named as the user spelled it. Without `slots` it takes as many ranks as fit."""

    name: str
    slots: int | None = None
    max_slots: int | None = None
    path: tuple[str, ...] = ()  # the groups above it, outermost first; "" where one is not known
    levels: tuple[str, ...] = ()  # what the groups of `path` are, such as ("island", "rack")
    node: str | None = None  # its inside, in any form that `--node` takes
    user: str | None = None
    extras: tuple[str, ...] = ()  # words meant for the launcher, such as "port=2222"
    counts_ranks: bool = False  # `slots` is a number of ranks, however many cores each takes
    cpus: int | None = None  # how many of its CPUs the scheduler gave to the job
    grant: Grant | None = None  # which ones, where other jobs may have the rest
    states_slots: bool = field(default=False, compare=False)  # by `slots=`, which cannot repeat
    source: str = field(default="", compare=False)
    line: int | None = field(default=None, compare=False)

    @property
    def login(self) -> str:
        """The name with its `user@`, if it had one."""
        return f"{self.user}@{self.name}" if self.user else self.name


def parse_slots(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) > MAX_CPUS_PER_HOST:
        raise InputError(
            f"{quoted(text)} is not a number of slots. "
            f"Give a whole number from 1 to {MAX_CPUS_PER_HOST:,}."
        )
    return int(text)


def merge_entries(entries: Sequence[HostEntry]) -> list[HostEntry]:
    """One entry for each host, in order of first mention, with the slots of its lines added up.

    Where a bare name repeats, every bare name stands for one slot.
    """
    bare = [canonical(entry.name) for entry in entries if entry.slots is None]
    line_per_slot = len(set(bare)) < len(bare)
    long_names = _long_names(entries)
    mentions = defaultdict(list)
    for entry in entries:
        key = canonical(entry.name)
        if len(fits := long_names.get(key, [key])) > 1:
            raise InputError(ambiguity(entry.name, fits), entry.source, entry.line)
        mentions[fits[0]].append(entry)
    return [_merge(same, line_per_slot) for same in mentions.values()]


def _long_names(entries: Sequence[HostEntry]) -> dict[str, list[str]]:
    """For each short name, the names with a domain that it could stand for."""
    found = defaultdict(list)
    for name in dict.fromkeys(canonical(entry.name) for entry in entries if "." in entry.name):
        if (short := short_name(name)) != name:
            found[short].append(name)
    return found


def _merge(same: list[HostEntry], line_per_slot: bool) -> HostEntry:
    first = same[0]
    if len(same) == 1 and not line_per_slot:
        return first
    stated = [entry for entry in same if entry.states_slots]
    if len(stated) > 1:
        raise _conflict_error(
            stated[0], stated[1], "is given slots= twice", "Keep one, with all its slots."
        )
    placed = [entry for entry in same if entry.path] or [first]
    if other := next((entry for entry in placed if entry.path != placed[0].path), None):
        raise _conflict_error(placed[0], other, "is in two different groups", "List it under one.")
    counted = line_per_slot or any(entry.slots is not None for entry in same)
    slots = sum(1 if entry.slots is None else entry.slots for entry in same)
    if slots > MAX_CPUS_PER_HOST:
        message = f"{first.name} has more than {MAX_CPUS_PER_HOST:,} slots in all. Give it fewer."
        raise InputError(message, first.source, first.line)
    granted = sorted({core for entry in same if entry.grant for core in entry.grant.cores})
    return replace(
        first,
        grant=Grant(tuple(granted)) if granted else first.grant,
        slots=slots if counted else None,
        max_slots=next((entry.max_slots for entry in same if entry.max_slots), None),
        path=placed[0].path,
    )


def _conflict_error(first: HostEntry, second: HostEntry, problem: str, advice: str) -> InputError:
    message = f"{second.name} {problem}, on line {first.line} and line {second.line}. {advice}"
    return InputError(message, second.source, second.line)
