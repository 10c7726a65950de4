"""Flux's `flux run`, which sends each task to its node by a task map."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..errors import InputError, NotPlaced
from ..messages import say
from ..placement_files.flux import task_map, task_map_text
from ..placement_files.host_list import host_list_text
from ..placement_files.hosts import line_of_each_rank
from ..program.mpi_names import is_mvapich2
from ..reasons import because
from .binding import helper_words
from .command import Option, Section
from .cray_mpich import own_rank_order
from .grammar import GetoptGrammar
from .helped import checked_for_mvapich2, pmi_map
from .launcher import (
    PROGRAM,
    Command,
    Launcher,
    MethodLimits,
    Objections,
    Placed,
    Plan,
    SurveyedJob,
)
from .offline import UNNAMED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.hosts.entries import HostEntry
    from ..mapping.placement import Placement
    from .survey import Survey

_OLDEST = (0, 61)  # has hostfile:, and comes after Cray MPICH learned to follow task maps
_LONGEST_MAP = 128 * 1024 - 64  # Linux's limit for one argument, less the option's name
_OPTIONS = {
    "ranks": "n= ntasks=",
    "nodes": "N= nodes=",
    "cores": "c= cores-per-task=",
    "per_host": "tasks-per-node=",
    "order": "taskmap=",
    "shell": "o= setopt=",
    "attribute": "S= setattr=",
    "export": "env=",
    "directory": "cwd=",
    "name": "job-name=",
    "time": "t= time-limit=",
    "unsupported": "dependency= begin-time= urgency= cc= bcc=",  # a survey could wait, or repeat
    "output": "output= error=",
    "label": "l label-io v verbose",
    "input": "input=",
    "effect": "flags= signal= wait-event= debug-emulate",
    "info": "h help dry dry-run list-plugins",
    "": "B= bank= q= queue= add-file= requires= require= env-remove= env-file= rlimit= quiet "
    "u unbuffered x exclusive g= gpus-per-task= cores= tasks-per-core= gpus-per-node=",
}
_SHELL_ROLES = {
    "taskmap": "fixed",
    "output": "output",
    "input": "input",
    "verbose": "label",
    "stage-in": "effect",
    "pty": "info",
}


class _OneProgram(GetoptGrammar):
    """A grammar in which `:` is an argument like any other."""

    def sections(self, words: Sequence[str]) -> list[Section]:
        if ":" not in words:
            return super().sections(words)
        end = words.index(":")
        [first] = super().sections(words[:end]) or [Section((), ())]
        return [replace(first, program=(*first.program, *words[end:]))]


class Flux(Launcher):
    """`flux run`. Each is a new job, which gets its nodes from the instance's scheduler."""

    name, title = "flux", "Flux"
    commands = ("flux",)
    subcommands = ("run",)
    marks_active = False  # it calls no launcher, but may start a shell or another instance
    daemons = ("flux",)
    grammar = _OneProgram(_OPTIONS, optional="")
    binds_cores = False
    keeps_counts = needs_job = True
    rank_variable = "FLUX_TASK_RANK"
    local_rank_variable = "FLUX_TASK_LOCAL_ID"
    size_variable = "FLUX_JOB_SIZE"
    per_host_flag = "--tasks-per-node"
    spreads_ranks = True

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.search(r"^libflux-core:\s*(\S+)", text, re.MULTILINE)
        return match[1] if match else None

    def parse(self, arguments: Sequence[str], environment: Mapping[str, str]) -> Command:
        command = super().parse(arguments, environment)
        [section] = command.sections
        options = tuple(map(_interpret, section.options))
        return replace(command, sections=(replace(section, options=options),))

    def command_rules(self, command: Command) -> Objections:
        yield from super().command_rules(command)
        version = tuple(map(int, re.findall(r"\d+", self.version)[:2]))
        if version and version < _OLDEST:
            yield because("unsupported-launcher", f"Flux {self.version} is older than 0.61")
        if "FLUX_URI" not in command.environment:
            yield because("no-allocation", advice="Use flux alloc or flux batch.")
        yield own_rank_order(command)
        if not (command.find("nodes") or _takes_all_cores(command)):
            problem = "Flux may spread this job differently in each launch"
            yield because("slots-would-change", problem, "Give -N.")

    def for_survey(self, command: Command) -> Command:
        # A job outlives its `flux run`, so one that hangs must end by itself.
        plain = super().for_survey(command).without("name", "time")
        return plain.with_options("--job-name=sharedmap", "--time-limit=60s")

    def before_prefix(self, command: Command) -> Command:
        """Name the job after the program. Flux would name it after the prefix."""
        [section] = command.sections
        if section.prefix or command.given("name"):
            return command
        return command.with_options(f"--job-name={os.path.basename(section.program[0])}")

    def can_repeat(self, command: Command, survey: Survey) -> bool:
        return len(survey.hosts) == len(_instance(command))

    def survey_rules(self, job: SurveyedJob) -> Objections:
        if job.rebinds:
            advice = "Use flux run -c with -o cpu-affinity=per-task."
            yield because("cannot-rebind", "Flux's task map cannot bind ranks to cores", advice)
        if job.command.number("nodes") not in (None, len(job.survey.hosts)):
            yield because("slots-would-change", "several of Flux's nodes have the same host name")

    def limits(self, job: SurveyedJob) -> MethodLimits:
        return MethodLimits(orders_hosts=False)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        # A file names hosts, so it is safe only for a job that gets all of the instance's.
        survey, command = job.survey, job.command.without("order")
        nodes = [survey.slots[slot].host for slot in slot_of_rank]
        needs_trial = not command.find("nodes")  # nodes with one host name would look like one node
        names = [entry.name for entry in _instance(command)]
        if is_mvapich2(command.libraries):
            # Flux drops a longer map. From a file it would build other blocks than those measured.
            checked_for_mvapich2(pmi_map(nodes))
        elif len(names) == len(survey.hosts) and not job.unshared_folder:
            path = job.shared_path("hosts")
            files = {path: "".join(f"{names[node]}\n" for node in nodes)}
            return Placed(command.with_options(f"--taskmap=hostfile:{path}"), files, needs_trial)
        if len(text := task_map(nodes)) > _LONGEST_MAP:
            job.shared_path("hosts")
            advice = "Run the job on all nodes of the allocation."
            raise NotPlaced("host-map-too-long", advice=advice)
        return Placed(command.with_options(f"--taskmap=manual:{text}"), needs_trial=needs_trial)

    def file_text(self, placement: Placement) -> str:
        return task_map_text(placement)

    def files_beside(self, placement: Placement, path: str) -> dict[str, str]:
        fits = len(task_map_text(placement)) <= _LONGEST_MAP
        return {} if fits else {f"{path}.hosts": host_list_text(placement)}

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        nodes = line_of_each_rank(plan.placement)
        scheme = f"manual:{task_map(nodes)}"
        for hosts in self.files_beside(plan.placement, path):
            if path == UNNAMED:
                say("this task map is too long for a command line. With -o, it goes into a file.")
            else:
                scheme = f"hostfile:{os.path.abspath(hosts)}"
        options = ["-N", str(max(nodes) + 1), "-n", str(len(nodes)), f"--taskmap={scheme}"]
        helper = helper_words(self.rank_variable, table, relay=False)
        return ["flux", "run", *options, "-o", "cpu-affinity=off", *helper, PROGRAM]


def _interpret(option: Option) -> Option:
    """Give an option the role that its value decides."""
    if option.role == "order" and option.value.partition(":")[0] not in ("block", "cyclic"):
        return replace(option, role="fixed")
    # A survey would wait for other jobs, or have a burst buffer's files copied.
    if option.role == "attribute" and re.match(r"(system\.)?(dependencies|dw)\b", option.value):
        return replace(option, role="unsupported")
    if option.role in ("shell", "attribute"):
        key = re.split("[.=]", option.value.rpartition("shell.options.")[2])[0]
        return replace(option, role=_SHELL_ROLES.get(key, ""))
    return option


def _instance(command: Command) -> list[HostEntry]:
    from ..machine.hosts.scheduler import allocation

    with contextlib.suppress(InputError):
        return allocation({"FLUX_URI": command.environment["FLUX_URI"]}) or []
    return []


def _takes_all_cores(command: Command) -> bool:
    wanted = (command.number("ranks") or 1) * (command.number("cores") or 1)
    return wanted == sum(entry.cpus or 0 for entry in _instance(command))
