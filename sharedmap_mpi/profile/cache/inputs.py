"""The options and input files of a run, as a value for each kind of change.

An input is known by where the run found it: at an option, in a line of another input, in the
working directory, or at a fixed path. So each is compared with its counterpart in another case.
"""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import re
import stat
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from . import kinds
from .kinds import BUILD, FOLDER, NUMBER, Item, digest, kind_of

_FOLDER, _ROOT, STDIN = ".", "/", "<"
_LARGEST_READ, _ALL_READ = 16 << 20, 64 << 20  # beyond these, size and time stand for content
_LONGEST_TEXT = 1 << 16  # of a longer one, only the lines that set the layout have their own kinds
_MOST_LINES, _ALL_LINES = 1000, 4000
_MOST_MENTIONED = 100
_SIZE_STEPS = 4  # in each doubling; a file that moves to another step holds another problem


class FileState(NamedTuple):
    path: str
    size: int
    mtime_ns: int


@dataclass(frozen=True)
class Content:
    digest: str  # empty for a file that changed during the run; "@..." if it was not read
    parts: Mapping[str, str] = field(default_factory=dict)  # the value of each kind


@dataclass(frozen=True)
class Invocation:
    """What is known of a run before it starts."""

    arguments: Sequence[str]
    folder: str
    stdin: str  # the file, if the input comes from one
    started_ns: int
    keys: Sequence[int] = ()  # the arguments that stood before an equals sign
    build: str = ""
    code: Sequence[str] = ()  # the files that `build` stands for
    scripts: Sequence[str] = ()  # shell scripts, which count as inputs
    variables: Mapping[str, str] = field(default_factory=dict)  # that they use, hashed
    script_layout: str = ""  # a hash of the lines of an interpreted program that set its layout
    layout_variables: Sequence[str] = ()
    mentioned: Mapping[str, str] = field(default_factory=dict)  # paths in inputs, by their line

    @classmethod
    def of(
        cls,
        arguments: Iterable[str],
        folder: str,
        build: str = "",
        code: Sequence[str] = (),
        scripts: Sequence[str] = (),
        variables: Mapping[str, str] | None = None,
    ) -> Invocation:
        found = [w for argument in arguments for w in re.findall(r"([^\s=]+)(=?)", argument)]
        stdin = os.path.realpath("/proc/self/fd/0")
        layout = [line[:2] for path in code for line in _lines(path) if kinds.sets_layout(line[0])]
        return cls(
            arguments=[word for word, _ in found],
            folder=os.path.realpath(folder),
            stdin=stdin if os.path.isfile(stdin) else "",
            started_ns=time.time_ns(),
            keys=[index for index, (_, equals) in enumerate(found) if equals],
            build=build,
            code=[os.path.realpath(path) for path in code],
            scripts=[os.path.realpath(path) for path in scripts],
            variables={name: digest(value) for name, value in (variables or {}).items()},
            script_layout=digest(layout),
        )._with_text_inputs()

    def _with_text_inputs(self) -> Invocation:
        """Add what the named inputs tell: the files that they name, and the layout's variables."""
        named = list(self.names_of(file.path for file in self.named_files()).items())
        texts = [(name, _lines(path)) for path, name in named[:_MOST_MENTIONED]]
        words = [
            (digest([name, line.name, index]), os.path.join(self.folder, word))
            for name, lines in texts
            for line in lines
            for index, word in enumerate(re.findall(r"[^\s=,;\"']+", line.value))
            if ("." in word or "/" in word) and not NUMBER.fullmatch(word)
        ]
        mentioned = {
            f"+{anchor}": os.path.realpath(path)
            for anchor, path in words[:_MOST_MENTIONED]
            if state_of(path)
        }
        included = [_lines(path) for path in mentioned.values()]
        lines = [line for text in (*(lines for _, lines in texts), *included) for line in text]
        variables = sorted(kinds.layout_variables(lines))
        return replace(self, mentioned=mentioned, layout_variables=variables)

    @cached_property
    def options(self) -> dict[str, Item]:
        """The options' values by their kind."""
        items = kinds.options_in(self.arguments, self.keys)
        return {self.kind_of(item): item for item in items}

    def kind_of(self, item: Item, file: str = "") -> str:
        """The kind of an option, or of a line of the input that has the name `file`."""
        sets_layout = kinds.sets_layout(item.name, self.layout_variables)
        return kind_of(masked(file), item.name, never_guessed=sets_layout)

    @cached_property
    def anchors(self) -> dict[str, str]:
        """The paths that the options' values would be, were they paths."""
        return {
            kind: os.path.realpath(os.path.join(self.folder, item.value))
            for kind, item in self.options.items()
            if item.value and not NUMBER.fullmatch(item.value)
        }

    def named_files(self) -> list[FileState]:
        """The files that the command itself names. They count even if nobody saw them read."""
        paths = dict.fromkeys([self.stdin, *self.anchors.values(), *self.scripts])
        return [file for path in paths if path not in self.code and (file := state_of(path))]

    def names_of(self, paths: Iterable[str]) -> dict[str, str]:
        """For each path, `anchor:rest`, with the longest anchor that it starts with."""
        anchors = {STDIN: self.stdin, _FOLDER: self.folder, **self.anchors}
        ordered = sorted(anchors.items(), key=lambda anchor: -len(anchor[1]))
        whole = {path: anchor for anchor, path in reversed([*ordered, *self.mentioned.items()])}

        def name(path: str) -> str:
            if path in whole:
                return f"{whole[path]}:"
            for anchor, start in ordered:
                rest = path.removeprefix(start)
                if rest != path and rest[:1] in ("", "/", *("._-" * (anchor in self.anchors))):
                    return f"{anchor}:{rest}"
            return f"{_ROOT}:{path}"

        return {path: name(os.path.realpath(path)) for path in paths}

    def path_of(self, name: str) -> str:
        """Where this run would find an input. Empty if it lacks the option or the line."""
        anchor, _, rest = name.partition(":")
        fixed = {STDIN: self.stdin, _FOLDER: self.folder}
        start = self.anchors.get(anchor) or self.mentioned.get(anchor) or fixed.get(anchor, "")
        return rest if anchor == _ROOT else start and start + rest

    def values(self) -> dict[str, str]:
        """The value of each kind that lies in no input file."""
        return {
            BUILD: self.build,
            FOLDER: digest(self.folder),
            SCRIPT_LAYOUT: self.script_layout,
            **{kind: digest(item.value) for kind, item in self.options.items()},
            **{self.kind_of(Item(name, "", 0), "$"): v for name, v in self.variables.items()},
        }


SCRIPT_LAYOUT = kind_of("script", never_guessed=True)


@dataclass(frozen=True)
class Conditions:
    """What is known of a run after it."""

    options: Mapping[str, str] = field(default_factory=dict)  # see `Invocation.values`
    inputs: Mapping[str, Content] = field(default_factory=dict)
    paths: Sequence[str] = ()  # the options that only say where code, inputs and outputs are

    @classmethod
    def of(
        cls,
        invocation: Invocation,
        read: Sequence[FileState],
        named: Sequence[FileState],
        written: Sequence[str],
    ) -> Conditions:
        outputs = invocation.names_of(written).values()
        untouched = [file for file in named if state_of(file.path) == file]
        # A checkpoint is written under one name and renamed, so it was never opened to be written.
        renames = {os.path.dirname(path) for path in written if not os.path.exists(path)}
        given = (
            f for f in read if os.path.dirname(f.path) not in renames or _lasted(f, invocation)
        )
        files = {file.path: file for file in (*untouched, *given) if os.path.isfile(file.path)}
        inputs: dict[str, Content] = {}
        bytes_left, lines_left = _ALL_READ, _ALL_LINES
        for path, name in invocation.names_of(files).items():
            file = files[path]
            if name in outputs or name in inputs or os.path.realpath(path) in invocation.code:
                continue
            reads = file.size <= min(_LARGEST_READ, bytes_left)
            found = read_input(invocation, name, path, reads) if state_of(path) == file else None
            content = found[0] if found else Content("")
            bytes_left -= file.size * reads
            lines_left -= len(content.parts)
            inputs[name] = content if lines_left >= 0 else Content(content.digest)
        whole_outputs = (name for name in outputs if name.partition(":")[2][:1] in ("", "/"))
        anchors = {name.partition(":")[0] for name in (*inputs, *whole_outputs)}
        paths = (k for k, p in invocation.anchors.items() if k in anchors or p in invocation.code)
        return cls(invocation.values(), inputs, sorted(paths))

    @cached_property
    def values(self) -> dict[str, str]:
        """The value of each kind. Files whose names differ only in digits share their kinds."""
        found = dict(self.options)
        for _, content in sorted(self.inputs.items()):
            for kind, value in content.parts.items():
                found[kind] = found.get(kind, "") + value
        return found

    @property
    def places(self) -> set[str]:
        """The kinds that only say where the run took place."""
        return {FOLDER, *self.paths}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all but the build and the places."""
        left_out = {BUILD, *self.places}
        options = sorted(item for item in self.options.items() if item[0] not in left_out)
        inputs = sorted((masked(name), content.digest) for name, content in self.inputs.items())
        return digest([options, inputs])


def whole_file(name: str, *, never_guessed: bool = False) -> str:
    return kind_of("file", masked(name), "", never_guessed=never_guessed)


def masked(name: str) -> str:
    """An input's name without its digits, which all files of a numbered series share."""
    anchor, colon, rest = name.partition(":")
    return anchor + colon + re.sub(r"\d+", "#", rest)


def _lasted(file: FileState, invocation: Invocation) -> bool:
    """Whether a file was there before the run, and still is."""
    return file.mtime_ns < invocation.started_ns and state_of(file.path) == file


def state_of(path: str) -> FileState | None:
    """None for all but a regular file, so that a pipe or a device is never opened."""
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            return FileState(path, status.st_size, status.st_mtime_ns)
    return None


def start_of(path: str, size: int) -> bytes | None:
    if state_of(path):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            return file.read(size)
    return None


def lines_of(data: bytes) -> list[Item]:
    """The lines at the start of a text. None for a binary file."""
    start = data[:_LONGEST_TEXT]
    return [] if b"\0" in start else kinds.lines_in(start.decode("utf-8-sig", "replace"))


def _lines(path: str) -> list[Item]:
    return lines_of(start_of(path, _LONGEST_TEXT) or b"")


def read_input(
    invocation: Invocation, name: str, path: str, reads: bool
) -> tuple[Content, dict[str, str]] | None:
    """Return an input's content and the names of its lines by their kind, if there is such a file.

    Unless `reads` is set, only its start is read.
    """
    if (file := state_of(path)) is None:
        return None
    reads = reads and file.size <= _LARGEST_READ
    if (data := start_of(path, _LARGEST_READ if reads else _LONGEST_TEXT)) is None:
        return None
    whole = hashlib.sha256(data).hexdigest()[:32] if reads else f"@{file.size}:{file.mtime_ns}"
    lines = {invocation.kind_of(line, name): line for line in lines_of(data)}
    if lines and reads and len(lines) <= _MOST_LINES and file.size <= _LONGEST_TEXT:
        parts = {kind: digest(line.value) for kind, line in lines.items()}
    else:
        lines = {kind: line for kind, line in lines.items() if kinds.is_never_guessed(kind)}
        parts = {kind: digest(line.value.partition("\n")[0]) for kind, line in lines.items()}
        parts[whole_file(name)] = digest(whole)
        size = round(_SIZE_STEPS * math.log2(max(file.size, _LONGEST_TEXT)))
        parts[whole_file(name, never_guessed=True)] = str(size)
    names = {kind: line.name.partition(" #")[0] for kind, line in lines.items()}
    return Content(whole, parts), names
