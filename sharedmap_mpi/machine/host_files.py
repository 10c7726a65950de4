"""The files and variables that describe a host: this host's own, or a copy of another's."""

from __future__ import annotations

import glob
import os
from fnmatch import fnmatchcase


class HostFiles:
    """Those of this host, below `root`. All paths are absolute on the host."""

    def __init__(self, root: str | os.PathLike[str] = "") -> None:
        self.root = os.fspath(root)

    def text(self, path: str) -> str:
        """Return a file's text without the white space around it, or "" if it cannot be read."""
        try:
            with open(self.root + path, errors="replace") as file:
                return file.read().strip()
        except OSError:
            return ""

    def matches(self, pattern: str) -> list[str]:
        found = glob.iglob(glob.escape(self.root) + pattern)
        return sorted(path[len(self.root) :] for path in found)

    def real_path(self, path: str) -> str:
        return os.path.realpath(self.root + path)

    def variable(self, name: str) -> str:
        return os.environ.get(name, "")


class CopiedFiles(HostFiles):
    """Those that the rank helper has printed. launch/native/host_files.c describes the records."""

    def __init__(self, records: str) -> None:
        self.texts: dict[str, str] = {}
        for record in records.split("&")[1:]:
            pattern, *entries = record.split(";")
            before, _, after = _unescaped(pattern).partition("*")
            for entry in entries:
                part, text = map(_unescaped, entry.split("="))
                self.texts[before + part + after] = text

    def text(self, path: str) -> str:
        return self.texts.get(path, "").strip()

    def matches(self, pattern: str) -> list[str]:
        depth = pattern.count("/") + 1
        paths = {"/".join(path.split("/")[:depth]) for path in self.texts}
        return sorted(path for path in paths if fnmatchcase(path, pattern))

    def real_path(self, path: str) -> str:
        return self.text(path)

    def variable(self, name: str) -> str:
        return self.text(f"${name}")


THIS_HOST = HostFiles()


def _unescaped(text: str) -> str:
    first, *others = text.split("%")
    return first + "".join(chr(int(part[:2], 16)) + part[2:] for part in others)
