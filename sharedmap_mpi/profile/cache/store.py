"""The cache's entries. Each is one shape of a family: a gzipped profile behind a JSON header.

An entry is replaced whole, and its checksum reveals damage. A key starts with the family's id. A
file's time is its last use. Reading a header loads no numpy.
"""

from __future__ import annotations

import contextlib
import gzip
import json
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from ...errors import InputError, SharedMapError
from ...files import replacing, unpacking_limit
from ..folders import PROFILES, cache_root
from .inputs import Conditions, Content
from .kinds import digest
from .regressions import Trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile

VERSION = 3
MAX_ENTRIES = 1000
MAX_BYTES = 512 << 20
ENDING = ".mtx.gz"
_HEADER_MARK = "% cached for: "
_LINE = 960  # Matrix Market allows 1024 characters
_LONGEST_HEADER = 8192  # lines


class DamagedEntry(InputError):
    """An entry that must be recorded again."""

    def __init__(self, entry: Path) -> None:
        super().__init__("it is damaged", entry)
        self.entry = entry


class NewerEntry(InputError):
    """An entry that a later release wrote."""


@dataclass(frozen=True)
class EntryHeader:
    """The runs that an entry stands for. It comes first in the file, and can be read alone."""

    ranks: int
    recorded: float
    conditions: Conditions  # of the last run
    shape: str = ""  # a hash that stays while the runs' traffic, memory and devices stay alike
    drift: float = 0.0  # how far they have moved since `shape` was set
    seen: str = ""  # the fingerprints and builds of its runs
    like_runs: int = 1  # in a row
    misfits: int = 0  # how often the shape has changed with no visible cause
    may_be_chance: bool = False
    partial: bool = False
    trials: Sequence[Trial] = ()


def entry_path(root: Path, key: str) -> Path:
    return root / PROFILES / f"{key}{ENDING}"


def new_key(family: str, ranks: int, conditions: Conditions, kinds: Sequence[str]) -> str:
    return family + digest([ranks, [(kind, conditions.values.get(kind)) for kind in kinds]])


def key_of(path: Path) -> str:
    return path.name.removesuffix(ENDING)


def format_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what goes wrong with an entry into `DamagedEntry`, unless the entry may be whole."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):  # another job may have just removed it
        pass
    except (NewerEntry, DamagedEntry):
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error, RecursionError):
        raise DamagedEntry(path) from None
    except (ValueError, TypeError, LookupError, AttributeError):
        raise DamagedEntry(path) from None
    except OSError as error:  # such as EIO or ESTALE
        raise SharedMapError(f"cannot read the cached profile {path}: {error.strerror}") from None


def load(path: Path) -> Profile | None:
    from ...traffic.formats.profile import NewerProfile, parse_profile

    with reading(path), gzip.open(path) as file:
        limit, pieces = unpacking_limit(path.stat().st_size, 1 << 40), []
        while (piece := file.read(1 << 20)) and (limit := limit - len(piece)) > 0:
            pieces.append(piece)
        try:
            return parse_profile(b"".join(pieces), path)
        except NewerProfile as error:
            raise NewerEntry(str(error)) from None
    return None


def header_fields(path: Path) -> dict[str, Any] | None:
    """The header as it is stored. None if there is no such entry, or one of version 1."""
    with reading(path):
        if not path.is_file():
            return None
        with gzip.open(path, "rt", encoding="utf-8") as file:
            lines = islice(iter(lambda: file.readline(2 * _LINE), ""), 2, _LONGEST_HEADER)
            marked = takewhile(lambda line: line.startswith(_HEADER_MARK), lines)
            text = "".join(line[len(_HEADER_MARK) : -1] for line in marked)
        if not text:
            load(path)  # which refuses a newer or a damaged one
            return None
        fields = {"version": 2, **json.loads(text)}
        if fields["version"] > VERSION:
            problem = f"the entry is of version {fields['version']}. Upgrade sharedmap-mpi."
            raise NewerEntry(problem, path)
        return fields
    return None


def load_header(path: Path) -> EntryHeader | None:
    """Read an entry's header alone. None for an entry of an older version: see older.py."""
    fields = header_fields(path)
    if not fields or fields["version"] != VERSION:
        return None
    with reading(path):
        given = fields["conditions"]
        inputs = {
            n: Content(str(c["digest"]), _texts(c["parts"])) for n, c in given["inputs"].items()
        }
        return EntryHeader(
            int(fields["ranks"]),
            float(fields["recorded"]),
            Conditions(_texts(given["options"]), inputs, [str(kind) for kind in given["paths"]]),
            str(fields["shape"]),
            float(fields["drift"]),
            str(fields["seen"]),
            int(fields["like_runs"]),
            int(fields["misfits"]),
            bool(fields["may_be_chance"]),
            bool(fields["partial"]),
            [Trial(**trial) for trial in fields["trials"]],
        )
    return None


def _texts(fields: dict[str, object]) -> dict[str, str]:
    return {name: str(value) for name, value in fields.items()}


def save(path: Path, profile: Profile, header: EntryHeader) -> None:
    from ...traffic.formats.profile import format_profile

    banner, mark, rest = format_profile(profile).split("\n", 2)
    text = json.dumps({"version": VERSION, **asdict(header)}, separators=(",", ":"))
    lines = [_HEADER_MARK + text[start : start + _LINE] for start in range(0, len(text), _LINE)]
    with replacing(path) as file:
        file.write(gzip.compress("\n".join([banner, mark, *lines, rest]).encode(), 6, mtime=0))
    make_room(path, ENDING, MAX_BYTES)


def make_room(newest: Path, ending: str, most_bytes: int) -> None:
    """Remove the files beside `newest` that were not used for longest, beyond the limits."""
    total = 0
    for count, (path, status) in enumerate(_by_last_use(newest.parent, ending), 1):
        total += status.st_size
        if (count > MAX_ENTRIES or total > most_bytes) and path != str(newest):
            with contextlib.suppress(OSError):
                os.unlink(path)


def entries(start: str = "") -> list[tuple[Path, os.stat_result]]:
    """The entries whose keys start so. The one that was used last comes first."""
    found = _by_last_use(cache_root() / PROFILES, ENDING, start)
    return [(Path(path), status) for path, status in found]


def _by_last_use(folder: Path, ending: str, start: str = "") -> list[tuple[str, os.stat_result]]:
    found = []
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(start) and name.endswith(ending):
                with contextlib.suppress(OSError):  # another job may have just removed it
                    found.append((path := f"{folder}/{name}", os.stat(path)))
    return sorted(found, key=lambda entry: -entry[1].st_mtime_ns)
