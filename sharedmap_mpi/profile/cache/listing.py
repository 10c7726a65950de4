"""The cache as `sharedmap cache` shows and clears it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, SharedMapError
from .. import history
from ..folders import DECISIONS, PLACEMENTS, cache_root
from ..recorder.library import cached_libraries
from . import families, store


@dataclass(frozen=True)
class Entry:
    key: str
    recorded: str
    ranks: int | None  # None for an entry that cannot be read
    program: str
    path: str


def list_entries(wanted: Sequence[str] = ()) -> list[Entry]:
    """All entries, or those with one of the wanted keys or names."""
    entries = [_describe(path, status.st_mtime) for path, status in store.entries()]
    for word in wanted:
        if not any(word in (entry.key, entry.program) for entry in entries):
            raise InputError(f"no profile has the key or name {word!r}. See `sharedmap cache`.")
    return [e for e in entries if not wanted or e.key in wanted or e.program in wanted]


def _describe(path: Path, seconds: float) -> Entry:
    ranks, program = None, "(damaged)"
    try:
        if profile := store.load(path):
            ranks, program = profile.size, profile.program
        if fields := store.header_fields(path):
            with store.reading(path):
                seconds = float(fields["recorded"])
    except store.NewerEntry:
        program = "(written by a newer sharedmap)"
    except store.DamagedEntry:
        pass
    return Entry(store.key_of(path), store.format_time(seconds), ranks, program, str(path))


def format_table(entries: Sequence[Entry]) -> str:
    rows = [("KEY", "RECORDED", "RANKS", "PROGRAM OR NAME")]
    rows += [(e.key, e.recorded, str(e.ranks or "-"), e.program) for e in entries]
    return "\n".join("{:20}  {:16}  {:>7}  {}".format(*row) for row in rows)


def clear(entries: Sequence[Entry], *, everything: bool) -> None:
    paths = [Path(entry.path) for entry in entries]
    if everything:
        history.clear()
        paths += [*cached_libraries(), *(cache_root() / families.FOLDER).glob("*.json")]
        paths += [
            path for kind in (DECISIONS, PLACEMENTS) for path in cache_root().glob(f"{kind}/*")
        ]
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise SharedMapError(f"cannot remove {path}: {error.strerror}.") from None
