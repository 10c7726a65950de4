"""The code that a command names, and its checksums, by which one build is told from another."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from .files import ELF, RankContext, start_of

INTERPRETER = re.compile(r"(python|pypy|julia|Rscript|perl|ruby|lua|tclsh|(ba|da|k|z)?sh)[\d.]*t?")
_SCRIPT_ENDINGS = (".py", ".pyz", ".jl", ".R", ".sh", ".jar")


def checksums(
    program: Sequence[str], context: RankContext, checksum_of: Callable[[str], str]
) -> list[str]:
    """Return the checksums of the code that a command runs.

    Other files among the arguments do not count by content: a run may well write to them.
    """
    first = context.find(program[0])
    others = [checksum_of(path) for path in code_in_arguments(program, context)]
    return [checksum_of(first) if first else program[0], *others]


def code_in_arguments(program: Sequence[str], context: RankContext) -> Iterator[str]:
    """Yield scripts, modules, and the programs behind wrappers such as `numactl ./app`."""
    awaits_script, folder = False, context.directory
    for before, word in pairwise(program):
        awaits_script = awaits_script or bool(INTERPRETER.fullmatch(os.path.basename(before)))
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
        elif (path := context.find(word)) and _is_code(path):
            yield path


def _is_code(path: str) -> bool:
    executable = os.access(path, os.X_OK) and start_of(path, 4).startswith((ELF, b"#!"))
    return executable or path.endswith(_SCRIPT_ENDINGS)


def checksum(path: str) -> str:
    import hashlib  # a command that is left alone need not load it

    digest = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while piece := file.read(1 << 20):
                digest.update(piece)
    except PermissionError:  # licensed programs are often executable but not readable
        status = os.stat(path)
        digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()
