"""Slurm's srun, which takes an arbitrary distribution from a file with a line per rank."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import signal
from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError, NotPlaced
from ..machine.hosts import ranges
from ..messages import say
from ..placement_files.host_list import slurm_host_lines
from ..placement_files.hosts import host_of_each_rank
from ..program.inspect import Program
from ..program.mpi_names import is_open_mpi
from ..reasons import because
from . import slurm_options
from .binding import helper_words
from .command import Option, Section
from .helped import (
    changes_cpus,
    host_map,
    mask,
    obstacle_to_helper,
    with_helper,
)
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
    with_counts,
)
from .multi_prog import prefixed_file, program_file
from .slots import shares_cores

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..mapping.placement import Placement
    from .survey import Survey

_LONGEST_VARIABLE = 128 * 1024 - 64  # Linux's limit, less the variable's name
_ENV = "/usr/bin/env"
_BUSY = 199  # what srun is told to exit with if it cannot have the surveyed nodes
_BUSY_SECONDS = 2


class Srun(Launcher):
    """Slurm sends each rank to its host, and gives out CPUs and GPUs there in turn, as before."""

    name, title = "slurm", "Slurm"
    commands = ("srun",)
    asks_version = False  # asking it can mean asking the network
    marks_active = False  # it calls no launcher, but may start a shell
    grammar = slurm_options.GRAMMAR
    variables = slurm_options.VARIABLES
    binds_cores = False
    needs_job = True  # under a block topology, Slurm refuses to allocate for an arbitrary order
    rank_variable = "SLURM_PROCID"
    local_rank_variable = "SLURM_LOCALID"
    size_variable = "SLURM_STEP_NUM_TASKS"
    host_variable = "SLURMD_NODENAME"
    reported = ("SLURM_CPUS_PER_TASK",)
    per_host_flag = "--ntasks-per-node"
    spreads_ranks = True
    refusals = (1, 2, 137)

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.match(r"slurm\S* (\S+)", text)
        return match[1] if match else None

    def command_rules(self, command: Command) -> Objections:
        yield from super().command_rules(command)
        if (order := command.find("order")) and re.match("arb|hostf", order.value):
            yield already_fixed(order)
        if "SLURM_JOB_ID" not in command.environment:
            yield because("no-allocation")
        for option in (*command.given("output"), *command.settings):
            if option.role == "output" and re.search(r"%\d*[sJ]", option.value):
                problem = f"a survey would change the step's number in {option}"
                yield because("unsupported-option", problem, "Take %s and %J out of the name.")

    def named_hosts(self, command: Command) -> list[HostEntry]:
        return []  # the nodes tell their own names

    def allocation(self, command: Command) -> list[HostEntry]:
        """In a heterogeneous job, part i of a step runs in component i unless it names others."""
        from ..machine.hosts.scheduler import allocation

        components: list[int] = []
        for index, section in enumerate(command.sections):
            named = section.having("component")
            components += ranges.parse_numbers(named[-1].value.strip("[]")) if named else [index]
        return allocation(command.environment, components) or []

    def for_survey(self, command: Command) -> Command:
        if command.given("programs") and not command.given("ranks"):
            command = _with_listed_ranks(command)
        return super().for_survey(command).without("name").with_options("--job-name=sharedmap")

    def before_prefix(self, command: Command) -> Command:
        """Keep the step's name, and find the program as srun would."""
        if command.sections[0].prefix or command.given("programs"):
            return command
        parts = zip(command.sections, command.programs, strict=True)
        sections = tuple(_ready_for_prefix(command, *part) for part in parts)
        return replace(command, sections=sections)

    def own_file(self, command: Command) -> str:
        listed = command.value("hosts")
        is_order = "/" in listed and command.value("order").startswith("arb")
        return listed if is_order else command.value("fixed")

    def can_repeat(self, command: Command, survey: Survey) -> bool:
        return not (_chooses_nodes(command, survey) and _takes_a_part(command, survey))

    def survey_rules(self, job: SurveyedJob) -> Objections:
        command, survey = job.command, job.survey
        if survey.pmi == "socket" and is_open_mpi(command.libraries):
            problem = "under --mpi=pmi2, Open MPI would lose its shared memory"
            yield because("slots-would-change", problem, "Use mpirun or --mpi=pmix.")
        if (overlap := command.find("overlap")) and _chooses_nodes(command, survey):
            problem = f"with {overlap}, Slurm chooses the nodes by their load at the time"
            yield because("slots-would-change", problem, "Name the nodes with --nodelist.")
        counts_gpus = any("gpu" in str(option).lower() for option in command.in_force("cores"))
        if _needs_whole_nodes(command, survey) and (counts_gpus or _may_have_siblings(command)):
            problem = (
                f"Slurm would give a placed step other cores than {command.find('order')} does"
            )
            yield because("slots-would-change", problem, "Leave that option out if you can.")
        if survey.pmi == "socket" or job.rebinds or _competes(command, survey):
            yield obstacle_to_helper(job)
        if _competes(command, survey):
            yield job.unshared_folder  # only the helper's mark tells a refusal from a failure

    def limits(self, job: SurveyedJob) -> MethodLimits:
        command = job.command
        # Memory is bound before the helper runs, and would stay with the old CPUs.
        orders_hosts = not obstacle_to_helper(job) and not command.find("memory")
        return MethodLimits(orders_hosts=orders_hosts, mixes_programs=len(command.sections) == 1)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        _check_host_map(job, slot_of_rank)
        command, survey = job.command, job.survey
        placed = _on_hosts(job, slot_of_rank)
        whole, shares = _needs_whole_nodes(command, survey), _takes_a_part(command, survey)
        if whole:  # Slurm would pass over it beside -c
            widened = placed.command.without("cores").with_options("--whole")
            placed = replace(placed, command=widened)
        if must_not_wait := _competes(command, survey):
            placed = _without_waiting(placed)
        helps, binds = not obstacle_to_helper(job), changes_cpus(job, slot_of_rank)
        if _orders_cpus(command) and not survey.estimated:
            if helps and not (whole or _ties_to_cpus(job)):
                binds = True
            else:
                placed = _with_masks(placed, job, needs_trial=shares)
        relay = survey.pmi == "socket" or survey.estimated
        needs_help = binds or relay or must_not_wait or not _env_finds_programs(command)
        if not (helps and needs_help):
            can_restore = not needs_help and not command.find("container", "lookup")
            return _with_variables_restored(placed, job) if can_restore else placed
        placed = _with_variables_restored(placed, job)
        check = "step" if shares and not (whole or job.rebinds) else ""
        return _in_program_file(
            with_helper(placed, job, slot_of_rank, relay=relay, check=check), job
        )

    def file_text(self, placement: Placement) -> str:
        return slurm_host_lines(host_of_each_rank(placement))

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        if "SLURM_HET_SIZE" in os.environ:
            say(
                "warning: In a heterogeneous job, this srun reaches only the first component. "
                "For a step across components, put sharedmap-mpirun before your own srun."
            )
        options = [f"--ntasks={len(plan.placement.pe)}", *_arbitrary(path), "--cpu-bind=none"]
        options += ["--overcommit"] * shares_cores(plan.placement)
        helper = helper_words(self.rank_variable, table, relay=True)
        return [self.executable, *options, *helper, PROGRAM]


def _arbitrary(path: str) -> tuple[str, str]:
    return f"--nodelist={os.path.join('.', path)}", "--distribution=arbitrary"  # a slash: a file


def _on_hosts(job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
    """Give each part of the step a file with the hosts of its ranks."""
    command, survey = job.command, job.survey
    plain = command.without("nodes", "hosts", "excluded", "order")
    if command.value("per_host") != str(max(map(len, survey.slots_of_host))):
        plain = plain.without("per_host")  # srun passes over it, but not beside a host file
    plain = with_counts(plain, survey, "--ntasks")
    lines: list[list[str]] = [[] for _ in plain.sections]
    for slot in slot_of_rank:
        lines[survey.slots[slot].program].append(job.host_of(slot))
    files = {job.path(f"hosts{i or ''}"): slurm_host_lines(hosts) for i, hosts in enumerate(lines)}
    sections = tuple(
        replace(section, options=(Option(_arbitrary(path)), *section.options))
        for section, path in zip(plain.sections, files, strict=True)
    )
    heterogeneous = len(sections) > 1 or bool(command.given("component"))
    heterogeneous |= "SLURM_HET_SIZE" in command.environment
    return Placed(replace(plain, sections=sections), files, needs_trial=heterogeneous)


def _with_masks(placed: Placed, job: SurveyedJob, needs_trial: bool) -> Placed:
    """Have Slurm bind the surveyed CPUs, so that the GPUs and memory near them come along."""
    survey = job.survey
    lists = {tuple(survey.slots[slot].cpus for slot in slots) for slots in survey.slots_of_host}
    longest = max(lists, key=len)
    if len(placed.command.sections) > 1 or any(own != longest[: len(own)] for own in lists):
        return replace(placed, needs_trial=True)  # Slurm takes one list for all nodes
    command = placed.command.without("bind", "hint")  # these two exclude each other
    hint = job.command.value("hint")
    if hint in ("nomultithread", "compute_bound") and not command.find("threads"):
        command = command.with_options("--threads-per-core=1")
    masks = ",".join(f"0x{mask(cpus)}" for cpus in longest)
    command = command.with_options(f"--cpu-bind=mask_cpu:{masks}")
    return replace(placed, command=command, needs_trial=needs_trial or bool(hint))


def _without_waiting(placed: Placed) -> Placed:
    """Make the step fail if other steps hold its nodes. The bare one would go elsewhere."""
    codes = dict.fromkeys(("SLURM_EXIT_ERROR", "SLURM_EXIT_IMMEDIATE"), str(_BUSY))
    command = placed.command.without("immediate").with_options(f"--immediate={_BUSY_SECONDS}")
    return replace(placed, command=command.with_environment(codes), refusal=_BUSY)


def _with_variables_restored(placed: Placed, job: SurveyedJob) -> Placed:
    """Undo our variables in the tasks, lest an srun that they start obeys them."""
    bare = job.command
    changed = {*bare.environment.items()} ^ {*placed.command.environment.items()}
    names = {name for name, _ in changed if not name.startswith("SLURM_CPU_BIND")}
    names.update(["SLURM_DISTRIBUTION", *job.survey.variables])
    # Not the bare command's: Intel MPI would work out from that which ranks share a host.
    before = {**bare.environment, **job.survey.variables, "SLURM_DISTRIBUTION": "*"}
    unset = [word for name in sorted(names) if not before.get(name) for word in ("-u", name)]
    values = [f"{name}={before[name]}" for name in sorted(names) if before.get(name)]
    return replace(placed, command=placed.command.with_prefix([_ENV, *unset, *values]))


def _env_finds_programs(command: Command) -> bool:
    """True if env can start each program. Unlike srun, it skips the working directory."""
    found = ("=" not in p.words[0] and p.context.on_path(p.words[0]) for p in command.programs)
    return all(found) and not command.given("programs")


def _with_listed_ranks(command: Command) -> Command:
    """State the step's size, which srun would take from the file of programs."""
    lists = " ".join(re.findall(r"(?m)^[ \t]*([0-9*]\S*)", program_file(command.sections[0])))
    if "*" not in lists and (ranks := re.findall("[0-9]{1,9}", lists)):
        return command.with_options(f"--ntasks={max(map(int, ranks)) + 1}")
    if "SLURM_NTASKS" not in command.environment and not command.find("per_host"):
        problem = "the size of a --multi-prog step with a line for * is not known"
        raise NotPlaced("unclear-command", problem, "Give -n.")
    return command


def _in_program_file(placed: Placed, job: SurveyedJob) -> Placed:
    """Under --multi-prog, the helper goes in front of each program in a copy of the file."""
    if not placed.command.given("programs"):
        return placed
    [section], path = placed.command.sections, job.path("multi-prog")
    prefix = shlex.join(section.prefix)
    if re.search(r"[%\\]|'\"'", prefix):
        raise NotPlaced("no-shared-folder", f"--multi-prog cannot take the path {job.folder}")
    text = prefixed_file(section, prefix)
    sections = (replace(section, program=(path, *section.program[1:])),)
    command = replace(placed.command, sections=sections)
    return replace(placed, command=command, files={**placed.files, path: text})


def _ready_for_prefix(command: Command, section: Section, program: Program) -> Section:
    """Name the step after the program, as srun would. --job-name also renames the job within."""
    first, *arguments = section.program
    if command.find("export") and "/" not in first:  # the tasks may have no PATH
        section = replace(section, program=(program.path or first, *arguments))
    patterns = [o.value for o in (*section.options, *command.settings) if o.role == "output"]
    if command.given("name") or any("%x" in pattern for pattern in patterns):
        return section
    job_name = command.environment.get("SLURM_JOB_NAME")
    restore = (_ENV, f"SLURM_JOB_NAME={job_name}") if job_name else ()
    name = Option((f"--job-name={os.path.basename(first)}",), "name")
    return replace(section, options=(name, *section.options), prefix=restore)


def _check_host_map(job: SurveyedJob, slot_of_rank: Sequence[int]) -> None:
    """Refuse a map of ranks to hosts that is too long for the variable in which tasks get it."""
    if job.survey.pmi != "pmix":
        return
    length = len(host_map(job, slot_of_rank))
    if length > _LONGEST_VARIABLE:
        raise NotPlaced(
            "host-map-too-long",
            f"Slurm's PMIx plugin takes a map of ranks to hosts of {_LONGEST_VARIABLE:,} "
            f"characters, not {length:,}",
            "The MPI library's own launcher has no such limit.",
        )


def _allocation(command: Command) -> list[HostEntry]:
    with contextlib.suppress(InputError):
        return command.launcher.allocation(command)
    return []


def _chooses_nodes(command: Command, survey: Survey) -> bool:
    """Whether the step's nodes may depend on what other steps hold."""
    hosts = {host.name for host in survey.hosts}
    with contextlib.suppress(InputError):
        named, excluded = (
            {name for option in command.given(role) for name in ranges.expand(option.value)}
            for role in ("hosts", "excluded")
        )
        offered = {entry.name for entry in _allocation(command)} - excluded
        return not (named >= hosts or offered == hosts)
    return True


def _takes_a_part(command: Command, survey: Survey) -> bool:
    """Whether the step holds only the cores that it needs, and the job has more."""
    if not command.find("exact", "cores", "threads") or command.find("whole") or survey.estimated:
        return False
    granted = {entry.name: entry.cpus for entry in _allocation(command)}
    for index, (host, layout) in enumerate(zip(survey.hosts, survey.layouts, strict=True)):
        cpus = survey.cpus_of_host(index)
        cores = [core.os_cpus for core in layout.cores] if layout else [(cpu,) for cpu in cpus]
        held = sum(len(core) for core in cores if not cpus.isdisjoint(core))
        if held < (granted.get(host.name) or held + 1):
            return True
    return False


def _inner_order(command: Command) -> str:
    """How the distribution deals out a node's CPUs. An arbitrary one cannot say that."""
    nodes, _, inner = command.value("order").partition(",")[0].partition(":")
    return "block" if nodes.startswith("plane") else inner.strip("*:")


def _orders_cpus(command: Command) -> bool:
    return bool(_inner_order(command))


def _needs_whole_nodes(command: Command, survey: Survey) -> bool:
    """True if an arbitrary distribution, which picks cores cyclically, would pick others."""
    in_blocks = _inner_order(command).startswith(("block", "fcyclic"))
    return in_blocks and _takes_a_part(command, survey)


def _may_have_siblings(command: Command) -> bool:
    """True if other steps may run beside this one. After &, a shell has SIGINT ignored."""
    in_background = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    return in_background or command.find("exact", "overlap") is not None


def _competes(command: Command, survey: Survey) -> bool:
    """Whether other steps may take what the survey has found."""
    shares_nodes = _may_have_siblings(command) and _takes_a_part(command, survey)
    return shares_nodes or _chooses_nodes(command, survey)


def _ties_to_cpus(job: SurveyedJob) -> bool:
    """Whether Slurm may choose a task's GPUs or memory by the CPUs that it gives to it."""
    return any(slot.gpus for slot in job.survey.slots) or job.command.find("memory") is not None
