"""The kinds of change that set the run at hand apart from a recorded one, and their names."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping

from ...messages import printable, quoted
from .inputs import (
    SCRIPT_LAYOUT,
    STDIN,
    Conditions,
    Content,
    Invocation,
    masked,
    read_input,
    state_of,
    whole_file,
)
from .kinds import BUILD, FOLDER, Item, digest

_NAME_PIECES = (r"\d+", r"\d+\.\d+", r"[A-Za-z]+", r"[^\W_]+")


class Comparison:
    """Compares the run at hand with earlier ones, and reads each of its files once."""

    def __init__(self, invocation: Invocation | None, own: Conditions | None = None) -> None:
        """`own` are the run's conditions once it has ended. They replace what is on disk now."""
        self._invocation, self._own = invocation, own
        self._contents: dict[tuple[str, bool], Content | None] = {}
        self._subjects: dict[str, str] = {}

    def __call__(self, old: Conditions) -> tuple[Conditions, set[str]]:
        """Return this run's conditions if it reads what `old` read, and the kinds that differ."""
        if self._invocation is None:
            return old, set()
        options, inputs = self._invocation.values(), {}
        changes = unequal(old.options, options)
        namesakes = Counter(map(masked, old.inputs))
        for name, before in old.inputs.items():
            alone = namesakes[masked(name)] == 1
            new_name = next(self._renamed(name, old, changes), name) if alone else name
            now = self._content(new_name, not before.digest.startswith("@"))
            inputs[new_name] = now or Content("missing")
            if not (now and before.digest and before.digest == now.digest):
                changes |= self._changes_in(new_name, before, now)
        return Conditions(options, inputs, old.paths), changes

    def subject(self, kind: str) -> str:
        """What a kind is called in a message."""
        assert self._invocation
        if item := self._invocation.options.get(kind):
            name, _, place = item.name.partition("#")
            return f"the option {quoted(name.strip())}" if name else f"argument {place}"
        for name in self._invocation.variables:
            if kind == self._invocation.kind_of(Item(name, "", 0), "$"):
                return f"the variable {name}"
        fixed = {BUILD: "the program's code", FOLDER: "the folder"}
        fixed[SCRIPT_LAYOUT] = "the grid or domain in the script"
        return self._subjects.get(kind) or fixed.get(kind, "the list of arguments")

    def is_in_input(self, kind: str) -> bool:
        return kind in self._subjects

    def _renamed(self, name: str, old: Conditions, changes: set[str]) -> Iterator[str]:
        """Names of existing files that have an option's new value in the place of its old one."""
        assert self._invocation
        anchor, _, rest = name.partition(":")
        for kind in sorted(changes & self._invocation.options.keys() & old.options.keys()):
            value = self._invocation.options[kind].value
            for piece in (p for pattern in _NAME_PIECES for p in re.finditer(pattern, rest)):
                is_padded = piece[0].startswith("0") and piece[0].isdecimal()
                spellings = (piece[0], piece[0].lstrip("0") or "0") if is_padded else (piece[0],)
                if old.options[kind] in map(digest, spellings):
                    filled = value.zfill(len(piece[0]) * is_padded)
                    guess = f"{anchor}:{rest[: piece.start()]}{filled}{rest[piece.end() :]}"
                    if state_of(self._invocation.path_of(guess)):
                        yield guess

    def _content(self, name: str, reads: bool) -> Content | None:
        assert self._invocation
        if self._own and name in self._own.inputs:
            return self._own.inputs[name]
        if (name, reads) not in self._contents:
            found = read_input(self._invocation, name, self._invocation.path_of(name), reads)
            self._contents[name, reads] = found[0] if found else None
            for kind, line in found[1].items() if found else ():
                self._subjects[kind] = f"the line {quoted(line)} of {self._title(name)}"
        return self._contents[name, reads]

    def _changes_in(self, name: str, before: Content, now: Content | None) -> set[str]:
        if now is None or (before.digest and now.digest and not (before.parts and now.parts)):
            changes = {whole_file(name)}
        elif before.digest and now.digest:
            changes = unequal(before.parts, now.parts)
        else:
            changes = {whole_file(name, never_guessed=True)}
        for kind in changes:
            self._subjects.setdefault(kind, self._title(name))
        return changes

    def _title(self, name: str) -> str:
        assert self._invocation
        if name.startswith(STDIN):
            return "its standard input"
        path = self._invocation.path_of(name).removeprefix(self._invocation.folder + os.sep)
        return printable(path) or "an input file"


def unequal(old: Mapping[str, str], new: Mapping[str, str]) -> set[str]:
    return {kind for kind, _ in old.items() ^ new.items()}
