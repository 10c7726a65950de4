"""Reading the runs that other users have stored. Nothing in those files is trusted."""

from __future__ import annotations

import json
import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError
from ...limits import MAX_RANKS
from ..history import PastRun

_MOST_BYTES = 1 << 16
_YEAR = 366 * 86400
_HISTORY_PLACES = ("history", "sharedmap/history", ".cache/sharedmap/history")
_DRAFT = re.compile(r"\..+\.json\.[0-9a-f]{12}")


@dataclass
class FoundRuns:
    by_owner: dict[int, dict[str, PastRun]] = field(default_factory=dict)  # by user id and file
    skipped: Counter[str] = field(default_factory=Counter)  # files, by cause


class _Skipped(Exception):
    pass


def read_runs(folders: Sequence[str]) -> FoundRuns:
    """Read folders of summaries, and users' caches and homes. A run in several counts once."""
    found = FoundRuns()
    for folder in dict.fromkeys(map(os.path.realpath, map(_checked, folders))):
        for entry in _files_in(folder, found):
            try:
                owner, run = _read(entry)
                found.by_owner.setdefault(owner, {})[entry.name] = run
            except _Skipped as cause:
                found.skipped[str(cause)] += 1
    return found


def _checked(folder: str) -> str:
    try:
        os.scandir(folder).close()
    except OSError as error:
        advice = "Name the folder of the site_history setting, or users' caches."
        raise InputError(f"cannot read this folder: {error.strerror}. {advice}", folder) from None
    return folder


def _files_in(folder: str, found: FoundRuns) -> Iterator[os.DirEntry[str]]:
    """The entries of a folder, with each cache or home replaced by the runs in it."""
    try:
        is_shared = os.stat(folder).st_mode & stat.S_IWOTH  # anyone could make `history` there
        place = None if is_shared else _history_in(folder)
        with os.scandir(place or folder) as entries:
            for entry in entries:
                may_be_user = not (is_shared or place) and entry.is_dir(follow_symlinks=False)
                if may_be_user and (own := _history_in(entry.path)):
                    yield from _files_in(own, found)
                elif not _DRAFT.fullmatch(entry.name):
                    yield entry
    except OSError:
        found.skipped["unreadable"] += 1


def _history_in(folder: str) -> str | None:
    places = (os.path.join(folder, place) for place in _HISTORY_PLACES)
    return next((path for path in places if os.path.isdir(path) and not os.path.islink(path)), None)


def _read(entry: os.DirEntry[str]) -> tuple[int, PastRun]:
    """Return a file's owner and its run."""
    try:
        if not (entry.name.endswith(".json") and entry.is_file(follow_symlinks=False)):
            raise _Skipped("of another kind")
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK  # it may have been swapped since
        with open(os.open(entry.path, flags), "rb") as file:
            owner, data = os.fstat(file.fileno()).st_uid, file.read(_MOST_BYTES) or b""
    except OSError:
        raise _Skipped("unreadable") from None
    try:
        fields = json.loads(data)
        version = fields["version"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise _Skipped("damaged") from None
    if version not in (1, 2):
        raise _Skipped("of a newer version" if _between(3, 999)(version) else "damaged")
    known = {name: fields[name] for name in _CHECKS if fields.get(name) is not None}
    if "placed" not in known or not all(_CHECKS[name](value) for name, value in known.items()):
        raise _Skipped("with impossible values")
    label = known.pop("program", "")
    application = os.path.basename(known.pop("application", "") or _first_word(label))[:60]
    known = {"started": "", "reason": "placed" if known["placed"] else "unknown", **known}
    return owner, PastRun(application, why="", application=application or "unknown", **known)


def _first_word(label: str) -> str:
    """The program of a run from before applications were noted."""
    words = (word.strip("'") for word in label.split())
    return next((w for w in words if not re.search(r"=|^-|(^|/)env$", w)), "")


def _between(least: float, most: float) -> Callable[[Any], bool]:
    return lambda value: type(value) in (int, float) and least <= value <= most


def _matches(pattern: str) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, str) and bool(re.fullmatch(pattern, value, re.ASCII))


def _is_range(value: Any) -> bool:
    is_pair = isinstance(value, list) and len(value) == 2
    return is_pair and all(map(_between(-1000, 0.999), value)) and value[0] <= value[1]


def _are_trials(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(trial, list)
        and len(trial) == 2
        and isinstance(trial[0], bool)
        and _between(1e-9, 1e12)(trial[1])
        for trial in value
    )


# The fields that are read, and what each may hold.
_CHECKS: dict[str, Callable[[Any], bool]] = {
    "program": lambda value: isinstance(value, str),
    "application": lambda value: isinstance(value, str),
    "placed": lambda value: isinstance(value, bool),
    "reason": _matches(r"[a-z0-9-]{1,40}"),
    "reason_if_on": _matches(r"[a-z0-9-]{1,40}"),
    "started": _matches(r"\d{4}-\d\d-\d\dT[\d:+-]{0,20}"),
    "key": _matches(r"[\w-]{1,80}"),
    "status": _between(-255, 255),
    "hosts": _between(1, MAX_RANKS),
    "seconds": _between(0, _YEAR),
    "delay": _between(0, _YEAR),
    "running_seconds": _between(0, _YEAR),
    "mpi_share": _between(0, 1),
    "call_rate": _between(0, 1e12),
    "mpi_bytes": _between(0, 1e24),
    "mpi_calls": _between(0, 1e24),
    "predicted_saving": _is_range,
    "saved": _between(-1000, 0.999),
    "trials": _are_trials,
}
