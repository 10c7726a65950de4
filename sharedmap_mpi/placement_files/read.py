"""Reading a placement that exists already: tells the formats apart, and calls the reader."""

from __future__ import annotations

import os
import re

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files import FilePath, read_text
from ..machine.model import Machine
from ..messages import quoted
from . import mpich
from .cpu_table import pes_on_hosts, read_cpu_table, table_path
from .cray import read_cray_order
from .flux import read_task_map
from .host_list import read_host_list
from .lines import Lines, content_lines
from .names import TITLES
from .pe_list import read_pe_list
from .rankfile import read_rankfile

_HOST = re.compile(r"(?![0-9.,+-]+(e\+[0-9]+)?$)[\w.:-]+|[0-9]+(\.[0-9]+){3}", re.IGNORECASE)
_CRAY_MARK = re.compile(r"MPICH_RANK_ORDER|grid_order", re.IGNORECASE)


class PlacementFile:
    """A placement file of known format, which can be read for any machine."""

    def __init__(self, path: FilePath, format: str | None = None) -> None:
        if format not in (None, *TITLES):
            raise InputError(f"unknown placement format {format!r}. Use {', '.join(TITLES)}.")
        text = re.sub(r"(?m)^```\w*$", "", read_text(path))  # as copied from a page
        self._lines = content_lines(text.replace('"', ""))  # spreadsheets may quote every number
        if not self._lines:
            raise InputError("it places no ranks. Check that it is the right file.", path)
        self.path = path
        self.format = format or _detect_format(path, text, self._lines)
        self._guessed = format is None

    def read(self, machine: Machine, ranks: int) -> tuple[NDArray[np.int32], list[str]]:
        """Return the PE of each rank, and warnings."""
        if self.format in ("pe-list", "cray"):
            reader = read_cray_order if self.format == "cray" else read_pe_list
            pe, warnings = reader(self.path, self._lines, machine, ranks), list[str]()
        elif not machine.hosts:
            raise InputError(
                f"{TITLES[self.format]} names hosts, and a bare hierarchy has none. "
                "Give --hostfile.",
                self.path,
            )
        elif self.format == "rankfile":
            pe, warnings = read_rankfile(self.path, self._lines, machine, ranks)
        else:
            pe, warnings = self._read_hosts(machine, ranks)
        return pe, warnings + _sharing_warnings(pe, machine)

    def _read_hosts(self, machine: Machine, ranks: int) -> tuple[NDArray[np.int32], list[str]]:
        """Read a format that leaves the cores to the table beside it."""
        table = read_cpu_table(self.path, ranks)
        if self.format == "flux":
            hosts = read_task_map(self.path, self._lines, machine, ranks)
        elif self.format == "mpich":
            hosts = mpich.read_machine_file(self.path, self._lines, machine, table)
        else:
            hosts = read_host_list(self.path, self._lines, machine)
        if len(hosts) != ranks:
            raise InputError(
                f"it lists {len(hosts):,} hosts, but the traffic has {ranks:,} ranks. "
                "Give one line for each rank.",
                self.path,
            )
        lacking = f"Without {table_path(self.path)}, a host's ranks take its slots in order."
        return np.array(pes_on_hosts(machine, hosts, table), np.int32), [] if table else [lacking]

    def describe(self, pe: NDArray[np.int32]) -> str:
        """Say which format was read, and name the flag for the inverse format if that fits too."""
        message = f"{os.fspath(self.path)} was read as {TITLES[self.format]}."
        inverse = {"pe-list": "cray", "cray": "pe-list"}.get(self.format)
        ranks = np.arange(len(pe))
        if self._guessed and inverse and np.all(np.sort(pe) == ranks) and np.any(pe[pe] != ranks):
            message += f" If it is {TITLES[inverse]}, give --placement-format {inverse}."
        return message


def _detect_format(path: FilePath, text: str, lines: Lines) -> str:
    """Return the file's format. Raise if it may be a PE list or its inverse, a Cray order."""
    if any(content[:4].lower() == "rank" and "=" in content for _, content in lines):
        return "rankfile"
    if lines[0][1].startswith("["):
        return "flux"
    if all(mpich.LINE.fullmatch(content) for _, content in lines):
        return "mpich"
    if all(_HOST.fullmatch(content.removesuffix(",")) for _, content in lines):
        return "host-list"
    if _CRAY_MARK.search(os.path.basename(path)) or _CRAY_MARK.search(text):
        return "cray"
    if any(re.search(r"[0-9]\s*[,-]\s*[0-9]", content) for _, content in lines):
        return "cray"
    for number, content in lines:
        if re.fullmatch(r"[0-9]+[\s,;][0-9\s,;]*", content):
            raise InputError(
                f"{quoted(content)} fits neither a PE list (one number a line) nor a Cray rank "
                "order (ranks separated by commas), and one is the inverse of the other. "
                "Give --placement-format pe-list or --placement-format cray.",
                path,
                number,
            )
    return "pe-list"


def _sharing_warnings(pe: NDArray[np.int32], machine: Machine) -> list[str]:
    """Warn if ranks share PEs needlessly: their traffic counts as free, which flatters the cost."""
    crowded = int(np.count_nonzero(np.bincount(pe)[pe] > 1))
    if not crowded or len(pe) > machine.size:
        return []
    return [
        f"{crowded:,} ranks share a core although there is one for each. "
        "The cost counts their traffic as free, and leaves out the time that they wait."
    ]
