"""What became of each run under the wrapper. A file for each, so that jobs need no lock."""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..errors import SharedMapError
from ..files import write_text
from ..messages import detail
from .folders import cache_folder, cache_root

MAX_RUNS = 2000
_FOLDER, _VERSION = "history", 1


@dataclass(frozen=True)
class PastRun:
    """Figures are None where they are unknown. Predictions include the messages' headers."""

    program: str
    placed: bool
    why: str
    key: str | None = None  # of its profile in the cache
    started: str = field(default_factory=lambda: time.strftime("%Y-%m-%dT%H:%M:%S%z"))
    ranks: int | None = None
    status: int | None = None
    seconds: float | None = None
    mpi_share: float | None = None
    predicted_bytes: int | None = None  # between hosts
    measured_bytes: int | None = None
    crossings: Sequence[dict[str, object]] = ()  # level, before and after, where it was mapped


def new_name() -> str:
    """Names sort by time."""
    return f"{time.time_ns():020}-{os.urandom(3).hex()}"


def _files() -> list[Path]:
    return sorted((cache_root() / _FOLDER).glob("[0-9]*.json"))


def save(name: str, run: PastRun) -> None:
    """A history that cannot be kept costs no job anything."""
    try:
        path = cache_folder(_FOLDER) / f"{name}.json"
        write_text(path, json.dumps({"version": _VERSION, **asdict(run)}))
        for old in _files()[:-MAX_RUNS]:
            old.unlink(missing_ok=True)
    except (SharedMapError, OSError) as error:
        detail(f"the run is not in the history: {error}")


def load(name: str) -> PastRun | None:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        fields = json.loads((cache_root() / _FOLDER / f"{name}.json").read_bytes())
        if fields.pop("version") == _VERSION:
            return PastRun(**fields)
    return None


def runs() -> list[PastRun]:
    """Oldest first."""
    return [run for path in _files() if (run := load(path.stem))]


def remove(name: str) -> None:
    with contextlib.suppress(OSError):
        (cache_root() / _FOLDER / f"{name}.json").unlink()


def clear() -> None:
    for path in _files():
        remove(path.stem)
