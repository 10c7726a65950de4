"""Notes of the recordings in progress, so that a killed wrapper's recording is not lost.

A wrapper holds a lock on its note, which the system drops when the wrapper dies.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import SharedMapError
from ...traffic.recorded import InputFile
from ..folders import RUNNING, cache_folder
from .inputs import Invocation
from .match import JobIdentity

_VERSION = 1
_ABANDONED_SECONDS = 14 * 24 * 3600  # after which no rank can be saving to a folder any more


@dataclass(frozen=True)
class Pending:
    """All that it takes to file a recording once its job has ended."""

    run: str  # its name in the history
    job: JobIdentity
    folder: str
    used: str  # the entry that was taken to fit, if any
    placed: bool
    force_record: bool
    host: str = os.uname().nodename
    filed: bool = False

    @property
    def note(self) -> Path:
        return cache_folder(RUNNING) / f"{self.job.family}-{self.run}.json"

    def write(self) -> contextlib.ExitStack:
        """Write the note, which is locked until the result is closed."""
        held, draft = contextlib.ExitStack(), self.note.with_suffix(".new")
        file = held.enter_context(draft.open("w"))
        with contextlib.suppress(OSError):  # some file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fields = asdict(self)
        json.dump({"version": _VERSION, "afresh": fields.pop("force_record"), **fields}, file)
        file.flush()
        draft.replace(self.note)
        return held

    def remove(self) -> None:
        if os.path.basename(self.folder).startswith(".sharedmap-"):
            shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError, SharedMapError):
            self.note.unlink()


def orphans(family: str) -> Iterator[Pending]:
    """The recordings of a program that nobody will file. Each is given out once."""
    for note in sorted(cache_folder(RUNNING).glob("*.json")):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            old = time.time() - note.stat().st_mtime > _ABANDONED_SECONDS
            if old or note.name.startswith(family):
                yield from _claim(note, old, family)


def _claim(note: Path, old: bool, family: str) -> Iterator[Pending]:
    with note.open("r+") as file:
        pending = _read(json.load(file))
        # A lock may not reach beyond its host, so elsewhere the job may still be running.
        certain = pending.host == os.uname().nodename
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:
            certain = False
        if not pending.filed and pending.job.family == family:
            yield pending
        if certain or old:
            pending.remove()
        elif not pending.filed:
            replace(pending, filed=True).write().close()


def _read(fields: dict[str, Any]) -> Pending:
    if fields.pop("version") != _VERSION:
        raise ValueError("a note of another release")
    job, fields["force_record"] = fields.pop("job"), fields.pop("afresh")
    invocation = job["invocation"] and Invocation(**job["invocation"])
    named = [InputFile(**file) for file in job["named_files"]]
    return Pending(job=JobIdentity(job["family"], job["label"], invocation, named), **fields)
