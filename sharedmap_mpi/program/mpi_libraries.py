"""Which MPI library a program will load, as the dynamic loader and mpi4py tell it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from .files import MOST_WORDS, RankContext, is_container_runtime, script_text, words_in
from .mpi_names import CRAY_NAME, is_cray_mpich

_MOST_PROGRAMS = 16  # that are looked at in one script
_LIBRARY = re.compile(rf"{CRAY_NAME.pattern}|lib(mpi(ch|_abi|_ibm)?|open_mpi)\.so[.0-9]*")
_PYTHON = re.compile(r"python[0-9.]*")
_CHOOSES_LIBRARIES = re.compile(r"LD_LIBRARY_PATH|LD_PRELOAD|^\s*(module|source|\.)\s", re.M)
_ASK_MPI4PY = """
import sys
sys.path[:] = filter(None, sys.path)
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(open("/proc/self/maps").read())
"""


def mpi_libraries(words: Sequence[str], context: RankContext) -> tuple[str, ...]:
    """The MPI libraries of the first MPI program among `words`; none if that cannot be told.

    The program may stand behind others, as in `env A=1 ./select_gpu ./app`, or in a shell script.
    """
    words, may_change = words[:MOST_WORDS], False
    for position, word in enumerate(words):
        if is_container_runtime(word):
            break
        if path := _program(word, context):
            may_change |= bool(_CHOOSES_LIBRARIES.search(script_text(path)))
            if found := _loaded_by(path, words[position + 1 :], context):
                # No other library answers to Cray's own names.
                return tuple(file for file in found if not may_change or _is(CRAY_NAME, file))
    return ()


def _is(name: re.Pattern[str], path: str) -> bool:
    return bool(name.fullmatch(os.path.basename(path)))


def _program(word: str, context: RankContext) -> str | None:
    """The program that a word names. A script after `bash` need not be executable."""
    path = context.find(word)
    return path if path and (word.endswith(".sh") or os.access(path, os.X_OK)) else None


def _loaded_by(path: str, arguments: Sequence[str], context: RankContext) -> tuple[str, ...]:
    if _is(_PYTHON, path):
        return _of_python(path, arguments, context)
    if not (text := script_text(path)):
        if listed := context.shared_libraries(path):
            return _among(listed, context)
        return (path,) if is_cray_mpich(path) else ()  # linked statically
    for word in text.partition("\n")[0].removeprefix("#!").split():
        if _is(_PYTHON, word):
            return _of_python(context.find(word) or word, [path], context)
    return _of_shell_script(words_in(text), context)


def _of_shell_script(words: list[str], context: RankContext) -> tuple[str, ...]:
    """The libraries of the programs that a script names outright, if those agree."""
    if any(map(is_container_runtime, words)):
        return ()
    paths = filter(None, (_program(word, context) for word in words))
    binaries = [p for p in paths if not p.startswith(("/bin/", "/usr/bin/")) and not script_text(p)]
    found = {_loaded_by(path, words, context) for path in binaries[:_MOST_PROGRAMS]} - {()}
    return found.pop() if len(found) == 1 else ()


def _of_python(python: str, arguments: Sequence[str], context: RankContext) -> tuple[str, ...]:
    """The library that mpi4py loads, if a script names it. PyTorch gets its rank elsewhere."""
    if not any("mpi4py" in word + script_text(context.find(word)) for word in arguments):
        return ()
    return _among(context.output_of(python, "-c", _ASK_MPI4PY).split(), context)


def _among(files: Sequence[str], context: RankContext) -> tuple[str, ...]:
    """The MPI libraries among a process's files. A bare name was not found on this host."""
    linked = [file for file in files if _is(_LIBRARY, file)]
    known = [file for file in linked if "/" in file] or [f for f in linked if _is(CRAY_NAME, f)]
    preloads = re.split("[ :]", context.environment.get("LD_PRELOAD", ""))
    return tuple(dict.fromkeys([f for f in preloads if _is(_LIBRARY, f)] + known)) if linked else ()
