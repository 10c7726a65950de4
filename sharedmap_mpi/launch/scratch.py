"""The folder that holds a launch's files for as long as the job runs."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping

from ..errors import InputError, NotPlaced, SharedMapError
from ..files import write_text
from ..launchers.launcher import Launcher
from ..profile.folders import FOLDER_VARIABLE, cache_folder, remove_older

_KEPT_SECONDS = 30 * 86400  # for what dry runs and killed hosts leave in the cache


class Scratch:
    """A private folder, which is made only when it is needed, and removed by `close`."""

    folder: str | None = None

    def make(self, launcher: Launcher) -> str:
        """Make it where the hosts may see it, if they have to. The survey tells if they do."""
        import tempfile

        for parent in _places(shared=not (launcher.binds_cores and launcher.has_method)):
            with contextlib.suppress(OSError):
                path = os.path.abspath(parent or tempfile.gettempdir())
                if not set(path) & set(":,"):  # launchers cut a file's name at these
                    self.folder = tempfile.mkdtemp(prefix="sharedmap-", dir=path)
                    return self.folder
        raise NotPlaced("no-shared-folder", "no folder for temporary files is writable")

    def write(self, files: Mapping[str, str]) -> None:
        for path, text in files.items():
            try:
                write_text(path, text)
            except InputError as error:
                raise NotPlaced("no-shared-folder", f"{path} cannot be written") from error

    def keep(self) -> None:
        self.folder = None

    def close(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder = None


def _places(shared: bool) -> Iterator[str]:
    if shared and os.environ.get(FOLDER_VARIABLE):
        yield os.environ[FOLDER_VARIABLE]
    if shared:
        with contextlib.suppress(SharedMapError):
            remove_older(jobs := cache_folder("jobs"), _KEPT_SECONDS)
            yield str(jobs)
    yield from ("", "/tmp", "/dev/shm", ".")
