"""Finding the files that a program's words name, and reading their first bytes."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass

from ..processes import capture

MOST_WORDS = 100  # of a command that are looked up: a shell's * may have made thousands
ELF = b"\x7fELF"
SHELL = re.compile(r"(ba|da|k|z|t?c)?sh")
_SCRIPT_BYTES = 1 << 16
_TOOL_SECONDS = 10
_RUNTIMES = {"apptainer", "singularity", "docker", "podman", "podman-hpc", "shifter", "enroot"}
_RUNTIMES |= {"ch-run", "sarus", "udocker", "chroot", "bwrap"}


@dataclass(frozen=True)
class RankContext:
    """The folder in which a rank starts, relative to ours, and its variables."""

    directory: str
    environment: Mapping[str, str]

    def on_path(self, word: str) -> str | None:
        """The executable that a shell would start for `word`."""
        folders = self.environment.get("PATH", os.environ.get("PATH", os.defpath)).split(":")
        candidates = (
            os.path.join(self.directory, f, word) for f in ([""] if "/" in word else folders)
        )
        found = (path for path in candidates if os.path.isfile(path) and os.access(path, os.X_OK))
        return next(map(os.path.abspath, found), None)

    def find(self, word: str) -> str | None:
        """The file that a launcher would take for `word`: one on PATH, else one in the folder."""
        path = os.path.join(self.directory, word)
        return self.on_path(word) or (os.path.abspath(path) if os.path.isfile(path) else None)

    def output_of(self, *command: str) -> str:
        """What a tool prints, or nothing if it fails. A preloaded library stays out of it."""
        plain = {name: value for name, value in self.environment.items() if name != "LD_PRELOAD"}
        try:
            answer = capture(command, plain, _TOOL_SECONDS)
        except OSError:
            return ""
        return "" if answer.returncode else answer.stdout

    def shared_libraries(self, path: str) -> list[str]:
        """The libraries that a binary loads. One that is not found here has only its name."""
        listing = self.output_of(shutil.which("ldd", path=os.defpath) or "ldd", path)
        found = re.findall(r"(?m)^\s*(\S+)(?: => (?:(.+) \(0x|not found))?", listing)
        return [resolved or name for name, resolved in found]


def is_container_runtime(word: str) -> bool:
    """True for a program such as apptainer, behind which files are not the ones that we see."""
    return os.path.basename(word) in _RUNTIMES


def start_of(path: str, size: int) -> bytes:
    """A file's first bytes. Empty for a pipe, and for what cannot be read."""
    if not os.path.isfile(path):
        return b""
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except OSError:
        return b""


def script_text(path: str | None) -> str:
    """The start of a text file. Empty for anything else."""
    start = start_of(path or "", _SCRIPT_BYTES)
    return "" if b"\0" in start else start.decode(errors="replace")


def without_comments(script: str) -> str:
    return re.sub(r"(?m)^[ \t]*#.*", "", script)


def words_in(text: str) -> list[str]:
    """The distinct words of a script that could name a file."""
    return list(dict.fromkeys(re.findall(r"[\w./+-]+", without_comments(text))))
