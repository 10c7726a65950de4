"""A user's launcher command as a value that can be inspected and altered. Nothing here runs it."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ..errors import NotPlaced
from ..limits import MAX_RANKS

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from typing_extensions import Self

_DIRECTORY = {"wd", "wdir", "gwdir", "chdir", "D"}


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
        pairs = ("=".join(option.values).partition("=") for option in self.given("export"))
        return {name: value for name, equals, value in pairs if equals}

    def directory_of(self, section: Section) -> str:
        """Where a section's program starts, relative to our own working directory."""
        options = (*self.sections[0].options, *section.options)
        return next((o.value for o in reversed(options) if o.name in _DIRECTORY), "")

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


def whole_number(text: str, option: Option) -> int:
    """Read a count. What else the launcher may make of the text is for the launcher to say."""
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 0 < int(text) <= MAX_RANKS):
        raise NotPlaced(f"{option} does not give a whole number from 1")
    return int(text)
