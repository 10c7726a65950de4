"""Where the cache and the files of a recording live."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
import tempfile
import time
from pathlib import Path

from ..errors import SharedMapError

FOLDER_VARIABLE = "SHAREDMAP_RECORD_DIR"
LIBRARIES, PROFILES, RUNNING = "recorder", "profiles", "running"  # the folders of the cache
DECISIONS, PLACEMENTS = "decisions", "placements"
_SHARED_KINDS = (
    *("nfs", "lustre", "gpfs", "beegfs", "panfs", "ceph", "wekafs"),
    *("dvs", "cifs", "smb", "pvfs", "fuse.glusterfs", "fuse.daos"),
)


def cache_root() -> Path:
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "sharedmap")


def cache_folder(name: str) -> Path:
    """Return a writable folder of the cache that only this user can enter."""
    root = cache_root()
    try:
        if not root.is_absolute():
            raise OSError(0, "this user has no home")
        for folder in (root, root / name):
            _make_private(folder)
    except OSError as error:
        raise SharedMapError(
            f"cannot use the cache {root}: {error.strerror}. Set XDG_CACHE_HOME to another folder"
        ) from None
    return root / name


def has_running_notes() -> bool:
    """True if some recording is in progress, or was when its wrapper was killed."""
    return any((cache_root() / RUNNING).glob("*.json"))


def remove_older(folder: Path, seconds: float) -> None:
    """Remove what has not changed in `folder` for that long."""
    with contextlib.suppress(OSError):  # another job may be doing the same
        for path in folder.iterdir():
            if path.stat().st_mtime < time.time() - seconds:
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _make_private(folder: Path) -> None:
    """Make a folder that only this user can enter, since ranks load code from the cache."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if status.st_uid != os.geteuid():
        raise OSError(0, "it belongs to another user")
    if stat.S_IMODE(status.st_mode) & 0o077:
        folder.chmod(0o700)
    if not os.access(folder, os.W_OK):
        raise OSError(0, "it is read-only")


def make_recording_folder(program: str | None) -> Path:
    """Make a private folder in the place that ranks on other hosts are most likely to see."""
    chosen = os.environ.get(FOLDER_VARIABLE)
    for parent in [os.path.abspath(chosen)] if chosen else _likely_places(program):
        with contextlib.suppress(OSError):
            if _can_hold_a_preload(parent):
                return Path(tempfile.mkdtemp(prefix=".sharedmap-", dir=parent))
    raise SharedMapError(
        f"found no folder to record in. Set {FOLDER_VARIABLE} to one that is writable on every "
        "host, allows programs, and has no space or colon in its path"
    )


def _likely_places(program: str | None) -> list[str]:
    places = []
    with contextlib.suppress(OSError):  # the working directory may be gone
        places.append(os.getcwd())
    with contextlib.suppress(SharedMapError):
        places.append(str(cache_folder(LIBRARIES)))
    if program and is_shared(os.path.dirname(program)):
        places.append(os.path.dirname(program))
    with contextlib.suppress(OSError):
        places.append(tempfile.gettempdir())
    return sorted(places, key=lambda place: not is_shared(place))


def _can_hold_a_preload(folder: str) -> bool:
    # The loader splits LD_PRELOAD at spaces and colons, and expands what follows a dollar sign.
    plain = not any(letter.isspace() or letter in ":$" for letter in folder)
    return plain and not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)


def is_shared(path: str, mounts: str = "/proc/self/mounts") -> bool:
    """Whether `path` is on a network file system."""
    try:
        table = [line.split() for line in os.fsdecode(Path(mounts).read_bytes()).splitlines()]
    except OSError:
        return False
    kind_of = {Path(point): kind for _, point, kind, *_ in table}
    real = Path(os.path.realpath(path))
    kind = next((kind_of[place] for place in (real, *real.parents) if place in kind_of), "")
    return kind.startswith(_SHARED_KINDS)
