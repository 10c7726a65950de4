"""The arguments and input files of a run, and where those of another run differ from them.

An input is known by where the run found it: at an argument, in the working directory, or at a
fixed path. So the inputs of another case folder are compared with their counterparts.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import stat
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ...traffic.recorded import InputFile

ARGUMENTS, _FOLDER, _ROOT, _STDIN = "arguments", ".", "/", "<"
WHOLE, UNLIKE = -1, -2  # a file that differs but has its old size; anything less alike
_LARGEST_READ, _ALL_READ = 16 << 20, 64 << 20  # beyond these, size and time stand for content
_MOST_WORDS, _ALL_WORDS = 4096, 32768
_SIZE_DRIFT = 0.02
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")

Difference = tuple[str, int]  # ARGUMENTS or an input's name, and the word that differs


@dataclass(frozen=True)
class Content:
    size: int
    digest: str  # empty for a file that changed during the run; "@" and a time if it was not read
    words: str = ""  # for a short text, eight letters for each word


@dataclass(frozen=True)
class Invocation:
    """What is known of a run before it starts."""

    arguments: Sequence[str]
    folder: str
    stdin: str  # the file, if the input comes from one
    started_ns: int

    @classmethod
    def of(cls, arguments: Iterable[str], folder: str) -> Invocation:
        words = [word for argument in arguments for word in re.findall(r"[^\s=]+", argument)]
        stdin = os.path.realpath("/proc/self/fd/0")
        stdin = stdin if os.path.isfile(stdin) else ""
        return cls(words, os.path.realpath(folder), stdin, time.time_ns())

    def _anchors(self) -> dict[str, str]:
        """The paths that the arguments would be, were they paths."""
        return {
            str(index): os.path.realpath(os.path.join(self.folder, word))
            for index, word in enumerate(self.arguments)
            if not _NUMBER.fullmatch(word)
        }

    def named_files(self) -> list[InputFile]:
        """The files that the command itself names. They count even if nobody saw them read."""
        found = (_as_it_is(path) for path in (self.stdin, *self._anchors().values()))
        return [file for file in found if file]

    def names_of(self, paths: Iterable[str]) -> dict[str, str]:
        """For each path, `anchor:rest`, with the longest anchor that it starts with."""
        anchors = {_STDIN: self.stdin, _FOLDER: self.folder, **self._anchors()}
        ordered = sorted(anchors.items(), key=lambda anchor: -len(anchor[1]))

        def name(path: str) -> str:
            for anchor, start in ordered:
                rest = path.removeprefix(start)
                if rest != path and rest[:1] in ("", "/", *("._-" if anchor.isdigit() else "")):
                    return f"{anchor}:{rest}"
            return f"{_ROOT}:{path}"

        return {path: name(os.path.realpath(path)) for path in paths}

    def path_of(self, name: str) -> str:
        anchor, _, rest = name.partition(":")
        if anchor.isdigit():
            word = self.arguments[int(anchor)] if int(anchor) < len(self.arguments) else ""
            return os.path.normpath(os.path.join(self.folder, word)) + rest
        return {_STDIN: self.stdin, _FOLDER: self.folder}.get(anchor, "") + rest


@dataclass(frozen=True)
class Conditions:
    """What is known of a run after it."""

    arguments: Sequence[str]
    inputs: Mapping[str, Content]
    paths: Sequence[int]  # the arguments that only say where inputs and outputs are

    @classmethod
    def of(
        cls,
        invocation: Invocation,
        read: Sequence[InputFile],
        named: Sequence[InputFile],
        written: Sequence[str],
    ) -> Conditions:
        outputs = invocation.names_of(written).values()
        untouched = [file for file in named if _as_it_is(file.path) == file]
        # A checkpoint is written under one name and renamed, so it was never opened to be written.
        renames = {os.path.dirname(path) for path in written if not os.path.exists(path)}
        given = (
            f for f in read if os.path.dirname(f.path) not in renames or _lasted(f, invocation)
        )
        files = {file.path: file for file in (*untouched, *given) if os.path.isfile(file.path)}
        inputs: dict[str, Content] = {}
        bytes_left, letters_left = _ALL_READ, 8 * _ALL_WORDS
        for path, name in invocation.names_of(files).items():
            file = files[path]
            if name in outputs or name in inputs:
                continue
            reads = file.size <= min(_LARGEST_READ, bytes_left)
            content = read_content(path, reads) if _as_it_is(path) == file else None
            content = content or Content(file.size, "")
            bytes_left -= file.size * reads
            letters_left -= len(content.words)
            inputs[name] = content if letters_left >= 0 else Content(content.size, content.digest)
        whole_outputs = (name for name in outputs if name.partition(":")[2][:1] in ("", "/"))
        anchors = {name.partition(":")[0] for name in (*inputs, *whole_outputs)}
        return cls(invocation.arguments, inputs, sorted(int(a) for a in anchors if a.isdigit()))

    def differences(
        self, arguments: Sequence[str], content: Callable[[str, Content], Content | None]
    ) -> set[Difference]:
        """`content` gives what another run has in the place of an input of this one."""
        if len(arguments) != len(self.arguments):
            return {(ARGUMENTS, UNLIKE)}
        found = {(ARGUMENTS, index) for index in _unequal(self.arguments, arguments)}
        for name, old in self.inputs.items():
            found.update((name, index) for index in _changes(old, content(name, old)))
        return found


def _lasted(file: InputFile, invocation: Invocation) -> bool:
    """Whether a file was there before the run, and still is."""
    return file.mtime_ns < invocation.started_ns and _as_it_is(file.path) == file


def _changes(old: Content, new: Content | None) -> list[int]:
    if new is None:
        return [UNLIKE]
    if old.digest and (old.size, old.digest) == (new.size, new.digest):
        return []
    if old.words and new.digest:
        words = [re.findall(".{8}", content.words) for content in (old, new)]
        return _unequal(*words) if len(old.words) == len(new.words) else [UNLIKE]
    return [WHOLE if abs(new.size - old.size) <= _SIZE_DRIFT * old.size else UNLIKE]


def _unequal(old: Sequence[str], new: Sequence[str]) -> list[int]:
    return [index for index, (a, b) in enumerate(zip(old, new, strict=True)) if a != b]


def _as_it_is(path: str) -> InputFile | None:
    with contextlib.suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISREG(status.st_mode):
            return InputFile(path, status.st_size, status.st_mtime_ns)
    return None


def read_content(path: str, reads: bool) -> Content | None:
    """None if there is no such file. A pipe or a device is never opened."""
    if (file := _as_it_is(path)) is None:
        return None
    if not reads or file.size > _LARGEST_READ:
        return Content(file.size, f"@{file.mtime_ns}")
    try:
        with open(path, "rb") as opened:
            data = opened.read(_LARGEST_READ)
    except OSError:
        return None
    words = [] if b"\0" in data else data.split(maxsplit=_MOST_WORDS)
    letters = "".join(f"{zlib.crc32(word):08x}" for word in words if len(words) <= _MOST_WORDS)
    return Content(file.size, hashlib.sha256(data).hexdigest()[:32], letters)
