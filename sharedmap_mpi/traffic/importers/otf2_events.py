"""A program that adds up the messages of an OTF2 trace, and prints them as JSON.

It reads one location at a time and keeps only sums, so its memory does not grow with the events.
It uses the package's lower layer: the upper one builds an object for every event, and refuses the
repeated definitions that EZTrace writes.
"""

from __future__ import annotations

import json
import os
import resource
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import _otf2

_MOST_MEMORY = 4 << 30  # bytes
_NO_RANK = 1 << 31  # MPI_PROC_NULL is negative, and OTF2 stores ranks without a sign


class _Group(NamedTuple):
    members: list[int] | None  # ranks of the world; None for MPI_COMM_SELF
    numbered_globally: bool  # events give ranks of the world, not of the group


class _Definitions:
    def __init__(self, reader: Any, most: int) -> None:
        self.process_of: dict[int, int] = {}  # of each location, which is a thread or a device
        self.announced: dict[int, int] = {}  # events
        self.world: list[int] = []  # a location for each rank
        self.groups: dict[int, _Group] = {}
        self.groups_of: dict[int, tuple[int, ...]] = {}  # of each communicator
        self.communicator_of: dict[int, int] = {}  # of each window
        self.names: set[str] = set()
        callbacks = _otf2.GlobalDefReaderCallbacks_New()
        handlers: dict[str, Callable[..., None]] = {
            "String": lambda _, ref, text: self.names.add((text or "")[:20]),
            "Location": self._location,
            "Group": self._group,
            "Comm": lambda _, ref, name, group, *rest: self.groups_of.update({ref: (group,)}),
            "InterComm": lambda _, ref, name, a, b, *rest: self.groups_of.update({ref: (a, b)}),
            "RmaWin": lambda _, ref, name, comm, *rest: self.communicator_of.update({ref: comm}),
        }
        for kind, handler in handlers.items():
            getattr(_otf2, f"GlobalDefReaderCallbacks_Set{kind}Callback")(callbacks, handler)
        definitions = _otf2.Reader_GetGlobalDefReader(reader)
        _otf2.Reader_RegisterGlobalDefCallbacks(reader, definitions, callbacks, None)
        _require(_otf2.Reader_ReadGlobalDefinitions(reader, definitions, most) < most)

    def _location(self, _: None, ref: int, name: int, kind: Any, events: int, process: int) -> None:
        self.process_of[ref], self.announced[ref] = process, events

    def _group(
        self, _: None, ref: int, name: int, kind: Any, paradigm: Any, flags: Any, members: list[int]
    ) -> None:
        if paradigm != _otf2.PARADIGM_MPI:
            return
        if kind == _otf2.GROUP_TYPE_COMM_LOCATIONS:
            self.world = members
        else:
            is_global = bool(flags.value & _otf2.GROUP_FLAG_GLOBAL_MEMBERS.value)
            alone = kind == _otf2.GROUP_TYPE_COMM_SELF
            self.groups[ref] = _Group(None if alone else members, is_global)

    def world_rank(self, communicator: int | None, peer: int, own: int) -> int | None:
        """Return a member's world rank; None if the communicator is undefined or not MPI's."""
        groups = [self.groups.get(ref) for ref in self.groups_of.get(communicator or 0, ())]
        if communicator is None or not groups or groups[0] is None:
            return None
        # In an intercommunicator, the peer is in the other group.
        group = groups[-1] if len(groups) > 1 and own in (groups[0].members or [own]) else groups[0]
        if group is None or group.members is None:
            return own
        return peer if group.numbered_globally else group.members[peer]


class _Events:
    """The bytes and messages of one location, by communicator, peer and direction."""

    def __init__(self, definitions: _Definitions) -> None:
        self.volumes: Counter[tuple[int | None, int, bool]] = Counter()
        self.messages: Counter[tuple[int | None, int, bool]] = Counter()
        self.collective_bytes = 0
        self._windows = definitions.communicator_of
        self.callbacks = _otf2.EvtReaderCallbacks_New()
        # The first five arguments are the same for all events: the place, the time and so on.
        # A handler keeps its C pointer alive, so each is an object of its own, and is kept.
        self._handlers: dict[str, Callable[..., None]] = {
            "MpiSend": lambda *event: self._add(event[6], event[5], event[8]),
            "MpiIsend": lambda *event: self._add(event[6], event[5], event[8]),
            "RmaPut": lambda *event: self._one_sided(event[5], event[6], event[7], 0),
            "RmaGet": lambda *event: self._one_sided(event[5], event[6], 0, event[7]),
            "RmaAtomic": lambda *event: self._one_sided(event[5], event[6], event[8], event[9]),
            "MpiCollectiveEnd": lambda *event: self._collective(event[9]),
            "NonBlockingCollectiveComplete": lambda *event: self._collective(event[9]),
        }
        for kind, handler in self._handlers.items():
            getattr(_otf2, f"EvtReaderCallbacks_Set{kind}Callback")(self.callbacks, handler)

    def _add(self, communicator: int | None, peer: int, size: int, fetched: bool = False) -> None:
        if peer < _NO_RANK:
            self.volumes[communicator, peer, fetched] += size
            self.messages[communicator, peer, fetched] += 1

    def _one_sided(self, window: int, peer: int, sent: int, received: int) -> None:
        for size, fetched in ((sent, False), (received, True)):
            if size:
                self._add(self._windows.get(window), peer, size, fetched)

    def _collective(self, received: int) -> None:
        self.collective_bytes += received


def summary(anchor: str) -> dict[str, Any]:
    stem = anchor.removesuffix(".otf2")
    reader = _otf2.Reader_Open(anchor)
    _otf2.Reader_SetSerialCollectiveCallbacks(reader)
    # A record takes a byte at least, which bounds the reading of a damaged file.
    definitions = _Definitions(reader, os.path.getsize(f"{stem}.def"))
    rank_of = {definitions.process_of[place]: rank for rank, place in enumerate(definitions.world)}
    locations = [place for place, process in definitions.process_of.items() if process in rank_of]
    for location in locations:
        _otf2.Reader_SelectLocation(reader, location)
    _otf2.Reader_OpenDefFiles(reader)
    _otf2.Reader_OpenEvtFiles(reader)
    events, pairs, lost = _Events(definitions), [], 0
    for location in locations:
        _read_location(reader, stem, location, definitions.announced[location], events)
        own = rank_of[definitions.process_of[location]]
        for key, volume in events.volumes.items():
            communicator, peer, fetched = key
            if (other := definitions.world_rank(communicator, peer, own)) is not None:
                ends = (other, own) if fetched else (own, other)
                pairs.append((*ends, volume, events.messages[key]))
            elif communicator not in definitions.groups_of:
                lost += events.messages[key]
        events.volumes.clear()
        events.messages.clear()
    notes = [f"{lost:,} messages on communicators that it does not define are left out."] * bool(
        lost
    )
    if "EZTrace finalize" in definitions.names and "MPI_Sendrecv" in definitions.names:
        notes.append("the program calls MPI_Sendrecv, whose messages EZTrace 2.0 does not trace.")
    return {
        "ranks": len(definitions.world),
        "pairs": pairs,
        "collective_bytes": events.collective_bytes,
        "notes": notes,
    }


def _read_location(reader: Any, stem: str, location: int, announced: int, events: _Events) -> None:
    # A location's own definitions map its numbers for communicators to those of the whole trace.
    if os.path.exists(own := f"{stem}/{location}.def"):
        definitions, most = _otf2.Reader_GetDefReader(reader, location), os.path.getsize(own)
        _require(_otf2.Reader_ReadLocalDefinitions(reader, definitions, most) < most)
        _otf2.Reader_CloseDefReader(reader, definitions)
    if announced or os.path.exists(f"{stem}/{location}.evt"):
        most = os.path.getsize(f"{stem}/{location}.evt")
        stream = _otf2.Reader_GetEvtReader(reader, location)
        _otf2.Reader_RegisterEvtCallbacks(reader, stream, events.callbacks, None)
        _require(announced <= _otf2.Reader_ReadLocalEvents(reader, stream, most) < most)
        _otf2.Reader_CloseEvtReader(reader, stream)


def _require(sound: bool) -> None:
    if not sound:
        raise ValueError("a file holds fewer or more records than it can")


if __name__ == "__main__":
    for limit, most in ((resource.RLIMIT_DATA, _MOST_MEMORY), (resource.RLIMIT_CORE, 0)):
        present, highest = resource.getrlimit(limit)
        if present == resource.RLIM_INFINITY or present > most:
            resource.setrlimit(limit, (most, highest))
    print(json.dumps(summary(sys.argv[1])))
