"""What tells one program from another, and what a rebuild or an edit leaves alone."""

from __future__ import annotations

import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from ..limits import SKETCH_SIZE
from .checksums import INTERPRETER, code_in_arguments
from .files import (
    ELF,
    MOST_WORDS,
    SHELL,
    RankContext,
    is_container_runtime,
    script_text,
    start_of,
    without_comments,
)

_VARIABLE = re.compile(r"\$\{?([A-Za-z_]\w*|\d)(?::?[-=]([^}]*))?\}?")
# These differ from job to job, or are set for each rank.
_AMBIENT = re.compile(r"(OMPI|PMIX?|MPI|SLURM|PBS|LSB|FLUX|PALS)_\w*|\w*(PATH|PWD|TMPDIR|HOSTNAME)")
_SYSTEM_FOLDERS = ("/bin/", "/sbin/", "/usr/bin/", "/usr/sbin/")
# Libraries that come and go with a compiler's flags.
_RUNTIME = re.compile(
    r"lib(c|m|mvec|dl|rt|pthread|gcc_s|stdc\+\+|c\+\+\w*|g?omp|iomp5|quadmath|[almt]san|ubsan"
    r"|atomic|imf|svml|irng|intlc|mpi_cxx|mpicxx)|ld-.*"
)
# What nearly every MPI program has, and so tells none apart.
_USUAL_CALLS = re.compile(rb"p?mpi_(init\w*|finalize|comm_(rank|size)|wtime|barrier|abort)_*")
_USUAL_LINES = re.compile(
    r"import (sys|os|time|argparse|numpy.*)|from mpi4py .*|if __name__.*|def main\(\):|main\(\)"
    r"|[\w, ]+=[ ,]*([\w.]*(COMM_WORLD|[._]rank|[._]size)(\(\))?[ ,]*)+|.{0,5}"
)
_IMPORT = re.compile(r"(?m)^[ \t]*(?:from\s+(\w[\w.]*)\s+import\s+(\w*)|import\s+(\w[\w.]*))")
_MOST_FILES = 32
_SHT_DYNAMIC, _DT_NEEDED = 6, 1
_LARGEST_TABLE = 64 << 20


@dataclass
class Identity:
    """The code that a program's words lead to."""

    names: list[object] = field(default_factory=list)  # the same for each build
    sketches: list[list[int]] = field(default_factory=list)  # similar for each build
    code: list[str] = field(default_factory=list)  # the files whose content makes the build
    main_scripts: list[str] = field(default_factory=list)  # those of them that are no modules
    scripts: list[str] = field(default_factory=list)  # shell scripts, which only start the program
    variables: dict[str, str] = field(default_factory=dict)  # that those use
    is_wrapped: bool = False  # only the recorder can tell for sure which program runs


def identify(words: Sequence[str], context: RankContext) -> Identity:
    identity = Identity(is_wrapped=any(map(is_container_runtime, words)))
    first = context.find(words[0])
    identity.names += [os.path.basename(words[0])] * (first is None)
    for path in [*filter(None, [first]), *code_in_arguments(words, context)][:_MOST_FILES]:
        later = (i for i, w in enumerate(words, 1) if os.path.basename(w) == os.path.basename(path))
        _add_file(identity, path, words[next(later, len(words)) :], context)
    _add_inline_code(identity, words, context)
    return identity


def _add_inline_code(identity: Identity, words: Sequence[str], context: RankContext) -> None:
    """Add what follows an interpreter's -m or -c."""
    interpreter = ""
    for index, word in enumerate(words[:MOST_WORDS][:-1]):
        after = words[index + 1]
        if INTERPRETER.fullmatch(name := os.path.basename(word)):
            interpreter = name
        elif interpreter and word == "-m":
            identity.names.append(after)
            interpreter *= after.partition(".")[0] == "mpi4py"  # it runs what follows
        elif SHELL.fullmatch(interpreter) and re.fullmatch(r"-\w*c", word):
            _add_shell_text(identity, after, words[index + 3 :], context)
            interpreter = ""
        elif interpreter and word in ("-c", "-e"):
            identity.sketches.append(_sketch(_own_lines(after.replace(";", "\n"))))
            interpreter = ""
        elif context.find(word) in identity.code + identity.scripts:
            interpreter = ""  # the flags that follow are the script's


def _add_file(
    identity: Identity, path: str, arguments: Sequence[str], context: RankContext
) -> None:
    if path in identity.code + identity.scripts or len(identity.code) >= _MOST_FILES:
        return
    name, text = os.path.basename(path), script_text(path)
    if INTERPRETER.fullmatch(name):
        identity.code.append(path)
    elif text and _is_shell_script(name, text):
        identity.names.append(name)
        identity.scripts.append(path)
        _add_shell_text(identity, text, arguments, context)
    elif text:
        modules = _local_modules(path)
        lines = (line for module in modules for line in _own_lines(script_text(module)))
        identity.names.append(name)
        identity.main_scripts.append(path)
        identity.code += [path, *modules]
        identity.sketches += [_sketch(_own_lines(text)), _sketch(lines)]
    else:
        libraries, calls = _linkage(path)
        identity.names.append([name, libraries])
        identity.code.append(path)
        identity.sketches.append(_sketch(calls))


def _is_shell_script(name: str, text: str) -> bool:
    first_line = text.partition("\n")[0] if text.startswith("#!") else ""
    has_shell = any(SHELL.fullmatch(os.path.basename(word)) for word in first_line[2:].split())
    return name.endswith(".sh") or (has_shell and not name.endswith(".py"))


def _add_shell_text(
    identity: Identity, text: str, arguments: Sequence[str], context: RankContext
) -> None:
    """Add the programs that a script names, once its arguments and variables are filled in."""
    identity.is_wrapped = True

    def value(found: re.Match[str]) -> str:
        name, default = found[1], found[2] or ""
        if name.isdigit():
            return arguments[int(name) - 1] if 0 < int(name) <= len(arguments) else default
        if name in context.environment and not _AMBIENT.fullmatch(name):
            identity.variables[name] = context.environment[name]
        return context.environment.get(name, default)

    words = re.findall(r"[\w./+-]+", _VARIABLE.sub(value, without_comments(text)))
    for word in list(dict.fromkeys(words))[: 4 * MOST_WORDS]:
        path = context.find(word)
        if path and len(identity.scripts) < _MOST_FILES and _may_be_solver(path):
            _add_file(identity, path, (), context)


def _may_be_solver(path: str) -> bool:
    """False for data, and for the system's tools, such as mkdir."""
    if not path.startswith(_SYSTEM_FOLDERS):
        is_program = os.access(path, os.X_OK) and start_of(path, 4).startswith((ELF, b"#!"))
        return is_program or path.endswith((".py", ".jl", ".R", ".sh"))
    return any("mpi" in library for library in _linkage(path)[0])


def _local_modules(script: str) -> list[str]:
    """The modules beside a Python script that it imports, directly or through each other."""
    folder, found = os.path.dirname(os.path.realpath(script)), [script]
    for path in found:  # which grows
        for package, member, plain in _IMPORT.findall(script_text(path)):
            stem = os.path.join(folder, *(package or plain).split("."))
            for file in (f"{stem}.py", f"{stem}/__init__.py", f"{stem}/{member}.py"):
                if file not in found and len(found) < _MOST_FILES and os.path.isfile(file):
                    found.append(file)
    return found[1:]


def _own_lines(text: str) -> Iterator[bytes]:
    """A script's lines without their numbers, comments and the lines that all scripts have."""
    for line in without_comments(text).splitlines():
        if not _USUAL_LINES.fullmatch(line := " ".join(line.split())):
            yield re.sub(r"\d[\d.]*", "0", line).encode(errors="replace")


def _sketch(items: Iterable[bytes]) -> list[int]:
    return sorted({zlib.crc32(item) for item in items})[:SKETCH_SIZE]


def _linkage(path: str) -> tuple[list[str], set[bytes]]:
    """The libraries that a 64-bit program needs, without versions, and the MPI calls it makes."""
    try:
        with open(path, "rb") as file:

            def read(offset: int, size: int) -> bytes:
                return os.pread(file.fileno(), min(size, _LARGEST_TABLE), offset)

            if not (head := read(0, 64)).startswith(ELF + b"\2"):
                return [], set()
            table, count = struct.unpack_from("=Q12xH", head, 40)
            sections = list(struct.iter_unpack("=4xI16xQQI20x", read(table, 64 * count)))
            _, offset, size, link = next(s for s in sections if s[0] == _SHT_DYNAMIC)
            tags, names = read(offset, size), read(*sections[link][1:3])
        starts = [start for tag, start in struct.iter_unpack("=qQ", tags) if tag == _DT_NEEDED]
        needed = (os.fsdecode(names[s : names.index(b"\0", s)]) for s in starts)
        libraries = {os.path.basename(name).partition(".so")[0] for name in needed}
    except (OSError, struct.error, StopIteration, IndexError, ValueError, OverflowError):
        return [], set()
    calls = {call.lower() for call in re.findall(rb"(?<=\0)P?(?:MPI|mpi)_\w+", names)}
    return (
        sorted(library for library in libraries if not _RUNTIME.fullmatch(library)),
        {call for call in calls if not _USUAL_CALLS.fullmatch(call)},
    )
