"""What a command runs: enough to tell one program from another, and why it left no record."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise

_INTERPRETER = re.compile(r"(python|pypy|julia|Rscript|perl|ruby|lua|tclsh|(ba|da|k|z)?sh)[\d.]*t?")
_SCRIPT_ENDINGS = (".py", ".pyz", ".jl", ".R", ".sh", ".jar")
_ELF, _PT_INTERP = b"\x7fELF", 3


def find_program(word: str, folder: str = "") -> str | None:
    """The file that a launcher would start in `folder`: one on PATH, else one right there."""
    found = None if "/" in word else shutil.which(word)
    path = found or os.path.join(folder, word)
    return os.path.abspath(path) if os.path.isfile(path) else None


def fingerprint(program: Sequence[str], folder: str = "") -> list[str]:
    """Return the checksums of the code that a command runs.

    Other files among the arguments do not count by content: a run may well write to them.
    """
    first = find_program(program[0], folder)
    others = [_checksum(path) for path in _code_in_arguments(program, folder)]
    return [_checksum(first) if first else program[0], *others]


def _code_in_arguments(program: Sequence[str], folder: str) -> Iterator[str]:
    """Scripts, modules, and the programs behind wrappers such as `numactl ./app`."""
    awaits_script = False
    for before, word in pairwise(program):
        awaits_script = awaits_script or bool(_INTERPRETER.fullmatch(os.path.basename(before)))
        if awaits_script and before == "-m":
            module = word.replace(".", "/")
            files = [os.path.join(folder, module + end) for end in (".py", "/__main__.py")]
            yield from filter(os.path.isfile, files)
            awaits_script = word.partition(".")[0] == "mpi4py"  # it runs the script after it
        elif before == "-c":
            awaits_script = False
        elif awaits_script and os.path.isfile(script := os.path.join(folder, word)):
            yield script
            awaits_script = False
        elif (path := find_program(word, folder)) and _is_code(path):
            yield path


def _is_code(path: str) -> bool:
    executable = os.access(path, os.X_OK) and _start_of(path).startswith((_ELF, b"#!"))
    return executable or path.endswith(_SCRIPT_ENDINGS)


def _start_of(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(4096)
    except OSError:
        return b""


def _checksum(path: str) -> str:
    digest = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while piece := file.read(1 << 20):
                digest.update(piece)
    except PermissionError:  # licensed programs are often executable but not readable
        status = os.stat(path)
        digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()


def is_static(path: str) -> bool:
    """Whether this is a 64-bit program that names no loader, and so ignores LD_PRELOAD."""
    start = _start_of(path)
    if not start.startswith(_ELF + b"\2"):
        return False
    try:
        table, entry_size, entries = struct.unpack_from("=Q14xHH", start, 32)
        kinds = [struct.unpack_from("=I", start, table + i * entry_size) for i in range(entries)]
    except (struct.error, OverflowError):
        return False
    return (_PT_INTERP,) not in kinds
