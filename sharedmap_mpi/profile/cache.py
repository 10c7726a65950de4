"""The profiles of earlier runs. Each is one gzipped profile, whose checksum reveals damage.

Entries are replaced whole, so jobs that run at the same time need no lock.
"""

from __future__ import annotations

import contextlib
import gzip
import hashlib
import json
import time
import zlib
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..files import replacing
from ..traffic.formats.profile import NewerProfile, Profile, format_profile, parse_profile
from .folders import PROFILES, cache_folder, cache_root

MAX_ENTRIES = 1000  # a parameter sweep adds one for each run
_ENDING = ".mtx.gz"


class DamagedEntry(InputError):
    """An entry that must be recorded again."""


def entry_path(identity: Sequence[object], ranks: int) -> Path:
    """Where the profile of a run belongs. Changing this would orphan every user's entries."""
    key = hashlib.sha256(json.dumps([ranks, *identity]).encode()).hexdigest()[:20]
    return cache_folder(PROFILES) / f"{key}{_ENDING}"


def key_of(path: Path) -> str:
    return path.name.removesuffix(_ENDING)


def format_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))


def load(path: Path) -> Profile | None:
    try:
        return parse_profile(gzip.decompress(path.read_bytes()), path)
    except FileNotFoundError:
        return None
    except NewerProfile:
        raise
    except (InputError, OSError, EOFError, zlib.error):
        raise DamagedEntry("it is damaged", path) from None


def store(path: Path, profile: Profile) -> None:
    with replacing(path) as file:
        file.write(gzip.compress(format_profile(profile).encode(), compresslevel=6, mtime=0))
    for old, _ in entries()[MAX_ENTRIES:]:
        with contextlib.suppress(OSError):
            old.unlink()


def entries() -> list[tuple[Path, float]]:
    """Every entry with the time of its recording, newest first."""
    found = []
    for path in (cache_root() / PROFILES).glob(f"*{_ENDING}"):
        with contextlib.suppress(OSError):  # another job may have just removed it
            found.append((path, path.stat().st_mtime))
    return sorted(found, key=lambda entry: -entry[1])
