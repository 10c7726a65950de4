"""Recorded traffic, and its file: Matrix Market with all but the bytes in its comments."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ...files import FilePath, plain_text
from ..collectives.models import is_tuning
from ..collectives.patterns import Sends
from ..collectives.traffic import RecordedTraffic, Run
from ..model import Traffic
from ..recorded import Collective, Measures
from .profile_fields import REMEDY, Fields, collective_fields, measure_fields, wrapped_field
from .scan import block_after, first, not_whole_in, rows_of
from .source import Hints, Line, Source

VERSION = 3
# A link of 80 Gbit/s carries this many bytes in the microsecond that a message takes to start.
_DEFAULT_LATENCY = 10_000

_BANNER = "%%MatrixMarket matrix coordinate integer general"
_MARK = re.compile(rb"^\s*%\s*sharedmap profile, version (\d{1,9})\s*$", re.MULTILINE)
_HEAD_BYTES = 2048
_MOST = 10**18


class NewerProfile(InputError):
    """The profile is valid, but a later release wrote it."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The bytes and messages between pairs of ranks in a run, and its collectives."""

    size: int
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    volumes: NDArray[np.int64]
    messages: NDArray[np.int64]
    program: str = ""
    partial: str = ""  # why traffic is missing; empty when none is
    left_out: int = 0  # bytes of collectives of which nothing else is known
    groups: tuple[NDArray[np.int64], ...] = ()  # the members of communicators, in their order
    collectives: tuple[Collective, ...] = ()
    library: str = ""  # as in "Open MPI 4.1.4"
    tuning: tuple[str, ...] = ()  # settings and plug-ins that change the library's algorithms
    measures: Measures | None = None

    @classmethod
    def from_entries(
        cls,
        size: int,
        sources: ArrayLike,
        targets: ArrayLike,
        volumes: ArrayLike,
        messages: ArrayLike,
    ) -> Profile:
        """Build from entries in any order. Repeated pairs add up."""
        keys = np.asarray(sources, np.int64) * size + np.asarray(targets, np.int64)
        pairs, pair_of_entry = np.unique(keys, return_inverse=True)
        sums = np.zeros((2, len(pairs)), np.int64)
        for total, values in zip(sums, (volumes, messages), strict=True):
            np.add.at(total, pair_of_entry, np.asarray(values, np.int64))
        return cls(size, pairs // size, pairs % size, sums[0], sums[1])

    @cached_property
    def run(self) -> Run:
        pairs = Sends(self.sources, self.targets, self.volumes, self.messages)
        return Run(
            *(self.size, pairs, self.groups, self.collectives, self.left_out),
            *(self.library, any(map(is_tuning, self.tuning)), self.measures),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        found = []
        if self.partial:
            found.append(f"the profile is partial: {self.partial}.")
        if self.left_out > self.volumes.sum(dtype=np.float64) and not self.collectives:
            found.append(
                "most of this program's data moves in collectives that the profile leaves out. "
                "Record them with `sharedmap profile`."
            )
        return tuple(found)

    def traffic(self, weigh: str = "bytes", latency: float | None = None) -> Traffic:
        """Weigh each pair by "bytes", "messages" or "both": bytes + latency * messages.

        `latency` is what one message costs, in bytes. Giving it implies "both".
        """
        if weigh not in ("bytes", "messages", "both"):
            raise InputError(f"weigh by bytes, messages or both, not by {weigh!r}.")
        if latency is not None and weigh == "messages":
            raise InputError("a latency adds messages to bytes. Weigh by both, or give none.")
        if latency is not None and not 0 <= latency < math.inf:
            raise InputError(f"the latency is {latency}; give a number of bytes, from 0.")
        unit: str | None = weigh
        per_byte: float = int(weigh != "messages")
        per_message: float = int(weigh == "messages")
        if weigh == "both" or latency is not None:
            unit, per_message = None, float(_DEFAULT_LATENCY if latency is None else latency)
        if self.collectives or self.left_out or self.measures:
            return RecordedTraffic.of(self.run, per_byte, per_message, unit)
        weights = per_byte * self.volumes + per_message * self.messages
        return Traffic._from_entries(self.size, self.sources, self.targets, weights, unit=unit)


def format_profile(profile: Profile) -> str:
    fields = [
        ("about", "row i, column j has the bytes that rank i-1 sent to rank j-1"),
        ("program", _one_line(profile.program)),
        ("state", f"partial, {_one_line(profile.partial)}" if profile.partial else "complete"),
        *[("library", _one_line(profile.library))] * bool(profile.library),
        *(("tuning", _one_line(setting)) for setting in profile.tuning),
        *measure_fields(profile.measures),
        *collective_fields(profile.groups, profile.collectives),
        ("bytes left out", profile.left_out),
        *wrapped_field("messages", profile.messages.tolist()),
    ]
    entries = np.column_stack([profile.sources + 1, profile.targets + 1, profile.volumes])
    lines = [
        _BANNER,
        f"% sharedmap profile, version {VERSION}",
        *(f"% {name}: {value}" for name, value in fields),
        f"{profile.size} {profile.size} {len(entries)}",
        *(f"{row} {column} {volume}" for row, column, volume in entries.tolist()),
    ]
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:240])


def is_profile(text: bytes) -> bool:
    return _MARK.search(text, 0, _HEAD_BYTES) is not None


def parse_profile(data: bytes, path: FilePath) -> Profile:
    source = Source(path, plain_text(data, path), Hints(None, None, None, None, None), [])
    _check_version(source)
    fields, size_line = _read_header(source)
    size, entries = _read_entries(source, size_line)
    messages = fields.counts("messages")
    if len(messages) != len(entries):
        raise source.error(
            f"it has {len(entries):,} entries but {len(messages):,} message counts. {REMEDY}"
        )
    state = fields.text("state") or "it does not say that the run finished"
    groups = fields.groups(size)
    return Profile(
        size,
        sources=entries[:, 0] - 1,
        targets=entries[:, 1] - 1,
        volumes=entries[:, 2],
        messages=messages,
        program=_one_line(fields.text("program")),
        partial="" if state == "complete" else _one_line(state.removeprefix("partial, ")),
        left_out=int(fields.counts("bytes left out").sum()),
        groups=groups,
        collectives=fields.collectives(groups),
        library=_one_line(fields.text("library")),
        tuning=tuple(_one_line(text) for _, text in fields.lines["tuning"]),
        measures=fields.measures(size),
    )


def _check_version(source: Source) -> None:
    mark = _MARK.search(source.text, 0, _HEAD_BYTES)
    if mark is None:
        raise source.error("it is not a profile. Make one with `sharedmap profile`.")
    if int(mark[1]) > VERSION:
        raise NewerProfile(
            f"the profile is of version {int(mark[1])}, and this sharedmap reads up to version "
            f"{VERSION}. Upgrade sharedmap-mpi, or record the profile again.",
            source.path,
        )


def _read_header(source: Source) -> tuple[Fields, Line]:
    """Return the fields of the comments, and the line after them."""
    fields = Fields(source)
    for line in source.lines():
        if line.text.lstrip()[:1].isdigit():
            return fields, line
        fields.add(line)
    raise source.error(f"the file is cut off before its first entry. {REMEDY}")


def _read_entries(source: Source, size_line: Line) -> tuple[int, NDArray[np.int64]]:
    """Return the rank count and the table of row, column and bytes."""
    numbers = size_line.whole_numbers() or []
    if len(numbers) != 3 or numbers[0] != numbers[1]:
        raise source.error(
            f"expected the rank count twice, then the entries. {REMEDY}", size_line.number
        )
    size, _, promised = numbers
    source.check_size(size, size_line.number)
    rows = rows_of(source, block_after(source, size_line), ("row", "column", "bytes"))
    wrong = not_whole_in(rows.values[:, :2], 1, size).any(axis=1)
    if (bad := first(wrong | not_whole_in(rows.values[:, 2], 0, _MOST))) is not None:
        raise source.error(
            f"expected two ranks from 1 to {size} and a number of bytes. {REMEDY}",
            int(rows.lines[bad]),
        )
    if len(rows.lines) != promised:
        raise source.error(
            f"this line announces {promised:,} entries, but {len(rows.lines):,} follow. {REMEDY}",
            size_line.number,
        )
    return size, rows.values.astype(np.int64)
