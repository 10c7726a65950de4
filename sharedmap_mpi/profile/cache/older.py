"""Entries of versions 1 and 2, read so that they can be used and then join their family.

Both were filed under the checksums of one build. Version 2 knew arguments and the words of an input
by their position, which is turned into kinds by the run at hand.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..folders import PROFILES, cache_root
from . import store
from .families import Family
from .inputs import (
    Conditions,
    Content,
    FileState,
    Invocation,
    lines_of,
    read_input,
    start_of,
    state_of,
    whole_file,
)
from .kinds import digest
from .regressions import Trial
from .shapes import may_be_chance
from .store import EntryHeader

_MOST_RANKS_TRIED = 20_000
_LARGEST_TEXT = 16 << 20
_KEY_LENGTH = 20


def version_1(
    identity: Sequence[object],
    ranks: int | None,
    invocation: Invocation | None,
    named_files: Sequence[FileState],
) -> Iterator[tuple[Path, EntryHeader, Family]]:
    """Yield a command's entry. It knows no inputs, so a file that is newer counts as changed."""
    path = _find_version_1(identity, ranks)
    if not (path and (profile := store.load(path)) and ranks in (None, profile.size)):
        return
    status, conditions = path.stat(), Conditions()
    if invocation:
        data = (file for file in named_files if file.path not in invocation.scripts)
        newer = (file.path for file in data if file.mtime_ns > status.st_mtime_ns)
        inputs = dict.fromkeys(invocation.names_of(newer).values(), Content(""))
        conditions = Conditions(invocation.values(), inputs)
    header = EntryHeader(profile.size, status.st_mtime, conditions, store.key_of(path))
    yield path, replace(header, partial=bool(profile.partial)), Family("")


def _find_version_1(identity: Sequence[object], ranks: int | None) -> Path | None:
    """A key hashes the rank count, so an unknown one is tried."""
    folder, rest = cache_root() / PROFILES, json.dumps(identity)[1:]
    names = set() if ranks or not folder.is_dir() else set(os.listdir(folder))
    for count in [ranks] if ranks or not names else range(2, _MOST_RANKS_TRIED):
        name = hashlib.sha256(f"[{count}, {rest}".encode()).hexdigest()[:_KEY_LENGTH] + store.ENDING
        if name in names or (ranks and (folder / name).is_file()):
            return folder / name
    return None


def version_2(
    path: Path, ranks: int | None, invocation: Invocation | None
) -> Iterator[tuple[Path, EntryHeader, Family]]:
    """Yield the entry at `path` with what it had learnt, if it is of version 2 and of this size."""
    fields = store.header_fields(path)
    with store.reading(path):
        if not (fields and fields["version"] == 2 and ranks in (None, fields["ranks"])):
            return
        size, family = int(fields["ranks"]), Family("")
        conditions, kinds = _conditions(fields, invocation) if invocation else (Conditions(), {})
        harmless, harmful = ({*map(tuple, fields[name])} for name in ("harmless", "decisive"))
        family.note_harmless({kind for place, kind in kinds.items() if place in harmless}, size)
        family.note_harmful({kind for place, kind in kinds.items() if place in harmful})
        trials = [Trial(**trial) for trial in fields["trials"]]
        profile = store.load(path) if len(trials) == 1 and _may_fit(fields, invocation) else None
        header = EntryHeader(
            *(size, float(fields["recorded"]), conditions, digest([path.name, fields["recorded"]])),
            like_runs=len(trials),
            misfits=int(fields["misfits"] >= 2),
            may_be_chance=bool(profile and may_be_chance(profile)),
            partial=bool(trials and trials[-1].partial),
            trials=trials,
        )
        yield path, header, family


def _may_fit(fields: dict[str, Any], invocation: Invocation | None) -> bool:
    """False if an argument rules out an entry of one run, whose profile then need not be read."""
    old, paths = fields["conditions"]["arguments"], fields["conditions"]["paths"]
    new = invocation.arguments if invocation else old
    return all(a == b or i in paths for i, (a, b) in enumerate(zip(old, new, strict=False)))


def _conditions(
    fields: dict[str, Any], invocation: Invocation
) -> tuple[Conditions, dict[tuple[str, int], str]]:
    """Return the recorded run's conditions, and the kind of each position in them."""
    given = fields["conditions"]
    keys = invocation.keys if len(given["arguments"]) == len(invocation.arguments) else ()
    then = replace(invocation, arguments=list(given["arguments"]), keys=keys)
    at = {item.place: kind for kind, item in then.options.items()}
    kinds = {("arguments", place): kind for place, kind in at.items()}
    inputs = {}
    for old_name, content in given["inputs"].items():
        anchor, _, rest = old_name.partition(":")
        name = f"{at.get(int(anchor), '')}:{rest}" if anchor.isdigit() else old_name
        inputs[name], kind_of_word = _content(content, name, invocation)
        kinds.update({(old_name, word): kind for word, kind in kind_of_word.items()})
    paths = [at[place] for place in given["paths"] if place in at]
    return Conditions(then.values(), inputs, paths), kinds


def _content(
    old: dict[str, Any], name: str, invocation: Invocation
) -> tuple[Content, dict[int, str]]:
    """Return an input's recorded content, and the kind of each word. Word -1 is the whole file."""
    path, is_read = invocation.path_of(name), not old["digest"].startswith("@")
    whole = old["digest"] if is_read else f"@{old['size']}:{old['digest'][1:]}"
    found, file = read_input(invocation, name, path, is_read), state_of(path)
    if not (found and file and whole):
        return Content(whole), {}
    if not old["words"]:
        is_alike = abs(file.size - old["size"]) <= 0.02 * old["size"]
        return Content(whole if is_alike else ""), {-1: whole_file(name)}
    data = start_of(path, _LARGEST_TEXT) or b""
    starts = {line.place: invocation.kind_of(line, name) for line in lines_of(data)}
    kind, words = "", []
    for number, line in enumerate(data.split(b"\n")):
        kind = starts.get(number, kind)
        words += [(kind, f"{zlib.crc32(word):08x}") for word in line.split()]
    hashes = re.findall(".{8}", old["words"])
    if len(hashes) != len(words):
        return Content(""), {}
    changed = {kind: "" for (kind, new), then in zip(words, hashes, strict=True) if new != then}
    parts = {**found[0].parts, **changed}
    return Content(whole, parts), dict(enumerate(kind for kind, _ in words))
