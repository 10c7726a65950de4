"""What became of each run under the wrapper. A file for each, so that jobs need no lock."""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

from ..errors import SharedMapError
from ..files import write_text
from ..messages import detail
from .folders import cache_folder, cache_root
from .site_summary import leave_summary

MAX_RUNS = 2000
_FOLDER, _VERSION = "history", 2


@dataclass(frozen=True)
class PastRun:
    """One launch. Unknown figures are None, and predictions include the messages' headers."""

    program: str
    placed: bool
    why: str
    key: str | None = None  # of its profile in the cache
    started: str = field(default_factory=lambda: time.strftime("%Y-%m-%dT%H:%M:%S%z"))
    ranks: int | None = None
    status: int | None = None
    seconds: float | None = None  # that the user waited, with `delay`
    mpi_share: float | None = None
    predicted_bytes: int | None = None  # between hosts
    measured_bytes: int | None = None
    crossings: Sequence[dict[str, object]] = ()  # level, before and after, where it was mapped
    reason: str = "unknown"  # a code from reasons.py
    reason_if_on: str | None = None  # of a run that was only recorded: what `reason` would be
    application: str = ""  # the program's name, without its folder or arguments
    family: str | None = None  # the same for all runs of one program
    build: str | None = None  # a hash of its code, with which the keys of history version 1 start
    hosts: int | None = None
    delay: float | None = None  # the seconds that sharedmap took, before and after the job
    # Shares of a bare run's time. `saved` is by the clock, less `delay`, and may be negative.
    predicted_saving: Sequence[float] | None = None  # the least and the most, without `delay`
    saved: float | None = None  # None until bare and placed runs have been compared fairly
    # From its recording:
    running_seconds: float | None = None  # from MPI_Init on
    call_rate: float | None = None  # a rank's sends and collectives a second, after start-up
    mpi_bytes: int | None = None  # that all ranks passed to MPI; until then, those of its profile
    mpi_calls: int | None = None
    trials: Sequence[tuple[bool, float]] = ()  # of `sharedmap tune`: placed, and the call rate

    @property
    def bytes_per_call(self) -> float | None:
        return self.mpi_bytes / self.mpi_calls if self.mpi_bytes and self.mpi_calls else None


def new_name() -> str:
    """Return a name for a new run. Names sort by time."""
    return f"{time.time_ns():020}-{os.urandom(3).hex()}"


def _names() -> list[str]:
    with contextlib.suppress(OSError):
        files = sorted(os.listdir(cache_root() / _FOLDER))
        return [file[:-5] for file in files if file[0].isdigit() and file.endswith(".json")]
    return []


def save(name: str, run: PastRun) -> None:
    """Store a run. A failure is only noted, as it must not cost the job."""
    fields = {"version": _VERSION, **asdict(run)}
    leave_summary(name, fields)
    try:
        path = cache_folder(_FOLDER) / f"{name}.json"
        write_text(path, json.dumps(fields))
        for old in _names()[:-MAX_RUNS]:
            remove(old)
    except (SharedMapError, OSError) as error:
        detail(f"the run is not in the history: {error}")


def load(name: str) -> PastRun | None:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        fields = json.loads((cache_root() / _FOLDER / f"{name}.json").read_bytes())
        if (version := fields.pop("version")) == 1 and fields["placed"]:
            fields["reason"] = "placed"
        if version in (1, _VERSION):
            return PastRun(**fields)
    return None


def complete(name: str, waited: float, launcher_seconds: float) -> None:
    """Note how long the user waited for a run, once its recording has been stored too."""
    if run := load(name):
        delay = waited - launcher_seconds
        save(name, replace(run, seconds=round(waited, 3), delay=round(delay, 3)))


def runs() -> list[PastRun]:
    """All stored runs, the oldest first."""
    return [run for name in _names() if (run := load(name))]


def remove(name: str) -> None:
    with contextlib.suppress(OSError):
        (cache_root() / _FOLDER / f"{name}.json").unlink()


def clear() -> None:
    for name in _names():
        remove(name)
