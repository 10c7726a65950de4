"""Whether a program may start further ranks, going by the names in its files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence

from .files import ELF, RankContext, script_text, start_of, words_in

_NAMES_END = 8 << 20  # a file's symbol names lie within this many bytes of its start
_MOST_FILES = 16  # among a program's words, of which a shell's * may have made thousands
_SCRIPTS = (".py", ".R", ".jl", ".sh")
# MPI itself has the call, and so has each tool that wraps all calls.
_NO_CALLER = re.compile(r"lib(mpi|open-|pmi|mca_|c\.|m\.|stdc|darshan|scorep|TAU)")
# Open MPI's header puts these into any C++ file, and they name the call whether it is made or not.
_CXX_BINDINGS = rb"_ZNK?3MPI9Intracomm[0-9]+Spawn"
_CALL = re.compile(rb"\0(MPI_Comm|mpi_comm)_spawn|\.Spawn(_multiple)?\(|MPIPoolExecutor|mpi\.spawn")


def may_spawn(words: Sequence[str], context: RankContext) -> bool:
    return any(map(_makes_the_call, _code_files(words, context)))


def _makes_the_call(path: str) -> bool:
    text = start_of(path, _NAMES_END)
    if not ((b"pawn" in text or b"MPIPool" in text) and _CALL.search(text)):
        return False
    if not re.search(_CXX_BINDINGS, text):
        return True
    from .call_sites import calls_outside

    return calls_outside(path, rb"MPI_Comm_spawn", _CXX_BINDINGS)


def _code_files(words: Sequence[str], context: RankContext) -> Iterator[str]:
    """Yield the programs and scripts among the words, those that they name, and libraries."""
    named = _programs(" ".join(words), context)
    for path in {*named, *(p for file in named for p in _programs(script_text(file), context))}:
        yield path
        if not path.startswith(("/bin/", "/usr/bin/")) and start_of(path, 4) == ELF:
            libraries = context.shared_libraries(path)
            yield from (p for p in libraries if not _NO_CALLER.match(os.path.basename(p)))


def _programs(text: str, context: RankContext) -> list[str]:
    paths = filter(None, map(context.find, words_in(text)[:256]))
    return [p for p in paths if os.access(p, os.X_OK) or p.endswith(_SCRIPTS)][:_MOST_FILES]
