"""The OpenFOAM case that a program solves: its traffic, and whether its ranks may move."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from itertools import islice, pairwise

from ..errors import InputError
from ..messages import detail, printable
from .files import SHELL, without_comments
from .inspect import Program

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..traffic.model import Traffic

# These move cells between ranks, or work on two cases: their traffic is not the mesh's.
_NOT_SOLVERS = re.compile(
    r"snappyHexMesh|foamy.*Mesh|cartesian.*Mesh|.*[rR]edistributePar|map.*Par"
)
_SHELL = re.compile(f"{SHELL.pattern}|openfoam[0-9]*")
_YES = ("yes", "true", "on", "y", "t", "1")


def case_traffic(program: Program, ranks: int | None) -> tuple[Traffic, str] | None:
    """The traffic of the program's case, and a note for the user. None if it has none that fits."""
    words = _words(program.words)
    if not (case := _case_folder(words, program.context.directory)):
        return None
    if "-world" in words or any(_NOT_SOLVERS.fullmatch(os.path.basename(w)) for w in words):
        return None

    from ..traffic.importers.openfoam import read_case

    notes: list[str] = []
    regions = _value(words, "-region", "-regions") or ""
    try:
        traffic = read_case(case, ranks, notes, re.findall(r'[^\s()"]+', regions))
    except Exception as error:  # the solver is the judge of its case
        detail(f"the OpenFOAM case cannot be used: {error}")
        return None
    if ranks not in (None, traffic.size):
        detail(f"the OpenFOAM case has {traffic.size:,} subdomains, not {ranks:,}.")
        return None
    for note in notes:
        detail(note)
    return traffic, f"using the decomposition of the OpenFOAM case {printable(case)}."


def ties_to_hosts(program: Program) -> str | None:
    """Why the ranks of the program's case must stay on their hosts, if they must."""
    scripts = (without_comments(text) for text in program.scripts.values())
    in_scripts = (_shell_words(text) for text in scripts if "-parallel" in text)
    for words in (_words(program.words), *([*own, *program.words] for own in in_scripts)):
        with contextlib.suppress(InputError):
            if (case := _case_folder(words, program.context.directory)) and (
                tie := _tie(words, case, program.inner_context.environment)
            ):
                return tie
    return None


def _shell_words(script: str) -> list[str]:
    lexer = shlex.shlex(script, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        return list(lexer)
    except ValueError:  # unbalanced quotes, as in a here-document
        return script.split()


def _words(program: Sequence[str]) -> list[str]:
    """The command's words, with those of a script behind `sh -c`."""
    for index, (flag, script) in enumerate(pairwise(program)):
        names = (os.path.basename(word) for word in islice(program, index))
        if re.fullmatch("-[a-z]*c", flag) and any(map(_SHELL.fullmatch, names)):
            return [*program[:index], *_shell_words(script)]
    return list(program)


def _case_folder(words: list[str], folder: str) -> str | None:
    """The case of a parallel solver, by `cd`, `env -C`, a container's `--pwd` and `-case`."""
    if "-parallel" not in words:
        return None
    split = [
        part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    steps = [value for flag, value in pairwise(split) if flag in ("cd", "-C", "--chdir", "--pwd")]
    for step in (*steps, _value(words, "-case") or ""):
        folder = os.path.join(folder, os.path.expanduser(os.path.expandvars(step)))
    return os.path.realpath(folder) if os.path.isdir(os.path.join(folder, "system")) else None


def _value(words: list[str], *flags: str) -> str | None:
    return next((value for flag, value in pairwise(words) if flag in flags), None)


def _tie(words: list[str], case: str, environment: Mapping[str, str]) -> str | None:
    from ..traffic.importers.foam_text import entry, settings

    chosen = _value(words, "-decomposeParDict") or "system/decomposeParDict"
    distributed = entry(settings(os.path.join(case, chosen)), "distributed")
    if distributed in _YES or "-roots" in words or "-hostRoots" in words:
        return "the OpenFOAM case is distributed: a rank's files may be on its host only"
    variables = {**environment, **dict(word.split("=", 1) for word in words if "=" in word)}
    handler = (
        _value(words, "-fileHandler")
        or variables.get("FOAM_FILEHANDLER")
        or entry(settings(os.path.join(case, "system/controlDict")), "fileHandler")
    )
    io_ranks = _value(words, "-ioRanks") or variables.get("FOAM_IORANKS")
    if (handler or "").startswith("host") or io_ranks == "host":
        return "OpenFOAM groups this case's files by host, which needs ranks in order"
    return None
