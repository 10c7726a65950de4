"""The profiles of earlier runs. Each is one gzipped profile, whose checksum reveals damage.

Entries are replaced whole, so jobs that run at the same time need no lock. A key starts with the
program's part, so one listing finds all entries of a program. A file's time is its last use.
"""

from __future__ import annotations

import contextlib
import gzip
import hashlib
import json
import os
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import islice, takewhile
from pathlib import Path

from ...errors import InputError, SharedMapError
from ...files import replacing
from ...traffic.formats.profile import (
    VERSION,
    NewerProfile,
    Profile,
    format_profile,
    parse_profile,
)
from ..folders import PROFILES, cache_folder, cache_root
from .inputs import Conditions, Content, Difference
from .regressions import Trial

MAX_ENTRIES = 1000  # a parameter sweep adds one for each run
MAX_BYTES = 512 << 20
_ENDING = ".mtx.gz"
_HEADER_MARK = "% cached for: "
_VERSIONS_WITH_HEADER = tuple(f"version {version}\n" for version in range(2, VERSION + 1))
_LINE = 960  # Matrix Market allows 1024 characters
_HALF_KEY = 10
_MOST_RANKS_TRIED = 20_000


class DamagedEntry(InputError):
    """An entry that must be recorded again."""

    def __init__(self, entry: Path) -> None:
        super().__init__("it is damaged", entry)
        self.entry = entry


@dataclass(frozen=True)
class EntryHeader:
    """The runs that an entry stands for. It comes first in the file, and can be read alone."""

    ranks: int
    recorded: float
    conditions: Conditions
    harmless: Sequence[Difference] = ()  # seen to change with the traffic staying alike
    decisive: Sequence[Difference] = ()  # seen to change the traffic
    misfits: int = 0  # runs in a row whose traffic was unlike that of the one before
    trials: Sequence[Trial] = ()


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def family_of(identity: Sequence[object]) -> str:
    """The first half of a key. Changing how it is made would orphan every user's entries."""
    return _digest(identity)[:_HALF_KEY]


def entry_path(family: str, ranks: int, conditions: Conditions) -> Path:
    inputs = sorted((name, content.digest) for name, content in conditions.inputs.items())
    variant = _digest([ranks, conditions.arguments, inputs])[:_HALF_KEY]
    return cache_folder(PROFILES) / f"{family}{variant}{_ENDING}"


def find_version_1(identity: Sequence[object], ranks: int | None) -> Path | None:
    """Find an entry of version 1. Its key hashes the rank count, so an unknown one is tried."""
    folder, rest = cache_folder(PROFILES), json.dumps(identity)[1:]
    names = set(os.listdir(folder))
    for count in [ranks] if ranks or not names else range(2, _MOST_RANKS_TRIED):
        name = hashlib.sha256(f"[{count}, {rest}".encode()).hexdigest()[: 2 * _HALF_KEY] + _ENDING
        if name in names:
            return folder / name
    return None


def key_of(path: Path) -> str:
    return path.name.removesuffix(_ENDING)


def format_time(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:  # another job may have just removed it
        pass
    except NewerProfile:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, TypeError, KeyError):
        raise DamagedEntry(path) from None
    except OSError as error:  # such as EIO or ESTALE: the entry may well be whole
        raise SharedMapError(f"cannot read the cached profile {path}: {error.strerror}") from None


def load(path: Path) -> Profile | None:
    with _reading(path):
        return parse_profile(gzip.decompress(path.read_bytes()), path)
    return None


def load_header(path: Path) -> EntryHeader | None:
    """Read an entry's header alone. None for an entry of version 1, which has none."""
    with _reading(path), gzip.open(path, "rt", encoding="utf-8") as file:
        if not "".join(islice(file, 2)).endswith(_VERSIONS_WITH_HEADER):
            load(path)  # which refuses a newer or a damaged one
            return None
        lines = takewhile(lambda line: line.startswith(_HEADER_MARK), file)
        fields = json.loads("".join(line[len(_HEADER_MARK) : -1] for line in lines))
        given = fields["conditions"]
        inputs = {name: Content(**content) for name, content in dict(given["inputs"]).items()}
        return EntryHeader(
            int(fields["ranks"]),
            float(fields["recorded"]),
            Conditions(list(given["arguments"]), inputs, list(given["paths"])),
            [(name, word) for name, word in fields["harmless"]],
            [(name, word) for name, word in fields["decisive"]],
            int(fields["misfits"]),
            [Trial(**trial) for trial in fields["trials"]],
        )
    return None


def save(path: Path, profile: Profile, header: EntryHeader) -> None:
    banner, mark, rest = format_profile(profile).split("\n", 2)
    text = json.dumps(asdict(header), separators=(",", ":"))
    lines = [_HEADER_MARK + text[start : start + _LINE] for start in range(0, len(text), _LINE)]
    with replacing(path) as file:
        file.write(gzip.compress("\n".join([banner, mark, *lines, rest]).encode(), 6, mtime=0))
    _make_room(path)


def _make_room(newest: Path) -> None:
    total = 0
    for count, (path, status) in enumerate(entries(), 1):
        total += status.st_size
        if path != newest and (count > MAX_ENTRIES or total > MAX_BYTES):
            with contextlib.suppress(OSError):
                path.unlink()


def entries(family: str = "") -> list[tuple[Path, os.stat_result]]:
    """The entries of one program, or all. The one that was used last comes first."""
    found = []
    for path in (cache_root() / PROFILES).glob(f"{family}*{_ENDING}"):
        with contextlib.suppress(OSError):  # another job may have just removed it
            found.append((path, path.stat()))
    return sorted(found, key=lambda entry: -entry[1].st_mtime_ns)
