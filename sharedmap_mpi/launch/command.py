"""A user's launcher command as a value that can be inspected and altered. Nothing here runs it."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from ..errors import SharedMapError
from ..limits import MAX_RANKS

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from .launcher import Launcher


class NotPlaced(SharedMapError):
    """The job can run, but not with a placement of ours. The message says why, in one line."""


@dataclass(frozen=True)
class Option:
    """One option as the user typed it. `role` is its meaning to us, and empty if it has none."""

    words: tuple[str, ...]
    role: str = ""
    values: tuple[str, ...] = ()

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

    def having(self, *roles: str) -> list[Option]:
        return [option for option in self.options if option.role in roles]


@dataclass(frozen=True)
class Command:
    """A launcher, its arguments and its whole environment.

    `settings` are the options that arrive through the environment and configuration files.
    """

    launcher: Launcher
    sections: tuple[Section, ...]
    environment: Mapping[str, str]
    settings: tuple[Option, ...] = ()

    @property
    def argv(self) -> list[str]:
        words = [self.launcher.executable]
        for section in self.sections:
            words += [word for option in section.options for word in option.words]
            words += [*section.program, ":"]
        return words[:-1]

    @property
    def exports(self) -> dict[str, str]:
        """The variables that options such as `-x` and `-genv` set for the ranks."""
        pairs = ("=".join(option.values).partition("=") for option in self.given("export"))
        return {name: value for name, equals, value in pairs if equals}

    def given(self, *roles: str) -> list[Option]:
        """The options on the command line that have one of these roles."""
        return [option for section in self.sections for option in section.having(*roles)]

    def find(self, *roles: str) -> Option | None:
        """The option in force: the last on the command line, else the first setting."""
        settings = (option for option in self.settings if option.role in roles)
        return next(reversed(self.given(*roles)), None) or next(settings, None)

    def value(self, role: str) -> str:
        option = self.find(role)
        return option.value if option else ""

    def number(self, role: str) -> int | None:
        option = self.find(role)
        return whole_number(option.value, option) if option else None

    def without(self, *roles: str) -> Command:
        """Drop the options and environment variables that have these roles."""
        environment = {
            name: value
            for name, value in self.environment.items()
            if self.launcher.variables.get(name) not in roles
        }
        return replace(self._keeping(lambda o: o.role not in roles), environment=environment)

    def without_export(self, name: str) -> Command:
        return self._keeping(lambda o: o.role != "export" or o.values[0].partition("=")[0] != name)

    def with_options(self, *words: str) -> Command:
        """Put options for the whole job in front of the user's."""
        first, *others = self.sections
        first = replace(first, options=(Option(words), *first.options))
        return replace(self, sections=(first, *others))

    def with_prefix(self, words: Iterable[str]) -> Command:
        """Start every program through `words`, as through `env` or `time`."""
        prefix = tuple(words)
        sections = tuple(replace(s, program=prefix + s.program) for s in self.sections)
        return replace(self, sections=sections)

    def with_program(self, words: Iterable[str]) -> Command:
        """Run `words` in place of every program, with its output neither redirected nor tagged."""
        program, plain = tuple(words), self.without("output")
        return replace(plain, sections=tuple(replace(s, program=program) for s in plain.sections))

    def with_environment(self, variables: Mapping[str, str]) -> Command:
        return replace(self, environment={**self.environment, **variables})

    def _keeping(self, wanted: Callable[[Option], bool]) -> Command:
        kept = (replace(s, options=tuple(filter(wanted, s.options))) for s in self.sections)
        return replace(self, sections=tuple(kept))


def whole_number(text: str, option: Option) -> int:
    """Read a count. What else the launcher may make of the text is for the launcher to say."""
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 0 < int(text) <= MAX_RANKS):
        raise NotPlaced(f"{option} does not give a whole number from 1")
    return int(text)
