"""Recorded traffic, and its file: Matrix Market with the message counts in its comments."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ...files import FilePath, plain_text
from ..model import Traffic
from ..recorded import Collective, Measures
from .scan import block_after, first, joined, not_whole_in, rows_of
from .source import Hints, Line, Source, excerpt

VERSION = 1
# A link of 80 Gbit/s carries this many bytes in the microsecond that a message takes to start.
_DEFAULT_LATENCY = 10_000

_BANNER = "%%MatrixMarket matrix coordinate integer general"
_MARK = re.compile(rb"^\s*%\s*sharedmap profile, version (\d{1,9})\s*$", re.MULTILINE)
_FIELD = re.compile(r"%\s*([a-z ]+):(.*)")
_COUNTS = re.compile(r"[0-9]{1,18}(\s+[0-9]{1,18})*")
_HEAD_BYTES = 2048
_MOST = 10**18
_COUNTS_PER_LINE = 32  # Matrix Market allows 1024 characters a line
_REMEDY = "Record the profile again."


class NewerProfile(InputError):
    """The file is sound, but a later release wrote it."""


@dataclass(frozen=True, eq=False)
class Profile:
    """The bytes and messages that went between the ranks of a run, one entry for each pair."""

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

    @property
    def warnings(self) -> tuple[str, ...]:
        found = []
        if self.partial:
            found.append(f"the profile is partial: {self.partial}.")
        if self.left_out > self.volumes.sum(dtype=np.float64):
            found.append(
                "most of this program's data moves in collectives over all ranks, which the "
                "profile leaves out. Time a placed run before you rely on it."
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
        weights: ArrayLike = self.volumes if weigh == "bytes" else self.messages
        if weigh == "both" or latency is not None:
            per_message = float(_DEFAULT_LATENCY if latency is None else latency)
            unit, weights = None, self.volumes + per_message * self.messages
        return Traffic._from_entries(self.size, self.sources, self.targets, weights, unit=unit)


def format_profile(profile: Profile) -> str:
    counts = profile.messages.tolist()
    fields = [
        ("about", "row i, column j has the bytes that rank i-1 sent to rank j-1"),
        ("program", _one_line(profile.program)),
        ("state", f"partial, {_one_line(profile.partial)}" if profile.partial else "complete"),
        ("bytes left out", profile.left_out),
    ] + [
        ("messages", " ".join(map(str, counts[start : start + _COUNTS_PER_LINE])))
        for start in range(0, len(counts), _COUNTS_PER_LINE)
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
    messages = _counts(source, fields["messages"])
    if len(messages) != len(entries):
        raise source.error(
            f"it has {len(entries):,} entries but {len(messages):,} message counts. {_REMEDY}"
        )
    state = " ".join(text for _, text in fields["state"]) or "it does not say that the run finished"
    return Profile(
        size,
        sources=entries[:, 0] - 1,
        targets=entries[:, 1] - 1,
        volumes=entries[:, 2],
        messages=messages,
        program=_one_line(" ".join(text for _, text in fields["program"])),
        partial="" if state == "complete" else _one_line(state.removeprefix("partial, ")),
        left_out=int(_counts(source, fields["bytes left out"]).sum()),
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


def _read_header(source: Source) -> tuple[defaultdict[str, list[tuple[int, str]]], Line]:
    """Return the numbered values of each `% name: value` field, and the line after the comments."""
    fields = defaultdict(list)
    for line in source.lines():
        text = line.text.strip()
        if field := _FIELD.fullmatch(text):
            fields[field[1]].append((line.number, field[2].strip()))
        elif text[:1].isdigit():
            return fields, line
    raise source.error(f"the file is cut off before its first entry. {_REMEDY}")


def _read_entries(source: Source, size_line: Line) -> tuple[int, NDArray[np.int64]]:
    """Return the rank count and the table of row, column and bytes."""
    numbers = size_line.whole_numbers() or []
    if len(numbers) != 3 or numbers[0] != numbers[1]:
        raise source.error(
            f"expected the rank count twice, then the entries. {_REMEDY}", size_line.number
        )
    size, _, promised = numbers
    source.check_size(size, size_line.number)
    rows = rows_of(source, block_after(source, size_line), ("row", "column", "bytes"))
    wrong = not_whole_in(rows.values[:, :2], 1, size).any(axis=1)
    if (bad := first(wrong | not_whole_in(rows.values[:, 2], 0, _MOST))) is not None:
        raise source.error(
            f"expected two ranks from 1 to {size} and a number of bytes. {_REMEDY}",
            int(rows.lines[bad]),
        )
    if len(rows.lines) != promised:
        raise source.error(
            f"this line announces {promised:,} entries, but {len(rows.lines):,} follow. {_REMEDY}",
            size_line.number,
        )
    return size, rows.values.astype(np.int64)


def _counts(source: Source, lines: Sequence[tuple[int, str]]) -> NDArray[np.int64]:
    for number, text in lines:
        if not _COUNTS.fullmatch(text):
            raise source.error(f"expected whole numbers, not {excerpt(text)}. {_REMEDY}", number)
    return joined(np.array(text.split(), np.int64) for _, text in lines)
