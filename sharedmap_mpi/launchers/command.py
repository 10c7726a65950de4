"""A user's launcher command as a value that can be inspected and altered. Nothing here runs it."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from ..errors import NotPlaced
from ..limits import MAX_RANKS
from ..program.files import RankContext
from ..program.inspect import Program

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from typing_extensions import Self


@dataclass(frozen=True)
class Option:
    """One option as the user typed it. `role` is its meaning to us, and empty if it has none."""

    words: tuple[str, ...]
    role: str = ""
    values: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.words[0].lstrip("-").partition("=")[0]

    @property
    def value(self) -> str:
        return self.values[-1] if self.values else ""

    def __str__(self) -> str:
        return shlex.join(self.words)


@dataclass(frozen=True)
class Section:
    """One program of a job, with the options before it. An MPMD job has several."""

    options: tuple[Option, ...]
    program: tuple[str, ...]
    prefix: tuple[str, ...] = ()  # our own words, through which the program is started

    def having(self, *roles: str) -> list[Option]:
        return [option for option in self.options if option.role in roles]


@dataclass(frozen=True)
class Arguments:
    """A launcher's arguments and its whole environment.

    `settings` are the options that arrive through the environment and configuration files.
    """

    sections: tuple[Section, ...]
    environment: Mapping[str, str]
    settings: tuple[Option, ...]

    @property
    def exports(self) -> dict[str, str]:
        """The variables that options such as `-x` and `-genv` set for the ranks."""
        return _exports(self.given("export"))

    def inspect(self) -> tuple[Program, ...]:
        """Each section's program, with the folder, variables and PATH that the options give it."""
        programs = []
        for section in self.sections:
            options = (*self.sections[0].options, *section.options)
            strongest_first = (*reversed(options), *self.settings)
            directory = next((o.value for o in strongest_first if o.role == "directory"), "")
            environment = {**self.environment, **_exports(o for o in options if o.role == "export")}
            if folders := [o.value for o in options if o.name in ("path", "gpath")]:
                environment["PATH"] = ":".join([*folders, environment.get("PATH", os.defpath)])
            programs.append(Program(section.program, RankContext(directory, environment)))
        return tuple(programs)

    def given(self, *roles: str) -> list[Option]:
        """The options on the command line that have one of these roles."""
        return [option for section in self.sections for option in section.having(*roles)]

    def find(self, *roles: str) -> Option | None:
        """The option in force: the last on the command line, else the first setting."""
        settings = (option for option in self.settings if option.role in roles)
        return next(reversed(self.given(*roles)), None) or next(settings, None)

    def in_force(self, *roles: str) -> list[Option]:
        """For options that add up: all on the command line, else the first setting."""
        return self.given(*roles) or [o for o in self.settings if o.role in roles][:1]

    def value(self, role: str) -> str:
        option = self.find(role)
        return option.value if option else ""

    def number(self, role: str) -> int | None:
        option = self.find(role)
        return whole_number(option.value, option) if option else None

    def with_options(self, *words: str, role: str = "") -> Self:
        """Put options for the whole job in front of the user's. With a `role`, they are one."""
        first, *others = self.sections
        first = replace(first, options=(Option(words, role, words[1:]), *first.options))
        return replace(self, sections=(first, *others))

    def with_environment(self, variables: Mapping[str, str]) -> Self:
        return replace(self, environment={**self.environment, **variables})

    def _keeping(self, wanted: Callable[[Option], bool]) -> Self:
        kept = (replace(s, options=tuple(filter(wanted, s.options))) for s in self.sections)
        return replace(self, sections=tuple(kept))


def _exports(options: Iterable[Option]) -> dict[str, str]:
    found = {}
    for option in options:
        text = "=".join(option.values)
        # srun's --export takes a list, as in ALL,A=1,B=2.
        for item in re.split(r",(?=\w+=)", text) if option.name == "export" else [text]:
            name, equals, value = item.partition("=")
            found.update({name: value} if equals else {})
    return found


def whole_number(text: str, option: Option) -> int:
    """Read a count. What else the launcher may make of the text is for the launcher to say."""
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 0 < int(text) <= MAX_RANKS):
        raise NotPlaced("unclear-command", f"{option} does not give a whole number from 1")
    return int(text)
