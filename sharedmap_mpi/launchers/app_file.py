"""A launcher's file of programs (`--app`, `-configfile`), which we turn into a command line.

Launchers and their versions split such a line in unlike ways, and a wrong guess would change the
job's arguments. So a line that could be read in two ways leaves the job as it is.
"""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterable
from dataclasses import dataclass

from ..errors import NotPlaced
from ..limits import MAX_TEXT_BYTES
from ..messages import printable
from .command import Option

_LONGEST_LINE = 1000  # bytes; Open MPI 5 breaks a line at 1,023
_CONTROL_OR_MARK = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]|\r(?=.)"
_NAMES = {"\t": "a tab", "\r": "a Windows line end", "\ufeff": "a byte-order mark"}


@dataclass(frozen=True)
class AppFileSyntax:
    """What one launcher's file may hold. The strings are patterns for the parts of a line."""

    comment: str
    unclear: str  # what this launcher does not read as it would on its command line
    word: str = r"(\S+)"
    needs_last_newline: bool = False  # or else the launcher drops the last character
    roles: Container[str] | None = None  # of the options that act as on a command line, if not all

    def lines_of(self, path: str) -> list[list[str]]:
        """The words of each line, byte for byte."""
        lines, found = verbatim(path).split("\n"), []
        if self.needs_last_newline and lines[-1]:
            problem = f"{printable(path)} does not end in a newline, so its last word is unclear"
            raise NotPlaced("unclear-command", problem, "Add one.")
        for number, whole in enumerate(lines, 1):
            line = re.sub(self.comment, "", whole)
            where = f"{printable(path)}, line {number}"
            if len(os.fsencode(whole)) > _LONGEST_LINE:
                problem = f"{where} is longer than {_LONGEST_LINE:,} bytes"
                raise NotPlaced("unclear-command", problem, "Start that program from a script.")
            if odd := re.search(f"{_CONTROL_OR_MARK}|{self.unclear}", line, re.ASCII):
                name = _NAMES.get(odd[0][-1]) or ascii(odd[0])
                problem = f"{where} has {name}, which launchers read in unlike ways"
                advice = "Remove it, or give the programs on the command line."
                raise NotPlaced("unclear-command", problem, advice)
            found.append([word[word.lastindex or 0] for word in re.finditer(self.word, line, re.A)])
        return found

    def check_options(self, path: str, inside: Iterable[Option], beside: Iterable[Option]) -> None:
        """Refuse an option of the file that would have another effect on the command line."""
        given = {_subject(option) for option in beside if option.role != "export"}
        for option in inside:
            if self.roles is not None and option.role not in self.roles:
                problem = f"the launcher may ignore {option} in {printable(path)}"
                raise NotPlaced("unclear-command", problem, "Move it to the command line.")
            if _subject(option) in given:
                problem = f"{option} in {printable(path)} is also set on the command line"
                raise NotPlaced("unclear-command", problem, "Keep one of the two.")


def _subject(option: Option) -> str:
    return "hosts" if option.role == "hostfile" else option.role or option.name


def verbatim(path: str) -> str:
    """A file's text as a launcher sees it: not decoded, unpacked or tidied."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        problem = f"cannot read {printable(path)}: {error.strerror}"
        raise NotPlaced("unclear-command", problem, "Check the name.") from None
    if len(data) > MAX_TEXT_BYTES or b"\0" in data:
        problem = f"{printable(path)} is not a short text in UTF-8"
        raise NotPlaced("unclear-command", problem, "Check the name and the encoding.")
    return os.fsdecode(data)
