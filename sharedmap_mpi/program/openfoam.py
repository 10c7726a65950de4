"""Traffic that is on disk before a program has ever run. Loads numpy only if there is some."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence
from itertools import pairwise

from ..errors import NotPlaced
from ..messages import detail, printable, say

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from ..traffic.model import Traffic

# These move cells between ranks, or work on two cases: their traffic is not the mesh's.
_NOT_SOLVERS = re.compile(
    r"snappyHexMesh|foamy.*Mesh|cartesian.*Mesh|.*[rR]edistributePar|map.*Par"
)
_SHELL = re.compile(r"(ba|da|k|z|t?c)?sh|openfoam[0-9]*")
_YES = ("yes", "true", "on", "y", "t", "1")


def traffic_on_disk(program: Sequence[str], folder: str, ranks: int | None) -> Traffic | None:
    """The traffic of the OpenFOAM case that `program`, started in `folder`, solves.

    None if there is none, or if it cannot be read or does not fit. Raises only `NotPlaced`: for
    a case whose ranks must stay on their hosts, whatever their traffic.
    """
    if not any("-parallel" in word for word in program):
        return None
    try:
        return _case_traffic(_words(program), folder, ranks)
    except NotPlaced:
        raise
    except Exception as error:  # the solver is the judge of its case
        detail(f"the OpenFOAM case is of no use: {error}")
        return None


def _case_traffic(words: list[str], folder: str, ranks: int | None) -> Traffic | None:
    case = _case_folder(words, folder)
    if "-parallel" not in words or not os.path.isdir(os.path.join(case, "system")):
        return None
    _refuse_ties_to_hosts(words, case)
    if "-world" in words or any(_NOT_SOLVERS.fullmatch(os.path.basename(w)) for w in words):
        return None

    from ..traffic.importers.openfoam import read_case

    notes: list[str] = []
    regions = _value(words, "-region", "-regions") or ""
    traffic = read_case(case, ranks, notes, re.findall(r'[^\s()"]+', regions))
    if ranks not in (None, traffic.size):
        detail(f"the OpenFOAM case has {traffic.size:,} subdomains, not {ranks:,}.")
        return None
    say(f"using the decomposition of the OpenFOAM case {printable(case)}.")
    for note in notes:
        detail(note)
    return traffic


def _words(program: Sequence[str]) -> list[str]:
    """The command's words, with those of a script behind `sh -c`."""
    for index, (flag, script) in enumerate(pairwise(program)):
        shell = any(_SHELL.fullmatch(os.path.basename(word)) for word in program[:index])
        if shell and re.fullmatch("-[a-z]*c", flag):
            lexer = shlex.shlex(script, posix=True, punctuation_chars=True)
            lexer.whitespace_split = True
            return [*program[:index], *lexer]
    return list(program)


def _case_folder(words: list[str], folder: str) -> str:
    """Follow `cd`, `env -C` and a container's `--pwd` in front of the solver, then its `-case`."""
    split = [
        part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])
    ]
    steps = [value for flag, value in pairwise(split) if flag in ("cd", "-C", "--chdir", "--pwd")]
    for step in (*steps, _value(words, "-case") or ""):
        folder = os.path.join(folder, os.path.expanduser(os.path.expandvars(step)))
    return os.path.realpath(folder)


def _value(words: list[str], *flags: str) -> str | None:
    return next((value for flag, value in pairwise(words) if flag in flags), None)


def _refuse_ties_to_hosts(words: list[str], case: str) -> None:
    from ..traffic.importers.foam_text import entry, settings

    chosen = _value(words, "-decomposeParDict") or "system/decomposeParDict"
    distributed = entry(settings(os.path.join(case, chosen)), "distributed")
    if distributed in _YES or "-roots" in words or "-hostRoots" in words:
        raise NotPlaced("the OpenFOAM case is distributed: a rank's files may be on its host only")
    variables = {**os.environ, **dict(word.split("=", 1) for word in words if "=" in word)}
    handler = (
        _value(words, "-fileHandler")
        or variables.get("FOAM_FILEHANDLER")
        or entry(settings(os.path.join(case, "system/controlDict")), "fileHandler")
    )
    io_ranks = _value(words, "-ioRanks") or variables.get("FOAM_IORANKS")
    if (handler or "").startswith("host") or io_ranks == "host":
        raise NotPlaced("OpenFOAM groups this case's files by host, which needs ranks in order")
