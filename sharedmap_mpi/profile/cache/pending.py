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
from ..folders import RUNNING, cache_folder
from .inputs import FileState, Invocation
from .match import JobIdentity

_VERSION = 2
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
        return cache_folder(RUNNING) / f"{self.job.program}-{self.run}.json"

    def write(self) -> contextlib.ExitStack:
        """Write the note, which is locked until the result is closed."""
        held, draft = contextlib.ExitStack(), self.note.with_suffix(".new")
        file = held.enter_context(draft.open("w"))
        with contextlib.suppress(OSError):  # some file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        json.dump({"version": _VERSION, **asdict(self)}, file)
        file.flush()
        draft.replace(self.note)
        return held

    def remove(self) -> None:
        if os.path.basename(self.folder).startswith(".sharedmap-"):
            shutil.rmtree(self.folder, ignore_errors=True)
        with contextlib.suppress(OSError, SharedMapError):
            self.note.unlink()


def orphans(job: JobIdentity) -> Iterator[Pending]:
    """The recordings of a program that nobody will file. Each is given out once."""
    for note in sorted(cache_folder(RUNNING).glob("*.json")):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            old = time.time() - note.stat().st_mtime > _ABANDONED_SECONDS
            if old or note.name.startswith((job.program, job.version_2_key or job.program)):
                yield from _claim(note, old, job)


def _claim(note: Path, old: bool, job: JobIdentity) -> Iterator[Pending]:
    with note.open("r+") as file:
        pending = _read(json.load(file), job)
        # A lock may not reach beyond its host, so elsewhere the job may still be running.
        certain = pending.host == os.uname().nodename
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        except OSError:
            certain = False
        if not pending.filed and pending.job.program == job.program:
            yield pending
        if certain or old:
            pending.remove()
        elif not pending.filed:
            replace(pending, filed=True).write().close()
        if note != pending.note:  # of version 1
            note.unlink()


def _read(fields: dict[str, Any], wanted: JobIdentity) -> Pending:
    version, given = fields.pop("version"), fields.pop("job")
    if version not in (1, _VERSION):
        raise ValueError("the note was written by another release")
    invocation = given["invocation"] and Invocation(**given["invocation"])
    if version == _VERSION:
        named = [FileState(*file) for file in given["named_files"]]
        job = JobIdentity(**{**given, "invocation": invocation, "named_files": named})
        return Pending(job=job, **fields)
    # Version 1 knew a program only by its build, so it is taken up by a job of the same build.
    is_wanted = given["family"] == wanted.version_2_key
    if invocation and (now := wanted.invocation):
        keys = now.keys if len(now.arguments) == len(invocation.arguments) else ()
        invocation = replace(now, **given["invocation"], keys=keys)
    job = replace(
        wanted if is_wanted else JobIdentity(given["family"], "", None),
        label=given["label"],
        invocation=invocation,
        named_files=[FileState(**file) for file in given["named_files"]],
    )
    return Pending(job=job, force_record=fields.pop("afresh"), **fields)
