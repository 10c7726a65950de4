"""What every launcher has in common."""

from __future__ import annotations

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from ..errors import NotPlaced, SharedMapError
from ..files import read_text
from ..machine.options import MachineOptions
from ..placement_files.cpu_table import cpu_table
from ..placement_files.host_list import host_list_text
from .binding import RANK_HELPER, shares_cores
from .command import Arguments, Option, Section, whole_number
from .grammar import Grammar

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement
    from .request import DefaultOrder

PROGRAM = "./app"  # stands for the user's program in a printed command
_OFF = ("", "0", "false", "no", "off", "disable", "disabled")


@dataclass(frozen=True)
class Plan:
    placement: Placement
    hardware_threads: bool = False  # its logical cores are hardware threads


@dataclass(frozen=True)
class Command(Arguments):
    """A launcher with its arguments."""

    launcher: Launcher

    @property
    def argv(self) -> list[str]:
        words = [self.launcher.executable]
        for section in self.sections:
            words += [word for option in section.options for word in option.words]
            words += [*section.program, ":"]
        return words[:-1]

    def without(self, *roles: str) -> Command:
        """Drop the options and environment variables that have these roles."""
        environment = {
            name: value
            for name, value in self.environment.items()
            if self.launcher.variables.get(name) not in roles
        }
        return replace(self._keeping(lambda o: o.role not in roles), environment=environment)

    def with_program(self, words: Iterable[str]) -> Command:
        """Run `words` in place of every program, with its output neither redirected nor tagged."""
        program, plain = tuple(words), self.without("output")
        return replace(plain, sections=tuple(replace(s, program=program) for s in plain.sections))


class Target(ABC):
    """Something that takes a placement as a file."""

    name: str  # as for --launcher
    title: str  # as people write it
    binds_cores = True  # itself; otherwise rank_helper.py does, from a `cpu_table`
    keeps_counts = False  # it can reorder ranks, but not change how many a host gets

    def renumbers(self, ranks: int) -> bool:
        """Whether rank_helper.py gives out the ranks. Rank 0 must then stay, to get the input."""
        return False

    def table(self, placement: Placement) -> str:
        """What rank_helper.py needs, or nothing if it is not used."""
        if self.binds_cores:
            return ""
        return cpu_table(placement, renumber=self.renumbers(len(placement.pe)))

    def file_text(self, placement: Placement) -> str:
        """The file that the launcher reads. For most, line r names the host of rank r."""
        return host_list_text(placement)

    @abstractmethod
    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        """A whole command that applies the file at `path` to `PROGRAM`."""


class Launcher(Target):
    """A program that starts MPI jobs. Its methods build commands and start no job.

    The roles of options that all share: "ranks", "per_host", "hostfile", "hosts", "cores",
    "export", "app" (a file of further sections), "output" (redirects or tags it), "info" (starts
    no job), "fixed" (the user has decided the placement) and "unsupported".
    """

    grammar: Grammar
    variables: Mapping[str, str]  # the role of each environment variable that it heeds
    file_name = "hosts"
    rank_variable: str
    per_host_flag: str
    oversubscribe_flags: tuple[str, ...] = ()
    refusals: Container[int]  # its exit statuses when it cannot start a job

    def __init__(self, executable: str, version: str = "") -> None:
        self.executable = executable
        self.version = version

    @abstractmethod
    def request(self, command: Command, options: MachineOptions) -> DefaultOrder:
        """Work out where the command would put each rank, or raise `NotPlaced`."""

    @abstractmethod
    def apply(self, command: Command, plan: Plan, path: str, table: str) -> Command:
        """Alter a command to follow `plan`, whose `file_text` is at `path`."""

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        """Take the launcher's arguments apart. The lines of an app file become sections."""
        sections = self.grammar.sections(arguments) or [Section((), ())]
        if files := sections[0].having("app"):
            _check_rereadable(files[-1])
            sections = self._with_app_file(sections[0], files[-1].value)
        settings = filter(is_on, self._settings(environment))
        return Command(tuple(sections), environment, tuple(settings), self)

    def check(self, command: Command) -> None:
        """Raise `NotPlaced` if the user's options leave no room for a placement."""
        if option := command.find("fixed"):
            raise already_fixed(option)
        if option := command.find("unsupported"):
            raise NotPlaced(f"{option} cannot be combined with a placement")
        if not all(section.program for section in command.sections):
            raise NotPlaced("a part of the command names no program")
        if any(RANK_HELPER in section.program for section in command.sections):
            raise NotPlaced("the command is placed already")
        for option in command.given("hostfile", "machinefile"):
            _check_rereadable(option)
        first, *others = (s.having("hosts", "hostfile", "machinefile") for s in command.sections)
        if any(options and options != first for options in others):
            raise NotPlaced("the command gives each program its own hosts")

    def stated_ranks(self, command: Command) -> int | None:
        """The job's size, if the command states it."""
        if len(command.sections) == 1:
            return command.number("ranks")
        counts = [section.having("ranks") for section in command.sections]
        if not all(counts):
            raise NotPlaced("a program of the command has no rank count")
        return sum(whole_number(options[-1].value, options[-1]) for options in counts)

    def count_ranks(self, command: Command) -> int | None:
        """The job's size, where it can be known."""
        with contextlib.suppress(SharedMapError):
            if ranks := self.stated_ranks(command):
                return ranks
            return len(self.request(command, MachineOptions()).host_of_rank)
        return None

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        ranks = Option(("-n", str(len(plan.placement.pe))), "ranks")
        bare = Command((Section((ranks,), (PROGRAM,)),), {}, (), self)
        if shares_cores(plan.placement):
            bare = bare.with_options(*self.oversubscribe_flags)
        placed = self.apply(bare, plan, path, table)
        return with_variables(placed.environment, placed.argv)

    def _settings(self, environment: Mapping[str, str]) -> Iterator[Option]:
        """The options that are not on the command line, strongest first."""
        for name, role in self.variables.items():
            if name in environment:
                yield Option((f"{name}={environment[name]}",), role, (environment[name],))

    def _with_app_file(self, before: Section, path: str) -> list[Section]:
        lines = [line.partition("#")[0] for line in read_text(path).splitlines()]
        sections = [s for line in lines for s in self.grammar.sections(self._split(line))]
        if before.program or not sections:
            raise NotPlaced(f"{path} must hold all of the job's programs")
        kept = tuple(option for option in before.options if option.role != "app")
        return [replace(sections[0], options=kept + sections[0].options), *sections[1:]]

    def _split(self, line: str) -> list[str]:
        return line.split()  # quotes mean nothing in an app file


def is_on(setting: Option) -> bool:
    """Whether a setting asks for anything. One whose role is "switch" counts when it is off too."""
    return setting.role == "switch" or setting.value.lower() not in _OFF


def _check_rereadable(option: Option) -> None:
    if os.path.exists(option.value) and not os.path.isfile(option.value):
        raise NotPlaced(f"{option} is no plain file, and reading it could leave the launcher none")


def already_fixed(option: Option) -> NotPlaced:
    return NotPlaced(f"{option} already fixes the placement (without it, the job can be placed)")


def with_variables(variables: Mapping[str, str], argv: list[str]) -> list[str]:
    settings = [f"{name}={value}" for name, value in variables.items()]
    return ["env", *settings, *argv] if settings else argv
