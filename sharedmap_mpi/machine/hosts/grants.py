"""The cores that a scheduler grants on shared hosts without confining the job to them."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import InputError, blaming
from ...files import read_text
from ...limits import MAX_TEXT_BYTES
from ...messages import quoted
from . import ranges
from .entries import Grant, HostEntry
from .hostfile import read_hostfile
from .names import match_interfaces

_LSF = "LSB_AFFINITY_HOSTFILE"
_CPU_LIST = re.compile(r"[0-9]{1,5}([,-][0-9]{1,5})*")


def with_grants(entries: Sequence[HostEntry], environ: Mapping[str, str]) -> list[HostEntry]:
    """Return the entries with the scheduler's grants added, wherever the entries came from."""
    grants = _grid_engine(environ.get("PE_HOSTFILE")) or _lsf(environ.get(_LSF))
    if not grants:
        return list(entries)
    known = match_interfaces((entry.name for entry in entries), grants)
    return [
        replace(entry, grant=grants[known[entry.name]]) if entry.name in known else entry
        for entry in entries
    ]


def _grid_engine(path: str | None) -> dict[str, Grant]:
    if not path or not os.path.isfile(path):
        return {}
    with blaming("PE_HOSTFILE"):
        return {entry.name: entry.grant for entry in read_hostfile(path) if entry.grant}


def _lsf(path: str | None) -> dict[str, Grant]:
    """Read LSF's affinity file, whose lines start with a task's host and OS CPUs."""
    if not path or not os.path.isfile(path):
        return {}
    tasks = defaultdict(list)
    with blaming(_LSF):
        for number, line in enumerate(read_text(path, limit=MAX_TEXT_BYTES).split("\n"), 1):
            words = re.sub(r"\s*,\s*", ",", line.partition("#")[0]).split()
            if len(words) < 2:  # a task that is not bound
                continue
            with blaming(path, number):
                if not _CPU_LIST.fullmatch(words[1]):
                    raise InputError(
                        f"{quoted(words[1])} is not a list of CPUs like 0,1. "
                        f"Correct the file, or unset {_LSF}."
                    )
                tasks[words[0]].append(tuple(ranges.parse_numbers(words[1])))
    return {name: Grant(tasks=tuple(cpus)) for name, cpus in tasks.items()}
