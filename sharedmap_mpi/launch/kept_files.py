"""Results that the cache keeps for a week, as JSON with a checksum."""

from __future__ import annotations

import contextlib
import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import SharedMapError
from ..files import write_text
from ..profile.folders import cache_folder, cache_root, remove_older
from ..version import __version__
from .slot_conditions import digest

_VERSION = 1  # it is part of each file's name
_KEPT_SECONDS = 7 * 86400


def kept_path(folder: str, key: object) -> Path:
    """The file for a key. Another release may decide otherwise, and so has other files."""
    return cache_root() / folder / f"{digest([__version__, key])}.v{_VERSION}"


def load_kept(path: Path) -> Any:
    """Return what was saved, or None if it is missing, old or damaged."""
    with contextlib.suppress(OSError, ValueError, TypeError, RecursionError):
        if time.time() - path.stat().st_mtime < _KEPT_SECONDS:
            checksum, value = json.loads(path.read_bytes())
            return value if checksum == digest(value) else None
    return None


def save_kept(path: Path, value: Mapping[str, object]) -> None:
    with contextlib.suppress(SharedMapError):
        remove_older(cache_folder(path.parent.name), _KEPT_SECONDS)
        write_text(path, json.dumps([digest(value), value]))
