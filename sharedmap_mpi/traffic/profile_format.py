"""Recorded traffic, and its file: Matrix Market with the message counts in its comments."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..files import FilePath
from ..limits import MAX_RANKS
from .model import Traffic

VERSION = 1
# A link of 80 Gbit/s carries this many bytes in the microsecond that a message takes to start.
DEFAULT_LATENCY = 10_000

_BANNER = "%%MatrixMarket matrix coordinate integer general"
_MARK = re.compile(r"^%\s*sharedmap profile, version (\d{1,9})\s*$", re.MULTILINE)
_FIELD = re.compile(r"%\s*([a-z ]+):(.*)")
_COUNTS_PER_LINE = 32  # Matrix Market allows 1024 characters a line
_REMEDY = "Record the profile again."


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
    left_out: int = 0  # bytes received in collectives that treat all ranks of the job alike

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
            price = float(DEFAULT_LATENCY if latency is None else latency)
            unit, weights = None, self.volumes + price * self.messages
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


def is_profile(data: bytes) -> bool:
    return _MARK.search(_decode(data[:2048])) is not None


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_profile(data: bytes, path: FilePath) -> Profile:
    text = _decode(data)
    _check_version(text, path)
    fields: dict[str, list[tuple[int, str]]] = {}
    rows = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if field := _FIELD.fullmatch(line):
            fields.setdefault(field[1], []).append((number, field[2].strip()))
        elif line and not line.startswith("%"):
            rows.append((number, line))
    size, entries = _entries(rows, path)
    messages = _whole_numbers(fields.get("messages", []), path)
    if len(messages) != len(entries):
        raise InputError(
            f"it has {len(entries)} entries but {len(messages)} message counts. {_REMEDY}", path
        )
    last = {name: lines[-1][1] for name, lines in fields.items()}
    state = last.get("state", "its header does not say that the run finished")
    return Profile(
        size,
        sources=entries[:, 0] - 1,
        targets=entries[:, 1] - 1,
        volumes=entries[:, 2],
        messages=messages,
        program=_one_line(last.get("program", "")),
        partial="" if state == "complete" else _one_line(state.removeprefix("partial, ")),
        left_out=int(_whole_numbers(fields.get("bytes left out", []), path).sum()),
    )


def _check_version(text: str, path: FilePath) -> None:
    mark = _MARK.search(text)
    if mark is None:
        raise InputError("it is not a profile. Make one with `sharedmap profile`.", path)
    if int(mark[1]) > VERSION:
        raise InputError(
            f"the profile is of version {mark[1]}, and this sharedmap reads up to version "
            f"{VERSION}. Upgrade sharedmap-mpi, or record the profile again.",
            path,
        )


def _entries(rows: Sequence[tuple[int, str]], path: FilePath) -> tuple[int, NDArray[np.int64]]:
    """Return the rank count and the table of row, column and bytes."""
    if not rows:
        raise InputError(f"it ends before its first entry. {_REMEDY}", path)
    for number, line in rows:
        if len(line.split()) != 3:
            raise InputError(f"expected 3 numbers, not {line[:40]!r}. {_REMEDY}", path, number)
    table = _whole_numbers(rows, path).reshape(-1, 3)
    (size, columns, promised), entries = table[0].tolist(), table[1:]
    if size != columns or not 0 < size <= MAX_RANKS:
        raise InputError(f"no job has {size} x {columns} ranks. {_REMEDY}", path, rows[0][0])
    if len(entries) != promised:
        raise InputError(f"it has {len(entries)} entries, not {promised}. {_REMEDY}", path)
    outside = np.flatnonzero(((entries[:, :2] < 1) | (entries[:, :2] > size)).any(axis=1))
    if outside.size:
        number = rows[outside[0] + 1][0]
        raise InputError(f"rows and columns run from 1 to {size}. {_REMEDY}", path, number)
    return size, entries


def _whole_numbers(lines: Sequence[tuple[int, str]], path: FilePath) -> NDArray[np.int64]:
    numbers = []
    for number, line in lines:
        for word in line.split():
            if not (word.isascii() and word.isdigit() and len(word) <= 18):
                raise InputError(f"{word[:40]!r} is not a count. {_REMEDY}", path, number)
            numbers.append(int(word))
    return np.array(numbers, np.int64)
