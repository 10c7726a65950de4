"""Reading a placement that exists already: a PE list, an Open MPI rankfile or a Cray rank order."""

from __future__ import annotations

import os
import re

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files import FilePath, read_text
from ..machine.model import Machine
from ..messages import quoted
from .rankfile_reader import read_rankfile

Lines = list[tuple[int, str]]  # the number and content of each line that holds more than a comment

_TITLES = {
    "pe-list": "a PE list (the PE of each rank)",
    "rankfile": "an Open MPI rankfile",
    "cray": "a Cray rank order (the rank in each slot)",
}
_CRAY_MARK = re.compile(r"MPICH_RANK_ORDER|grid_order", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")
_DECIMAL = re.compile(r"[0-9]+\.[0-9]+(e\+[0-9]+)?", re.IGNORECASE)  # as numpy.savetxt writes
_RANK_RANGE = re.compile(r"([0-9]{1,18})(?:-([0-9]{1,18}))?")


class PlacementFile:
    """A file whose format is settled, and which can be read for any machine."""

    def __init__(self, path: FilePath, format: str | None = None) -> None:
        if format not in (None, *_TITLES):
            raise InputError(f"unknown placement format {format!r}. Use {', '.join(_TITLES)}.")
        text = read_text(path)
        unquoted = text.replace('"', "")  # spreadsheets may quote every number
        contents = (line.partition("#")[0].strip() for line in unquoted.split("\n"))
        self._lines = [(number, content) for number, content in enumerate(contents, 1) if content]
        if not self._lines:
            raise InputError("it places no ranks. Check that it is the right file.", path)
        self.path = path
        self.format = format or _detect_format(path, text, self._lines)
        self._guessed = format is None

    def read(self, machine: Machine, ranks: int) -> tuple[NDArray[np.int32], list[str]]:
        """Return the PE of each rank, and warnings."""
        if self.format == "rankfile":
            pe, warnings = read_rankfile(self.path, self._lines, machine, ranks)
        else:
            reader = _read_cray_order if self.format == "cray" else _read_pe_list
            pe, warnings = reader(self.path, self._lines, machine, ranks), []
        return pe, warnings + _sharing_warnings(pe, machine)

    def describe(self, pe: NDArray[np.int32]) -> str:
        """Say how the file was read and, if its inverse would also have made sense, how to ask."""
        told = f"{os.fspath(self.path)} was read as {_TITLES[self.format]}."
        inverse = {"pe-list": "cray", "cray": "pe-list"}.get(self.format)
        ranks = np.arange(len(pe))
        if self._guessed and inverse and np.all(np.sort(pe) == ranks) and np.any(pe[pe] != ranks):
            told += f" If it is {_TITLES[inverse]}, give --placement-format {inverse}."
        return told


def _detect_format(path: FilePath, text: str, lines: Lines) -> str:
    """Tell the formats apart. A Cray order is the inverse of a PE list, so doubt is an error."""
    if any(content[:4].lower() == "rank" and "=" in content for _, content in lines):
        return "rankfile"
    if _CRAY_MARK.search(os.path.basename(path)) or _CRAY_MARK.search(text):
        return "cray"
    if any(re.search(r"[0-9]\s*[,-]\s*[0-9]", content) for _, content in lines):
        return "cray"
    for number, content in lines:
        if re.fullmatch(r"[0-9]+[\s,;][0-9\s,;]*", content):
            raise InputError(
                f"{quoted(content)} fits neither a PE list (one number a line) nor a Cray rank "
                "order (ranks parted by commas), and one is the inverse of the other. "
                "Give --placement-format pe-list or --placement-format cray.",
                path,
                number,
            )
    return "pe-list"


def _entries(lines: Lines) -> Lines:
    return [(number, word) for number, line in lines for word in re.findall(r"[^\s,;]+", line)]


def _read_pe_list(path: FilePath, lines: Lines, machine: Machine, ranks: int) -> NDArray[np.int32]:
    pes = []
    for number, word in _entries(lines):
        pe = _whole_number(word)
        if pe is None:
            raise InputError(
                f"{quoted(word)} is not a PE number. A placement is one whole number a line, "
                "an Open MPI rankfile or a Cray rank order; start other lines with #.",
                path,
                number,
            )
        if pe >= machine.size:
            raise InputError(
                f"there is no PE {word[:40]}: the machine has PEs 0 to {machine.size - 1}. "
                "Number PEs from 0, and describe the machine that the placement was made for.",
                path,
                number,
            )
        pes.append(pe)
    if len(pes) != ranks:
        raise InputError(
            f"it lists {len(pes):,} PEs, but the traffic has {ranks:,} ranks. "
            "Give one PE for each rank.",
            path,
        )
    return np.array(pes, np.int32)


def _whole_number(word: str) -> int | None:
    if _WHOLE_NUMBER.fullmatch(word):
        return int(word)
    return int(float(word)) if _DECIMAL.fullmatch(word) and float(word).is_integer() else None


def _read_cray_order(
    path: FilePath, lines: Lines, machine: Machine, ranks: int
) -> NDArray[np.int32]:
    """Entry i names the rank in slot i."""
    slot_of_rank = np.full(ranks, -1)
    filled = 0
    for number, word in _entries([(n, re.sub(r" ?- ?", "-", line)) for n, line in lines]):
        first, last = _rank_range(word, ranks, path, number)
        taken = np.flatnonzero(slot_of_rank[first : last + 1] >= 0)
        if taken.size:
            raise InputError(
                f"rank {first + taken[0]} is listed twice, which a Cray rank order cannot do. "
                "If the numbers are PEs, give --placement-format pe-list.",
                path,
                number,
            )
        slot_of_rank[first : last + 1] = range(filled, filled + last + 1 - first)
        filled += last + 1 - first
    if filled < ranks:
        raise InputError(
            f"rank {np.argmin(slot_of_rank)} is missing: this Cray rank order has {filled:,} of "
            f"the traffic's {ranks:,} ranks. List each rank once.",
            path,
        )
    return np.take(cray_slots(machine, ranks), slot_of_rank)


def cray_slots(machine: Machine, ranks: int) -> NDArray[np.int32]:
    """The PE of each slot of a Cray rank order. Slots that outnumber the PEs share them evenly."""
    return (np.arange(ranks) * min(machine.size, ranks) // ranks).astype(np.int32)


def _rank_range(word: str, ranks: int, path: FilePath, number: int) -> tuple[int, int]:
    match = _RANK_RANGE.fullmatch(word)
    first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
    if first > last:
        raise InputError(
            f"{quoted(word)} is not a rank or a rising range of ranks. "
            "A Cray rank order looks like 0,1,16-19.",
            path,
            number,
        )
    if last >= ranks:
        raise InputError(
            f"this Cray rank order names rank {last}, but the traffic has ranks 0 to {ranks - 1}. "
            "If the numbers are PEs, give --placement-format pe-list.",
            path,
            number,
        )
    return first, last


def _sharing_warnings(pe: NDArray[np.int32], machine: Machine) -> list[str]:
    """Ranks on one PE talk for free, so a crowded placement would look better than it is."""
    crowded = int(np.count_nonzero(np.bincount(pe)[pe] > 1))
    if not crowded or len(pe) > machine.size:
        return []
    return [
        f"{crowded:,} ranks share a core although there is one for each. "
        "The cost counts their traffic as free, and leaves out the time that they wait."
    ]
