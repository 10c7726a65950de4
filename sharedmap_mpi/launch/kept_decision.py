"""Keeping a job's decision for a week, so that a like run loads no numpy and maps nothing.

A job that gained nothing is not even surveyed: if the decision no longer holds, only a gain is
lost. A placement could do harm. So it is used only for the same words, variables and slots,
and never for recorded traffic, whose ranks may need other amounts of memory from run to run.
"""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path

from ..launchers.launcher import SurveyedJob
from ..launchers.multi_prog import programs_run
from ..profile.folders import DECISIONS
from ..profile.history import PastRun
from ..program.rank_use import may_bind_by_world_rank
from ..reasons import Reason, because
from . import standard_input
from .kept_files import kept_path, load_kept, save_kept
from .request import RUN, Request
from .slot_conditions import content_of, digest, heeded_variables
from .traffic_source import TrafficSource

# Every other field of a request counts, so that a new option cannot be forgotten here.
_NO_BEARING = ("argv", "environment", "launcher", "as_typed", "typed", "strict", "began", "plugin")
# Variables that differ between two jobs on the same slots.
_PER_JOB = re.compile(
    r"^(SLURM|PBS|LSB|JOB).*(ID$|TIME|PORT|JOB_?(NAME|DIR|COOKIE|INDEX|FILE|RES)|ARRAY|SUBMIT|_O_)"
)


@dataclass(frozen=True)
class KeptDecision:
    """What happened to an earlier run, and what it was told."""

    lines: list[str]  # for the job's log
    entry: PastRun  # for the history
    slot_of_rank: list[int]  # empty if it was not placed
    launch: str  # its `launch_digest`

    @property
    def reason(self) -> Reason:
        return because(self.entry.reason, self.entry.why)


def decision_path(request: Request, source: TrafficSource) -> Path | None:
    """The file for this job's decision. None if the job has to be decided afresh."""
    wants_machine = request.report or request.rebinds or request.site_ranks_per_host
    if request.mode != RUN or wants_machine or request.is_tuning:
        return None
    if request.is_watched or (traffic := _traffic_stamp(request, source)) is None:
        return None
    command = request.command
    if any(map(may_bind_by_world_rank, programs_run(command))):  # what it picks may have changed
        return None
    sections = command.with_program([]).sections
    options = [[(o.name, o.values) for o in section.options] for section in sections]
    variables = [item for item in heeded_variables(command) if not _PER_JOB.match(item[0])]
    slots: list[object] = [
        command.launcher.executable,
        command.launcher.version,
        options,
        variables,
    ]
    slots += [
        [o.values for o in command.settings],
        os.uname().nodename,
        *sorted(os.sched_getaffinity(0)),
    ]
    asked = [getattr(request, f.name) for f in fields(request) if f.name not in _NO_BEARING]
    programs = [[program.words[0], *program.scripts.values()] for program in command.programs]
    text = json.dumps([traffic, programs, standard_input.may_have_input(), _plain([slots, asked])])
    if command.environment.get("SLURM_JOB_NUM_NODES") == "1":  # then any host of its kind will do
        text = re.sub(r'"SLURM_TOPOLOGY_ADDR", "[^"]*"', "", text)
        for name in (os.uname().nodename, command.environment.get("SLURM_JOB_NODELIST")):
            text = text.replace(f'"{name}"', '""')
    return kept_path(DECISIONS, text)


def launch_digest(job: SurveyedJob) -> str:
    """A hash of all words and variables of a job, and of all that its survey has found."""
    from ..machine.facts import memory_in, read_descriptions

    command, survey = job.command, job.survey
    variables = sorted(item for item in command.environment.items() if not _PER_JOB.match(item[0]))
    named = _plain([option.values for section in command.sections for option in section.options])
    # A description names the step's cgroup, which is never the same twice.
    hosts = [host._replace(description="") for host in survey.hosts]
    words = {host.name: host.description for host in survey.hosts}
    layouts, addresses = read_descriptions(words)
    insides = [(layout.cores, layout.partial, layout.devices) for layout in layouts.values()]
    memory = list(map(memory_in, words.values()))
    found = [hosts, survey.slots, survey.pmi, survey.universe, insides, addresses, memory]
    return digest([command.argv, named, variables, found])


def load_decision(path: Path) -> KeptDecision | None:
    stored = load_kept(path)
    return KeptDecision(**{**stored, "entry": PastRun(**stored["entry"])}) if stored else None


def save_decision(path: Path, kept: KeptDecision) -> None:
    save_kept(path, {**vars(kept), "entry": vars(kept.entry)})


def _traffic_stamp(request: Request, source: TrafficSource) -> list[object] | None:
    """What changes when the traffic does, or None if only reading it would tell."""
    stamp: list[object] = []
    if (lookup := source.lookup) or not request.traffic.is_given:
        if not (lookup and lookup.fits and lookup.shape and source.identity):
            return None
        stamp += [lookup.shape, source.identity.build]  # a new build is recorded, as a check
    traffic, needs = request.traffic, request.needs
    files = traffic.matrix, traffic.partition, needs.load, needs.memory
    paths = [str(path) for path in files if path is not None]
    if not all(path != "-" and os.path.isfile(path) for path in paths):
        return None
    return stamp + [os.stat(path).st_mtime_ns for path in paths]  # one may name other files


def _plain(value: object) -> object:
    """Return the value as JSON can hold it, with the content in place of each file's name."""
    if is_dataclass(value):
        return _plain([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, str | os.PathLike):
        return content_of(os.fspath(value)) or os.fspath(value)
    return repr(value)
