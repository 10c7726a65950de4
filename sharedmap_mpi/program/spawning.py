"""Whether a command's programs may start further ranks, going by the names in their files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator

from ..launchers.launcher import Command
from ..processes import output_of
from .checksums import find_program
from .files import script_text
from .mpi_names import start_of

_NAMES_END = 8 << 20  # a file's symbol names lie within this many bytes of its start
_MOST_FILES = 16  # among a program's words, of which a shell's * may have made thousands
_LDD_SECONDS = 10
_SCRIPTS = (".py", ".R", ".jl", ".sh")
# MPI itself has the call, and so has each tool that wraps all calls.
_NO_CALLER = re.compile(r"lib(mpi|open-|pmi|mca_|c\.|m\.|stdc|darshan|scorep|TAU)")
# Open MPI's header puts these into any C++ file, and they name the call whether it is made or not.
_CXX_BINDINGS = rb"_ZNK?3MPI9Intracomm[0-9]+Spawn"
_CALL = re.compile(rb"\0(MPI_Comm|mpi_comm)_spawn|\.Spawn(_multiple)?\(|MPIPoolExecutor|mpi\.spawn")


def may_spawn(command: Command) -> bool:
    return any(map(_makes_the_call, _code_files(command)))


def _makes_the_call(path: str) -> bool:
    text = start_of(path, _NAMES_END)
    if not ((b"pawn" in text or b"MPIPool" in text) and _CALL.search(text)):
        return False
    if not re.search(_CXX_BINDINGS, text):
        return True
    from .call_sites import calls_outside

    return calls_outside(path, rb"MPI_Comm_spawn", _CXX_BINDINGS)


def _code_files(command: Command) -> Iterator[str]:
    """The programs and scripts among the words, the programs in those scripts, and libraries."""
    for section in command.sections:
        folder = command.directory_of(section)
        named = _programs(" ".join(section.program), folder)
        for path in {*named, *(p for file in named for p in _programs(script_text(file), folder))}:
            yield path
            if not path.startswith(("/bin/", "/usr/bin/")) and start_of(path, 4) == b"\x7fELF":
                listing = output_of(["ldd", path], seconds=_LDD_SECONDS) or ""
                libraries = re.findall(r"=> (/.*) \(", listing)
                yield from (p for p in libraries if not _NO_CALLER.match(os.path.basename(p)))


def _programs(text: str, folder: str) -> list[str]:
    words: Iterable[str] = list(dict.fromkeys(re.findall(r"[\w./+-]+", text)))[:256]
    paths = filter(None, (find_program(word, folder) for word in words))
    return [p for p in paths if os.access(p, os.X_OK) or p.endswith(_SCRIPTS)][:_MOST_FILES]
