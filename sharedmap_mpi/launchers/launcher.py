"""What every launcher has in common. Nothing in this folder starts a program.

Every command behind a shim loads the whole folder, so its modules import hostfile readers and
numpy only inside functions.
"""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from .. import settings
from ..errors import NotPlaced, refuse
from ..program.inspect import Program
from ..reasons import Reason, because
from .app_file import AppFileSyntax
from .binding import HELPER_PATHS
from .command import Arguments, Option, Section, whole_number
from .grammar import Grammar

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..machine.model import Machine
    from ..mapping.placement import Placement
    from .survey import Survey

PROGRAM = "./app"  # stands for the user's program in a printed command
Objections = Iterator[Reason | None]  # a launcher's own rules: the first reason counts
_NOT_IN_SURVEY = ("output", "label", "input", "effect", "container", "programs", "lookup")
_CONTAINER_OPTIONS = {"container", "container-image", "container-name", "environment"}  # of srun


@dataclass(frozen=True)
class Plan:
    """A placement for a launch that the user starts later."""

    placement: Placement
    hardware_threads: bool = False  # its logical cores are hardware threads


@dataclass(frozen=True)
class Command(Arguments):
    """A launcher with its arguments."""

    launcher: Launcher
    lead: tuple[str, ...] = ()  # the second word of a launcher like `flux run`
    programs: tuple[Program, ...] = ()  # the user's, one for each section

    @property
    def ranks(self) -> int | None:
        """The job's size, if the command states it."""
        counts = [section.having("ranks") for section in self.sections]
        if not all(counts):
            return self.number("ranks") if len(counts) == 1 else None
        return sum(whole_number(options[-1].value, options[-1]) for options in counts)

    @property
    def libraries(self) -> tuple[str, ...]:
        """The paths of the MPI libraries that the programs load."""
        return tuple(dict.fromkeys(path for program in self.programs for path in program.libraries))

    @property
    def may_spawn(self) -> bool:
        return any(program.may_spawn for program in self.programs)

    @property
    def label(self) -> str:
        """The programs with their arguments, as the history shows them."""
        return " : ".join(shlex.join(section.program) for section in self.sections)

    @property
    def argv(self) -> list[str]:
        words = [self.launcher.executable, *self.lead]
        for section in self.sections:
            words += [word for option in section.options for word in option.words]
            # A file of programs cannot stand behind a prefix, and has to hold that itself.
            words += [*(() if section.having("programs") else section.prefix), *section.program]
            words.append(":")
        return words[:-1]

    @property
    def has_several_programs(self) -> bool:
        return len(self.sections) > 1 or bool(self.given("programs"))

    @property
    def starts_in_container(self) -> bool:
        """True if the launcher itself enters a container, whose files we do not see."""
        names = {option.name for section in self.sections for option in section.options}
        is_set = any(option.role == "container" for option in self.settings)
        return is_set or "SLURM_CONTAINER" in self.environment or bool(names & _CONTAINER_OPTIONS)

    def without(self, *roles: str) -> Command:
        """Drop the options and environment variables that have these roles."""
        environment = {
            name: value
            for name, value in self.environment.items()
            if self.launcher.variables.get(name) not in roles
        }
        return replace(self._keeping(lambda o: o.role not in roles), environment=environment)

    def with_prefix(self, words: Iterable[str]) -> Command:
        """Start every program through `words`, which come after any earlier prefix."""
        prefix, ready = tuple(words), self.launcher.before_prefix(self)
        sections = tuple(replace(s, prefix=s.prefix + prefix) for s in ready.sections)
        return replace(ready, sections=sections)

    def with_ranks_per_host(self, count: int) -> Command:
        if not (flag := self.launcher.per_host_flag):
            raise NotPlaced("bad-setting", f"{self.launcher.title} takes no --ranks-per-host")
        return self.with_options(flag, str(count), role="per_host")

    def with_program(self, words: Iterable[str]) -> Command:
        """Run `words` in place of every program, with no effect but their plain output."""
        program, plain = tuple(words), self.launcher.for_survey(self)
        return replace(plain, sections=tuple(replace(s, program=program) for s in plain.sections))


@dataclass(frozen=True)
class SurveyedJob:
    """A command, and all that is known once it has been surveyed. PE `i` is slot `i`."""

    command: Command
    survey: Survey
    build_machine: Callable[[], Machine]  # which loads numpy, and a kept placement can do without
    folder: str  # for files that last as long as the job
    rebinds: bool = False  # the user has asked us for other CPUs: the machine has those

    @cached_property
    def machine(self) -> Machine:
        return self.build_machine()

    def path(self, name: str) -> str:
        """The path for a file that only the launcher reads."""
        return os.path.join(self.folder, name)

    @property
    def unshared_folder(self) -> Reason | None:
        """The reason to give if a host cannot read the files in `folder`."""
        host = next((host for host in self.survey.hosts if not host.sees_folder), None)
        parent = os.path.dirname(self.folder)
        return host and because("no-shared-folder", f"{host.name} does not see {parent}")

    def shared_path(self, name: str) -> str:
        """The path for a file that every host reads."""
        refuse(self.unshared_folder)
        return self.path(name)

    def cpus_of(self, slot: int) -> tuple[int, ...]:
        """The OS CPUs that the rank in a slot is to have."""
        return (
            self.machine.locate(slot)[1].os_cpus if self.rebinds else self.survey.slots[slot].cpus
        )

    def host_of(self, slot: int) -> str:
        return self.survey.hosts[self.survey.slots[slot].host].name


@dataclass(frozen=True)
class MethodLimits:
    """Which placements a method can bring about."""

    renumbers: bool = False  # processes stay put, so the job's input goes to the first slot
    orders_hosts: bool = True  # otherwise a host's i-th lowest rank takes its i-th slot
    mixes_programs: bool = True  # otherwise a rank stays among the slots of its own program
    keeps_rank0: bool = False  # on its host


@dataclass(frozen=True)
class Placed:
    """A command that follows a placement, and the files that it needs."""

    command: Command
    files: Mapping[str, str] = field(default_factory=dict)
    needs_trial: bool = False  # it may give other slots: survey it before it is trusted
    mark: str = ""  # a file that exists once the program has started anywhere
    refusal: int | None = None  # an exit status that only the launcher's refusal gives


class Method:
    """A way to give each rank of a surveyed job the slot of our choice."""

    def survey_rules(self, job: SurveyedJob) -> Objections:
        """Yield the reasons why no placement of this job is safe."""
        yield None

    def limits(self, job: SurveyedJob) -> MethodLimits:
        return MethodLimits()

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        raise NotPlaced("unsupported-launcher")

    def probe_library(self, job: SurveyedJob) -> str:
        """The library to ask for a process's rank, where no variable tells the placed one."""
        return ""


class LibraryMethod(Method):
    """A method that the program's MPI library offers. It wins over that of any launcher."""

    name: str
    title: str

    @classmethod
    def fits(cls, command: Command, named: bool) -> bool:
        """True if the job uses this library, or the user has `named` it. May raise `NotPlaced`."""
        raise NotImplementedError


class Target:
    """Something that takes a placement as a file, which `sharedmap rankfile` writes."""

    name: str  # as for --launcher; a class that sets it is in the registry
    title: str  # as people write it
    needs_job = False  # its command works only inside an allocation of the hosts
    binds_cores = True  # itself; otherwise the rank helper does
    keeps_counts = False  # it can reorder ranks, but not change how many a host gets
    takes_logins = False  # its files pass on a host's user, port and interface
    renumbers = False  # the rank helper gives out the ranks, so rank 0 must stay to get the input

    def table(self, placement: Placement) -> str:
        """What the rank helper needs, or nothing if it is not used."""
        from ..placement_files.cpu_table import cpu_table

        return "" if self.binds_cores else cpu_table(placement, renumber=self.renumbers)

    def file_text(self, placement: Placement) -> str:
        """The file that the launcher reads. For most, line r names the host of rank r."""
        from ..placement_files.host_list import host_list_text

        return host_list_text(placement)

    def files_beside(self, placement: Placement, path: str) -> dict[str, str]:
        """Any other files that the command needs."""
        return {}

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        """A whole command that applies the file at `path` to `PROGRAM`."""
        raise NotPlaced(
            "unsupported-launcher", f"{self.title} has no placement file that sharedmap can write"
        )


class Launcher(Target, Method):
    """A program that starts MPI jobs, with all that we know of it.

    Its grammar gives each option a role. These mean the same under every launcher:

    - "ranks", "per_host", "hostfile", "hosts", "export", "app" (a file of further sections),
      "programs" (the program is a file that lists the programs), "directory" (where it starts);
    - "info" (starts no job), "fixed" (the user has chosen the placement), "unsupported";
    - left out of a survey: "output" (writes files), "label" (marks lines by rank), "input",
      "effect" (prologs and the like), "container", "lookup" (finds or copies the program).
    """

    commands: tuple[str, ...]  # its names, the likeliest first
    subcommands: tuple[str, ...] = ()  # of which one must follow, if there are any
    asks_version = True  # otherwise its name alone tells what it is
    unplaced = ""  # why its jobs always run as they are
    has_method = True  # otherwise only a `LibraryMethod` places its jobs
    no_method = ""  # why, if none fits
    marks_active = True  # it calls other launchers, and their shims must step aside
    daemons: tuple[str, ...] = ()  # programs that it starts through other launchers
    grammar = Grammar({})
    app_file = AppFileSyntax(comment=r"^#.*", unclear="#")
    variables: Mapping[str, str] = {}  # the role of each environment variable that it heeds
    rank_variable = local_rank_variable = size_variable = host_variable = universe_variable = ""
    reported: tuple[str, ...] = ()  # other variables whose values in a rank the survey is to tell
    per_host_flag = ""
    spreads_ranks = False  # evenly, where others fill host after host; only estimates go by this
    hangs_after_short_jobs = False  # often, when the ranks exit at once, as those of a survey do
    refusals: Container[int] = (1,)  # its exit statuses when it cannot start a job

    def __init__(self, executable: str, version: str = "") -> None:
        self.executable = executable
        self.version = version

    @classmethod
    def has_command(cls, name: str) -> bool:
        """True for one of its commands, also with a packager's suffix as in `mpirun.openmpi`."""
        common = re.match(r"(mpirun|mpiexec)[._-]", name)
        return name in cls.commands or (common is not None and common[1] in cls.commands)

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        """The version, if `text` is this launcher's answer to --version."""
        return None

    @classmethod
    def depends_on_argv0(cls, path: str) -> bool:
        """Whether the file is this launcher, and acts otherwise when called by its full path."""
        return False

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        """Take the launcher's arguments apart. The lines of an app file become sections."""
        if self.unplaced:
            raise NotPlaced("unsupported-launcher", self.unplaced)
        lead = tuple(arguments[:1] if self.subcommands else ())
        if self.subcommands and not set(lead) & set(self.subcommands):
            raise NotPlaced("no-job")
        sections = self.grammar.sections(arguments[len(lead) :]) or [Section((), ())]
        if files := sections[0].having("app"):
            refuse(_consumed_by_reading(files[-1]))
            sections = self._with_app_file(sections[0], files[-1].value)
        ambient = tuple(filter(is_on, self._settings(environment)))
        command = Command(tuple(sections), environment, ambient, self, lead)
        return replace(command, programs=command.inspect())

    def command_rules(self, command: Command) -> Objections:
        """Yield the reasons why the command leaves no room for a placement, or for a survey."""
        if option := command.find("fixed"):
            yield already_fixed(option)
        if option := command.find("unsupported"):
            yield because("unsupported-option", f"{option} cannot be combined with a placement")
        if not all(section.program for section in command.sections):
            yield because("unclear-command", "a part of the command names no program")
        if any(word in HELPER_PATHS for section in command.sections for word in section.program):
            yield because("already-placed", "the command is placed already", "No action is needed.")
        yield from map(_consumed_by_reading, command.given("hostfile"))

    def named_hosts(self, command: Command) -> list[HostEntry]:
        """Each mention of a host in the command and its files."""
        from ..machine.hosts.hostfile import parse_host_list, read_host_lines

        entries: list[HostEntry] = []
        for option in command.in_force("hostfile", "hosts"):
            if option.role == "hosts":
                entries += parse_host_list(option.value)
            else:
                entries += read_host_lines(option.value)
        return entries

    def allocation(self, command: Command) -> list[HostEntry]:
        """The scheduler's hosts that the command may use. Empty outside a job."""
        from ..machine.hosts.scheduler import allocation

        return allocation(command.environment) or []

    def for_survey(self, command: Command) -> Command:
        """The command without all that must not happen twice."""
        return command.without(*_NOT_IN_SURVEY)

    def before_prefix(self, command: Command) -> Command:
        """Make up for what the launcher will no longer see once a prefix hides the program."""
        return command

    def own_file(self, command: Command) -> str:
        """The rankfile or the host list by which the user has placed the job, if there is one."""
        return ""

    def counts_threads(self, command: Command) -> bool:
        """Whether the numbers in a rankfile are of hardware threads."""
        return False

    def can_repeat(self, command: Command, survey: Survey) -> bool:
        """Whether the same command gets the same slots again, within one allocation."""
        return True

    def _settings(self, environment: Mapping[str, str]) -> Iterator[Option]:
        """The options that are not on the command line, strongest first."""
        for name, role in self.variables.items():
            if name in environment:
                yield Option((f"{name}={environment[name]}",), role, (environment[name],))

    def _with_app_file(self, before: Section, path: str) -> list[Section]:
        sections = [s for line in self.app_file.lines_of(path) for s in self.grammar.sections(line)]
        if before.program or not sections:
            raise NotPlaced("unclear-command", f"{path} must hold all of the job's programs")
        kept = tuple(option for option in before.options if option.role != "app")
        self.app_file.check_options(path, [o for s in sections for o in s.options], kept)
        return [replace(sections[0], options=kept + sections[0].options), *sections[1:]]


def is_on(setting: Option) -> bool:
    """Whether a setting asks for anything. Only for a switch does 0 mean off: CPU 0 is a list."""
    if setting.role in ("bind", "cpus", "input"):
        return bool(setting.value)
    return settings.is_on(setting.value) and not setting.value.lower().startswith("disable")


def with_counts(command: Command, survey: Survey, flag: str) -> Command:
    """State how many ranks each program has, which the options that we take out may have said."""
    counts = [0] * len(command.sections)
    for slot in survey.slots:
        counts[slot.program] += 1
    sections = []
    for section, count in zip(command.sections, counts, strict=True):
        if [option.value for option in section.having("ranks")] != [str(count)]:
            others = (option for option in section.options if option.role != "ranks")
            stated = Option((flag, str(count)), "ranks", (str(count),))
            section = replace(section, options=(stated, *others))
        sections.append(section)
    return replace(command, sections=tuple(sections))


def programs_have_own_hosts(command: Command) -> bool:
    first, *others = (section.having("hosts", "hostfile") for section in command.sections)
    return any(options and options != first for options in others)


def _consumed_by_reading(option: Option) -> Reason | None:
    path = option.value
    is_input = os.path.normpath(path).startswith(("/dev/stdin", "/dev/fd/", "/proc/self/fd/"))
    if is_input or (os.path.exists(path) and not os.path.isfile(path)):
        problem = f"{option} is not a regular file, so reading it would consume it"
        return because("unclear-command", problem, "Write it to a file.")
    return None


def already_fixed(option: Option) -> Reason:
    return because("already-placed", f"{option} already fixes the placement")


def with_variables(variables: Mapping[str, str], argv: list[str]) -> list[str]:
    settings = [f"{name}={value}" for name, value in variables.items()]
    return ["env", *settings, *argv] if settings else argv
