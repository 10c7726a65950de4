"""The wrapper without a matrix: record the first run of a program, and place the later ones."""

from __future__ import annotations

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from ..errors import NotPlaced, SharedMapError
from ..launchers.launcher import Command
from ..messages import say
from ..profile import cache
from ..profile.folders import make_recording_folder
from ..profile.library import LIBRARY_NAME, install_library, preload_prefix
from ..profile.program import fingerprint
from ..profile.records import read_records
from ..traffic.formats.profile import Profile
from .recording import (
    check_loader,
    check_prefix,
    describe,
    program_files,
    require_traffic,
    working_directory,
)


@dataclass(frozen=True)
class Recording:
    """A first run: the caller runs `command` and calls `finish`, or else calls `discard`."""

    command: Command
    folder: Path
    entry: Path
    ranks: int
    label: str

    def finish(self, status: int) -> None:
        """Keep the traffic of a run that went well. The job's own status is never disturbed."""
        try:
            if status:
                raise SharedMapError("the job failed")
            cache.store(self.entry, self._whole_profile())
        except (SharedMapError, OSError, MemoryError) as error:
            say(f"kept no profile: {str(error).rstrip('.') or 'out of memory'}.")
        finally:
            self.discard()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _whole_profile(self) -> Profile:
        profile = require_traffic(read_records(self.folder), self.label)
        if profile.partial:
            raise SharedMapError(profile.partial)
        if profile.size != self.ranks:
            raise SharedMapError(f"the program saw {profile.size} ranks, not {self.ranks}")
        return profile


def recall_or_record(command: Command, name: str | None, afresh: bool) -> Profile | Recording:
    """Return the profile of an earlier run, or else a recording of this one.

    Whatever stands in the way is raised as `NotPlaced`, so that the job still runs.
    """
    try:
        ranks = _ranks_of(command)
        entry = cache.entry_path(["name", name] if name else _identity(command), ranks)
        profile = None if afresh else _recall(entry, ranks)
        return profile or _prepare(command, entry, ranks, name or describe(command))
    except (SharedMapError, OSError) as error:
        raise NotPlaced(str(error).rstrip(".")) from None


def _ranks_of(command: Command) -> int:
    check_prefix(command)
    if LIBRARY_NAME in os.environ.get("LD_PRELOAD", ""):
        raise NotPlaced("`sharedmap profile` is recording this run")
    ranks = command.launcher.count_ranks(command)
    if ranks is None:
        raise NotPlaced("the number of ranks is not known; give it with -n")
    if ranks == 1:
        raise NotPlaced("the job has a single rank")
    return ranks


def _identity(command: Command) -> list[object]:
    several = len(command.sections) > 1  # then it matters how the ranks are divided
    return [
        [
            [option.value for option in section.having("ranks") if several],
            fingerprint(section.program, working_directory(command, section)),
        ]
        for section in command.sections
    ]


def _recall(entry: Path, ranks: int) -> Profile | None:
    try:
        profile = cache.load(entry)
    except cache.DamagedEntry:
        say(f"the cached profile {cache.key_of(entry)} is damaged.")
        return None
    if profile is None or profile.size != ranks:
        return None
    date = cache.format_time(entry.stat().st_mtime)
    say(f"using the traffic recorded on {date}; --record records it again.")
    return profile


def _prepare(command: Command, entry: Path, ranks: int, label: str) -> Recording:
    programs = program_files(command)
    check_loader(programs)
    folder = make_recording_folder(next(iter(programs), None))
    try:
        prefix = preload_prefix(install_library(folder))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return Recording(command.with_prefix(prefix), folder, entry, ranks, label)
