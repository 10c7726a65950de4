"""The folder that holds a launch's files for as long as the job runs."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator

from ..errors import InputError, NotPlaced, SharedMapError
from ..files import write_text
from ..launchers.launcher import Launcher, Placed
from ..profile.folders import FOLDER_VARIABLE, cache_folder

_KEPT_SECONDS = 30 * 86400  # for what dry runs and killed hosts leave in the cache


def make_scratch(launcher: Launcher) -> str:
    """A private folder, where the hosts may see it if they have to. The survey tells if they do."""
    shared = not (launcher.binds_cores and launcher.has_method)
    for parent in _places(shared):
        with contextlib.suppress(OSError):
            path = os.path.abspath(parent or tempfile.gettempdir())
            if not set(path) & set(":,"):  # launchers cut a file's name at these
                return tempfile.mkdtemp(prefix="sharedmap-", dir=path)
    raise NotPlaced("no folder for temporary files is writable")


def write_files(placed: Placed) -> None:
    for path, text in placed.files.items():
        try:
            write_text(path, text)
        except InputError as error:
            raise NotPlaced(f"{path} cannot be written") from error


def _places(shared: bool) -> Iterator[str]:
    if shared and os.environ.get(FOLDER_VARIABLE):
        yield os.environ[FOLDER_VARIABLE]
    if shared:
        with contextlib.suppress(SharedMapError, OSError):
            jobs = cache_folder("jobs")
            with contextlib.suppress(OSError):  # another job may end meanwhile
                for old in jobs.iterdir():
                    if old.stat().st_mtime < time.time() - _KEPT_SECONDS:
                        shutil.rmtree(old, ignore_errors=True)
            yield str(jobs)
    yield from ("", "/tmp", "/dev/shm", ".")
