"""Open MPI 4 and 5, which take a rankfile of logical cores."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace

from ..errors import InputError, NotPlaced
from ..files import read_text
from ..machine.hosts.names import short_name
from ..placement_files.hosts import host_of_each_rank
from ..reasons import because
from . import openmpi_options
from .app_file import AppFileSyntax
from .command import Option, Section
from .launcher import (
    PROGRAM,
    Command,
    Launcher,
    MethodLimits,
    Objections,
    Placed,
    Plan,
    SurveyedJob,
    already_fixed,
    is_on,
    programs_have_own_hosts,
    with_counts,
)
from .slots import shares_cores

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..machine.node.layout import Layout
    from ..mapping.placement import Placement

_FILES_VARIABLE = "OMPI_MCA_mca_base_param_files"
_REPLACED = ("map", "per_host", "bind", "binds", "cpus", "threads", "no_oversubscribe")
_OF_ONE_PROGRAM = ("ranks", "hosts", "hostfile", "export", "directory", "search")
_BY_FILE = re.compile(r"(rankfile|rank_file|seq)\b", re.IGNORECASE)


class OpenMpi(Launcher):
    commands: tuple[str, ...] = ("mpirun", "mpiexec", "mpirun.openmpi", "orterun")
    daemons = ("orted", "prted")
    rank_variable = "OMPI_COMM_WORLD_RANK"
    local_rank_variable = "OMPI_COMM_WORLD_LOCAL_RANK"
    size_variable = "OMPI_COMM_WORLD_SIZE"
    host_variable = "PMIX_HOSTNAME"
    universe_variable = "OMPI_UNIVERSE_SIZE"
    per_host_flag = "-N"
    takes_logins = True
    majors: Container[int]
    parameters: Mapping[str, str]  # the role of each MCA parameter
    parameter_files: tuple[str, ...]  # strongest first; {prefix} is where it is installed
    full_names: tuple[str, ...]  # the option that keeps the domain in host names

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.search(r"\((?:Open MPI|OpenRTE)\) ((\d+)\S*)", text)
        return match[1] if match and int(match[2]) in cls.majors else None

    @classmethod
    def depends_on_argv0(cls, path: str) -> bool:
        # A full path stands for --prefix, which puts its folders first on the ranks' PATH.
        folder, name = os.path.split(os.path.realpath(path))
        beside = os.path.exists(os.path.join(folder, "ompi_info"))
        return name in ("orterun", "prterun", "prte") or (name in ("mpirun", "mpiexec") and beside)

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        command = super().parse(arguments, environment)
        sections = tuple(
            replace(section, options=tuple(map(self._interpret, section.options)))
            for section in command.sections
        )
        command = replace(command, sections=sections)
        return replace(command, settings=(*command.settings, *self._from_files(command)))

    def command_rules(self, command: Command) -> Objections:
        yield from super().command_rules(command)
        yield from (already_fixed(o) for o in command.in_force("map") if _BY_FILE.match(o.value))
        if option := next((o for o in self._from_files(command) if o.role == "output"), None):
            yield because("unsupported-option", f"{option} would keep the output of a survey")

    def named_hosts(self, command: Command) -> list[HostEntry]:
        from ..machine.hosts.hostfile import parse_host_list

        files = [path for option in command.given("hostfile") for path in option.value.split(",")]
        items = [item for option in command.given("hosts") for item in option.value.split(",")]
        entries = [entry for path in files for entry in _hostfile_lines(path)]
        if not files and (default := command.value("default_hostfile")):
            with contextlib.suppress(InputError):  # the one that is installed holds only comments
                entries = _hostfile_lines(default)
        names = (re.sub(r":(\*|auto)$", "", item) for item in items if item[:1] not in "+!^")
        return entries or [entry for name in names for entry in parse_host_list(name)]

    def own_file(self, command: Command) -> str:
        by_file = re.match(r"rank_?file:(?:.*:)?file=([^:]+)", command.value("map"), re.IGNORECASE)
        return by_file[1] if by_file else command.value("fixed")

    def counts_threads(self, command: Command) -> bool:
        return bool(command.find("threads")) or "hwtcpus" in _mapping_words(command)

    def limits(self, job: SurveyedJob) -> MethodLimits:
        return MethodLimits(mixes_programs=not programs_have_own_hosts(job.command))

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        from ..placement_files.rankfile_lines import rankfile_lines

        command, survey, path = job.command, job.survey, job.path("rankfile")
        kinds = {(survey.layouts[s.host], job.cpus_of(i)) for i, s in enumerate(survey.slots)}
        threads = self.counts_threads(command) or any(_splits_core(*kind) for kind in kinds)
        unbound = all(layout and layout.os_cpus == set(cpus) for layout, cpus in kinds)

        def cores_of(slot: int) -> tuple[int, ...]:
            layout, cpus = survey.layouts[survey.slots[slot].host], job.cpus_of(slot)
            if layout is None or not cpus:
                return job.machine.locate(slot)[1].logical_cores
            return _logical_numbers(layout, cpus, threads)

        text = rankfile_lines((job.host_of(slot), cores_of(slot)) for slot in slot_of_rank)
        plain = with_counts(command.without(*_REPLACED), survey, "-n")
        placed = plain.with_options(*self._rankfile_options(command, path, threads, unbound))
        # Open MPI may count cores otherwise than we do, or heed a file that we cannot edit.
        doubtful = (
            any(layout is None or layout.partial for layout in survey.layouts)
            or any(host.is_guess for host in survey.hosts)
            or any(option.role in _REPLACED for option in self._from_files(command))
            or programs_have_own_hosts(command)
            or command.find("cpus") is not None
        )
        return Placed(placed, {path: text}, needs_trial=doubtful)

    def file_text(self, placement: Placement) -> str:
        from ..placement_files.rankfile import rankfile_text

        return rankfile_text(placement)

    def files_beside(self, placement: Placement, path: str) -> dict[str, str]:
        """A hostfile with the hosts' users and ports, for which a rankfile has no room."""
        counts = Counter(host_of_each_rank(placement))
        hosts = [host for host in placement.machine.hosts if host.name in counts]
        if not any(host.user or host.extras for host in hosts):
            return {}
        lines = (" ".join([h.login, f"slots={counts[h.name]}", *h.extras]) for h in hosts)
        return {f"{path}.hosts": "".join(f"{line}\n" for line in lines)}

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        counts = Counter(host_of_each_rank(plan.placement))
        beside = self.files_beside(plan.placement, path)
        hosts = ["--hostfile", *beside] if beside else self._host_options(counts)
        if len(set(map(short_name, counts))) < len(counts):
            hosts += self.full_names
        options = self._printed_options(path, plan.hardware_threads, shares_cores(plan.placement))
        return [self.executable, *hosts, *options, "-n", str(counts.total()), PROGRAM]

    def _rankfile_options(
        self, command: Command, path: str, threads: bool, unbound: bool
    ) -> list[str]:
        raise NotImplementedError

    def _printed_options(self, path: str, threads: bool, overlap: bool) -> list[str]:
        raise NotImplementedError

    def _host_options(self, counts: Mapping[str, int]) -> list[str]:
        return []

    def _interpret(self, option: Option) -> Option:
        """Give `--mca NAME VALUE` the role of its parameter."""
        if option.role != "parameter":
            return option
        meant = replace(option, role=self.parameters.get(option.values[0], ""))
        return meant if is_on(meant) else option

    def _from_files(self, command: Command) -> Iterator[Option]:
        environment = command.environment
        named = [name for o in command.given("parameter_file") for name in o.value.split(",")]
        named += filter(None, re.split("[,:]", environment.get(_FILES_VARIABLE, "")))
        installed = os.path.dirname(os.path.dirname(os.path.realpath(self.executable)))
        prefix = environment.get("OPAL_PREFIX") or installed
        for path in (*named, *(name.format(prefix=prefix) for name in self.parameter_files)):
            with contextlib.suppress(InputError):
                yield from filter(is_on, self._read_parameters(path))

    def _read_parameters(self, path: str) -> Iterator[Option]:
        if not os.path.isfile(file := os.path.expanduser(path)):
            return
        for line in reversed(read_text(file).splitlines()):
            words = line.partition("#")[0].replace("=", " ", 1).split()
            name, *value = [word for word in words if not word.endswith("-mca")] or [""]
            if name in self.parameters:
                label = f"{path}:{name}={''.join(value)}"
                yield Option((label,), self.parameters[name], ("".join(value),))


def _variables(prefix: str, parameters: Mapping[str, str]) -> dict[str, str]:
    return {prefix + name: role for name, role in parameters.items()}


class OpenMpi4(OpenMpi):
    name, title = "openmpi4", "Open MPI 4"
    majors = range(5)
    grammar = openmpi_options.GRAMMAR_4
    # Only spaces part its words, a colon is an argument, and // starts a comment.
    app_file = AppFileSyntax(
        comment=r"#.*", unclear=r"[\t\r]|//|(?<!\S):(?!\S)", roles=_OF_ONE_PROGRAM
    )
    parameters = openmpi_options.PARAMETERS_4
    variables = _variables("OMPI_MCA_", parameters)
    parameter_files = (
        "~/.openmpi/mca-params.conf",
        "{prefix}/etc/openmpi-mca-params.conf",
        "{prefix}/../etc/openmpi/openmpi-mca-params.conf",
    )
    full_names = ("--mca", "orte_keep_fqdn_hostnames", "1")

    def survey_rules(self, job: SurveyedJob) -> Objections:
        # Version 4 applies the rankfile to spawned ranks too, and finds their slots taken.
        has_room = job.survey.universe > len(job.survey.slots) or _oversubscribes(job.command)
        if has_room and job.command.may_spawn:
            problem = "the program may call MPI_Comm_spawn, which fails under a rankfile"
            yield because("may-spawn", problem)

    def _rankfile_options(
        self, command: Command, path: str, threads: bool, unbound: bool
    ) -> list[str]:
        lost = _oversubscribes(command) and not command.find("oversubscribe")
        # A file's settings cannot be taken out, only overruled.
        names = {
            o.words[0].rpartition("=")[0].rpartition(":")[2] for o in self._from_files(command)
        }
        policies = [name for name in sorted(names) if name.endswith("_policy")]
        overruled = [word for name in policies for word in ("--mca", name, "")]
        return [*self._printed_options(path, threads, lost), *overruled]

    def _printed_options(self, path: str, threads: bool, overlap: bool) -> list[str]:
        switches = ["--use-hwthread-cpus"] * threads + ["--oversubscribe"] * overlap
        return ["--rankfile", path, *switches]

    def _with_app_file(self, before: Section, path: str) -> list[Section]:
        # Beside --app, version 4 passes over the options that belong to one program.
        ignored = before.having(*_OF_ONE_PROGRAM)
        kept = tuple(option for option in before.options if option not in ignored)
        return super()._with_app_file(replace(before, options=kept), path)


class OpenMpi5(OpenMpi):
    name, title = "openmpi5", "Open MPI 5"
    majors = range(5, 1000)
    grammar = openmpi_options.GRAMMAR_5
    hangs_after_short_jobs = True
    app_file = AppFileSyntax(
        comment=r"^#.*", unclear=r"[\t\r#]", needs_last_newline=True, roles=_OF_ONE_PROGRAM
    )
    parameters = openmpi_options.PARAMETERS_5
    variables = _variables("PRTE_MCA_", parameters)
    parameter_files = (
        "~/.prte/mca-params.conf",
        "{prefix}/etc/prte-mca-params.conf",
        "{prefix}/../etc/prte/prte-mca-params.conf",
    )
    full_names = ("--prtemca", "prte_keep_fqdn_hostnames", "1")
    refusals = (1, 213)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        placed = super().place(job, slot_of_rank)
        return replace(placed, command=placed.command.without("oversubscribe"))

    def _rankfile_options(
        self, command: Command, path: str, threads: bool, unbound: bool
    ) -> list[str]:
        # Slots overlap wherever ranks are bound to more than their share, as to a processor.
        options = self._printed_options(path, threads, overlap=True)
        # It refuses `--bind-to none` if the path holds "pe", which it takes for the PE directive.
        no_binding = ["--prtemca", "hwloc_default_binding_policy", "none"]
        return [*options[:2], *no_binding] if unbound else options

    def _printed_options(self, path: str, threads: bool, overlap: bool) -> list[str]:
        if ":" in path:
            raise InputError("Open MPI 5 cannot open a path with ':'. Choose another.", path)
        mapping, unit = f"rankfile:file={path}", "core"
        if threads:
            mapping, unit = f"{mapping}:hwtcpus", "hwthread"
        if overlap:
            mapping, unit = f"{mapping}:oversubscribe", f"{unit}:overload-allowed"
        return ["--map-by", mapping, "--bind-to", unit]

    def _host_options(self, counts: Mapping[str, int]) -> list[str]:
        return ["--host", ",".join(f"{host}:{count}" for host, count in counts.items())]


def _hostfile_lines(path: str) -> list[HostEntry]:
    from ..machine.hosts.hostfile import read_host_lines

    by_position = re.search(r"(?m)^\s*\+", read_text(path))
    return [] if by_position else read_host_lines(path)


def _mapping_words(command: Command) -> str:
    return " ".join(option.value for option in command.in_force("map")).lower()


def _oversubscribes(command: Command) -> bool:
    return bool(command.find("oversubscribe") or re.search(r"\boversub", _mapping_words(command)))


def _splits_core(layout: Layout | None, cpus: tuple[int, ...]) -> bool:
    chosen = set(cpus)
    cores = (set(core.os_cpus) for core in layout.cores) if layout else ()
    return any(core & chosen and core - chosen for core in cores)


@functools.lru_cache(4096)
def _logical_numbers(layout: Layout, cpus: tuple[int, ...], threads: bool) -> tuple[int, ...]:
    """The cores or hardware threads that hold these CPUs, as hwloc counts them."""
    cores, chosen = [core.os_cpus for core in layout.cores], set(cpus)
    units = [(cpu,) for core in cores for cpu in core] if threads else cores
    if not (numbers := tuple(i for i, unit in enumerate(units) if not chosen.isdisjoint(unit))):
        raise NotPlaced("slots-would-change", "a rank is bound to CPUs that its host does not list")
    return numbers
