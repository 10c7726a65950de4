"""The file of programs that `srun --multi-prog` takes."""

from __future__ import annotations

import os
import re
import shlex
from dataclasses import replace

from ..errors import NotPlaced
from ..program.inspect import Program
from .app_file import verbatim
from .command import Section
from .launcher import Command

_LARGEST_FILE, _LONGEST_LINE = 60_000, 16_382  # bytes that srun takes
# The ranks and the blanks after them, in a line that does not continue the one above.
_RANKS = re.compile(r"(?m)(?<!\\\n)^[ \t]*[0-9*][^ \t\n]*[ \t]+")


def program_file(section: Section) -> str:
    """Return the file's text, with continued lines joined."""
    if not os.path.isfile(path := section.program[0]):
        raise NotPlaced("unclear-command", f"{path} is not a regular file")
    return verbatim(path).replace("\\\n", "")


def prefixed_file(section: Section, prefix: str) -> str:
    """Return the file with `prefix` before each program, and every other byte as it was."""
    path = section.program[0]
    text = _RANKS.sub(lambda ranks: f"{ranks[0]}{prefix} ", verbatim(path))
    data = os.fsencode(text)
    if len(data) > _LARGEST_FILE or max(map(len, data.split(b"\n"))) >= _LONGEST_LINE:
        problem = f"{path} would be too long for srun with our helper before each program"
        raise NotPlaced("unclear-command", problem, "Shorten it with ranges of ranks and %t.")
    return data.decode(errors="surrogateescape")  # as `write_text` encodes it


def programs_run(command: Command) -> list[Program]:
    """The programs that the ranks run: those of the file if there is one, else the command's."""
    if not command.given("programs"):
        return list(command.programs)
    return [program for _, program in _lines(command)]


def line_of_each_rank(command: Command, ranks: int) -> list[int]:
    """Return each rank's index in `programs_run`. A line for * has the ranks that no other has."""
    lists = [listed for listed, _ in _lines(command)]
    found = [lists.index("*") if "*" in lists else 0] * ranks
    for index, listed in enumerate(lists):
        for first, last in re.findall(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", listed):
            for rank in range(int(first), min(int(last or first) + 1, ranks)):
                found[rank] = index
    return found


def _lines(command: Command) -> list[tuple[str, Program]]:
    section, outer = command.sections[0], command.programs[0]
    found = []
    for listed, text in re.findall(r"(?m)^[ \t]*([0-9*]\S*)[ \t]+(\S.*)", program_file(section)):
        try:
            words = shlex.split(text)
        except ValueError:
            words = text.split()
        found.append((listed, replace(outer, words=(*words, *section.program[1:]))))
    return found or [("*", outer)]
