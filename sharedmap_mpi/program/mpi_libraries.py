"""Which MPI library a program will load, as the dynamic loader and mpi4py tell it."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Mapping, Sequence

from ..launchers.cray_library import CRAY_NAME, is_cray_mpich
from ..processes import capture
from .files import MOST_WORDS, is_container_runtime, script_text, without_comments

_SECONDS = 10
_MOST_PROGRAMS = 16  # that are looked at in one script
_LIBRARY = re.compile(rf"{CRAY_NAME.pattern}|libmpi(ch|_abi|_ibm)?\.so[.0-9]*")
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

Environment = Mapping[str, str]


def mpi_libraries(words: Sequence[str], environment: Environment) -> tuple[str, ...]:
    """The MPI libraries of the first MPI program among `words`; none if that cannot be told.

    The program may stand behind others, as in `env A=1 ./select_gpu ./app`, or in a shell script.
    """
    words, settings = words[:MOST_WORDS], dict(environment)
    may_change = False
    for position, word in enumerate(words):
        name, equals, value = word.partition("=")
        if equals and name.isidentifier():
            settings[name] = value
        elif is_container_runtime(word):
            break
        elif path := _program(word, settings):
            may_change |= bool(_CHOOSES_LIBRARIES.search(script_text(path)))
            if found := _loaded_by(path, words[position + 1 :], settings):
                # No other library answers to Cray's own names.
                return tuple(file for file in found if not may_change or _is(CRAY_NAME, file))
    return ()


def _is(name: re.Pattern[str], path: str) -> bool:
    return bool(name.fullmatch(os.path.basename(path)))


def _program(word: str, environment: Environment) -> str | None:
    """The program that a word names. A script after `bash` need not be executable."""
    if word.endswith(".sh") and os.path.isfile(word):
        return word
    return shutil.which(word, path=f"{environment.get('PATH', os.defpath)}:.")


def _loaded_by(path: str, arguments: Sequence[str], environment: Environment) -> tuple[str, ...]:
    if _is(_PYTHON, path):
        return _of_python(path, arguments, environment)
    if not (text := script_text(path)):
        return _of_binary(path, environment)
    for word in text.partition("\n")[0].removeprefix("#!").split():
        if _is(_PYTHON, word):
            return _of_python(_program(word, environment) or word, [path], environment)
    return _of_shell_script(text, environment)


def _of_shell_script(text: str, environment: Environment) -> tuple[str, ...]:
    """The libraries of the programs that a script names outright, if those agree."""
    words = list(dict.fromkeys(re.findall(r"[\w./+-]+", without_comments(text))))
    if any(map(is_container_runtime, words)):
        return ()
    paths = filter(None, (_program(word, environment) for word in words))
    binaries = [p for p in paths if not p.startswith(("/bin/", "/usr/bin/")) and not script_text(p)]
    found = {_loaded_by(path, words, environment) for path in binaries[:_MOST_PROGRAMS]} - {()}
    return found.pop() if len(found) == 1 else ()


def _of_python(python: str, arguments: Sequence[str], environment: Environment) -> tuple[str, ...]:
    """Only a script that names mpi4py counts: PyTorch, for one, takes its rank from elsewhere."""
    if not any("mpi4py" in word or "mpi4py" in script_text(word) for word in arguments):
        return ()
    return _among(_words_of([python, "-c", _ASK_MPI4PY], environment), environment)


def _of_binary(path: str, environment: Environment) -> tuple[str, ...]:
    ldd = shutil.which("ldd", path=os.defpath) or "ldd"
    if listed := _words_of([ldd, os.path.abspath(path)], environment):
        return _among(listed, environment)
    return (path,) if is_cray_mpich(path) else ()  # linked statically


def _words_of(command: list[str], environment: Environment) -> list[str]:
    """What a command prints. A preloaded tool stays out, lest it write its files for this too."""
    plain = {name: value for name, value in environment.items() if name != "LD_PRELOAD"}
    try:
        answer = capture(command, plain, _SECONDS)
    except OSError:
        return []
    return answer.stdout.split() if answer.returncode == 0 else []


def _among(files: Sequence[str], environment: Environment) -> tuple[str, ...]:
    """The MPI libraries among a process's files. A bare name was not found on this host."""
    linked = [file for file in files if _is(_LIBRARY, file)]
    known = [file for file in linked if "/" in file] or [f for f in linked if _is(CRAY_NAME, f)]
    preloaded = [f for f in re.split("[ :]", environment.get("LD_PRELOAD", "")) if _is(_LIBRARY, f)]
    return tuple(dict.fromkeys(preloaded + known)) if linked else ()
