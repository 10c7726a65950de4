"""Families: the runs of one program, and the kinds of change that have kept or changed its shape.

Programs of one name share a small JSON file, so a look-up costs the same however much is stored.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ...errors import SharedMapError
from ...files import write_text
from ...limits import SKETCH_SIZE
from ..folders import cache_folder
from . import store
from .kinds import BUILD, digest, is_never_guessed
from .shapes import FEWEST_TO_TELL

FOLDER, _VERSION = "families", 1
MAX_BYTES = 32 << 20
_MOST_NAMESAKES = 16
_MOST_KINDS = 2000
_MOST_KEYS, _MOST_IN_KEY = 8, 200
_RECENT_OF_A_SIZE, _RECENT = 4, 64
_SAME_PROGRAM = 0.5  # the share of lines or MPI calls that two versions of a program have in common
_LOCK_SECONDS = 60

Sketch = Sequence[int]  # the lowest hashes of a program's lines or calls


@dataclass
class Family:
    id: str
    sketches: Sequence[Sketch] = ()  # of its latest version
    executables: str = ""  # a hash of the names that the recorder saw behind a script
    harmless: dict[str, int] = field(default_factory=dict)  # and the most ranks that showed it
    harmful: list[str] = field(default_factory=list)
    # An entry's key is made of its values for some kinds: those that told shapes apart when it was
    # made. These are the lists of kinds in use, the newest first.
    keyed_by: list[list[str]] = field(default_factory=list)
    recent: list[tuple[str, int]] = field(default_factory=list)  # keys and ranks, the newest first

    def is_harmful(self, kind: str) -> bool:
        return is_never_guessed(kind) or kind in self.harmful

    def is_harmless(self, kind: str, ranks: int) -> bool:
        was_seen = self.harmless.get(kind, 0) >= min(ranks, FEWEST_TO_TELL)
        return (was_seen or kind == BUILD) and not self.is_harmful(kind)

    def note_harmless(self, kinds: Iterable[str], ranks: int) -> None:
        for kind in sorted(kinds):
            if not self.is_harmful(kind):
                self.harmless[kind] = max(ranks, self.harmless.pop(kind, 0))
        self.harmless = dict(list(self.harmless.items())[-_MOST_KINDS:])

    def note_harmful(self, kinds: Iterable[str]) -> None:
        self.harmful = list(dict.fromkeys([*self.harmful, *sorted(kinds)]))[-_MOST_KINDS:]
        self.harmless = {k: ranks for k, ranks in self.harmless.items() if k not in self.harmful}

    def learn_from(self, other: Family) -> None:
        self.note_harmful(other.harmful)
        for kind, ranks in list(other.harmless.items()):
            self.note_harmless([kind], ranks)

    def key_kinds(self, changes: Iterable[str], ranks: int) -> list[str]:
        """Return the kinds that make the key of a new entry, which `changes` set apart."""
        known = [k for keys in self.keyed_by[:1] for k in keys if not self.is_harmless(k, ranks)]
        kinds = sorted(list(dict.fromkeys([*known, *sorted(changes)]))[:_MOST_IN_KEY])
        self.keyed_by = [kinds, *(keys for keys in self.keyed_by if keys != kinds)][:_MOST_KEYS]
        return kinds

    def note_run(self, key: str, ranks: int) -> None:
        others = [run for run in self.recent if run[0] != key]
        surplus = [run for run in others if run[1] == ranks][_RECENT_OF_A_SIZE - 1 :]
        self.recent = [(key, ranks), *(run for run in others if run not in surplus)][:_RECENT]

    def recent_runs(self, ranks: int | None) -> list[tuple[str, int]]:
        return [run for run in self.recent if ranks in (None, run[1])][:_RECENT_OF_A_SIZE]


def matching(namesakes: Sequence[Family], sketches: Sequence[Sketch]) -> list[Family]:
    """The families that a program may belong to: one, or one for each solver behind its script."""
    best: dict[str, Family] = {}
    for family in sorted(namesakes, key=lambda family: -_likeness(family.sketches, sketches)):
        if _likeness(family.sketches, sketches) >= _SAME_PROGRAM:
            best.setdefault(family.executables, family)
    return list(best.values())


def _likeness(old: Sequence[Sketch], new: Sequence[Sketch]) -> float:
    """The least share that any of a program's files has in common with its counterpart."""
    if len(old) != len(new):
        return 0.0
    shares = [1.0]
    for one, other in zip(old, new, strict=True):
        # Of long files only the lowest hashes are kept, and those of the union are a fair sample.
        is_cut = max(len(one), len(other)) >= SKETCH_SIZE
        sample = sorted({*one, *other})[: SKETCH_SIZE if is_cut else None]
        shares.append(len({*sample} & {*one} & {*other}) / len(sample) if sample else 1.0)
    return min(shares)


def unused_id(program: str, build: str, namesakes: Sequence[Family]) -> str:
    """The id of a new family. Jobs that start together arrive at the same one."""
    candidates = (digest([program, build, number]) for number in range(len(namesakes) + 1))
    return next(id for id in candidates if all(id != family.id for family in namesakes))


def path_in(root: Path, program: str) -> Path:
    return root / FOLDER / f"{program}.json"


def load(root: Path, program: str) -> list[Family]:
    """The families of the programs of one name. A damaged file counts as empty."""
    path = path_in(root, program)
    try:
        fields = json.loads(path.read_bytes()) if path.is_file() else {"families": []}
        if fields.get("version", _VERSION) > _VERSION:
            raise SharedMapError(f"{path} was written by a newer sharedmap. Upgrade sharedmap-mpi")
        return [_read(family) for family in fields["families"]]
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return []
    except OSError as error:  # such as EIO or ESTALE: the file may well be whole
        raise SharedMapError(f"cannot read {path}: {error.strerror}") from None


def _read(fields: dict[str, Any]) -> Family:
    recent = [(key, int(ranks)) for key, ranks in fields["recent"]]
    if not all(re.fullmatch("[0-9a-f]+", name) for name in (fields["id"], *dict(recent))):
        raise ValueError("a key becomes a file's name")
    return Family(
        fields["id"],
        [[int(number) for number in sketch] for sketch in fields["sketches"]],
        str(fields["executables"]),
        {kind: int(ranks) for kind, ranks in fields["harmless"].items()},
        [str(kind) for kind in fields["harmful"]],
        [[str(kind) for kind in kinds] for kinds in fields["keyed_by"]],
        recent,
    )


def save(program: str, namesakes: Sequence[Family]) -> None:
    """Store the families of one name. The one that ran last comes first."""
    path = cache_folder(FOLDER) / f"{program}.json"
    is_new = not path.exists()
    families = [asdict(family) for family in namesakes[:_MOST_NAMESAKES]]
    text = json.dumps({"version": _VERSION, "families": families}, separators=(",", ":"))
    grows = is_new or len(text) > path.stat().st_size
    write_text(path, text)
    if grows:
        store.make_room(path, ".json", MAX_BYTES)


@contextlib.contextmanager
def locked(program: str) -> Iterator[None]:
    """Keep other jobs from changing a program's families and entries.

    Where the file system has no locks, or the holder hangs, the job goes on without. Files are
    still replaced whole, so at worst one run's lesson is lost.
    """
    with open(cache_folder(FOLDER) / f".lock-{program[0]}", "a") as file:
        deadline = time.monotonic() + _LOCK_SECONDS
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
            except OSError:
                break
        yield
