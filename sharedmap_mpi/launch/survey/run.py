"""Asking the launcher: run the user's own command with a probe, and see what each process gets."""

from __future__ import annotations

import contextlib
import os
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ... import processes
from ...errors import InputError, NotPlaced, SharedMapError
from ...files import write_text
from ...launchers.launcher import Command
from ...launchers.survey import Survey
from ...machine.hosts.entries import HostEntry
from ...machine.hosts.names import is_this_host, match_names
from ...messages import counted, detail, printable, timed
from ...profile.folders import cache_folder, remove_older
from ..slot_conditions import content_of, digest, heeded_variables
from .allowance import count_survey
from .script import is_whole, read_survey, with_probe

_TIMEOUT = 30  # seconds, and one more for each thousand ranks
_VERSION = 1  # of a kept survey; it is part of the file's name
_KEPT_SECONDS = 2 * 86400
_ALLOCATIONS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID", "FLUX_URI")


@dataclass(frozen=True)
class ProbeOutput:
    """What the launcher printed and returned when it ran the probe."""

    output: str
    errors: str
    status: int
    seconds: float

    def survey(self) -> Survey:
        try:
            return read_survey(self.output, self.status == 0)
        except NotPlaced as gap:
            detail(f"the survey's launcher said: {printable(self.errors.strip()) or 'nothing'}")
            raise NotPlaced("survey-failed", f"the survey failed: {gap}, {self.outcome}") from None

    @property
    def outcome(self) -> str:
        if self.status == processes.TIMED_OUT:
            return f"and it was ended after {self.seconds:.0f} s"
        return f"and the launcher exited with {self.status}"


def launch_probe(
    command: Command,
    folder: str,
    seconds: float | None = None,
    *,
    library: str = "",
    meanwhile: Callable[[], object] | None = None,
    ask_hwloc: bool = False,
) -> ProbeOutput:
    probe, began = with_probe(command, folder, library, ask_hwloc), time.monotonic()
    detail(f"surveying {shlex.join(command.with_program(['PROBE']).argv)}")
    with timed("the survey"):
        timeout = seconds or _TIMEOUT + (command.ranks or 10_000) / 1000
        hangs = command.launcher.hangs_after_short_jobs
        done = processes.gather(probe.argv, probe.environment, timeout, is_whole, meanwhile, hangs)
    return ProbeOutput(done.stdout, done.stderr, done.returncode, time.monotonic() - began)


def survey_of(
    command: Command,
    folder: str,
    seconds: float | None = None,
    meanwhile: Callable[[], object] | None = None,
    *,
    ask_hwloc: bool = False,
    max_surveys: int | None = None,
) -> Survey:
    """Survey a command, unless that has been done in this allocation.

    hwloc is slower, but binding ranks near their GPUs needs the numbers that it knows.
    """
    path = _kept_path(command, folder, ask_hwloc)
    if path and path.is_file():
        with contextlib.suppress(OSError, ValueError, NotPlaced):
            survey = read_survey(path.read_text(), succeeded=True)
            detail("using the survey of the same command earlier in this allocation.")
            return replace(survey, files={str(path): ""})
    if max_surveys is not None:
        count_survey(command.environment, max_surveys)
    answers = launch_probe(command, folder, seconds, meanwhile=meanwhile, ask_hwloc=ask_hwloc)
    survey = answers.survey()
    detail(f"found {counted(len(survey.slots), 'slot')} on {counted(len(survey.hosts), 'host')}.")
    if path and command.launcher.can_repeat(command, survey):
        return replace(survey, files={str(path): answers.output})
    return survey


def keep_survey(survey: Survey) -> None:
    """Store a new survey for later steps of this allocation."""
    for path, output in survey.files.items():
        if output:
            with contextlib.suppress(InputError):
                write_text(path, output)
            remove_older(Path(path).parent, _KEPT_SECONDS)


def forget_survey(survey: Survey) -> None:
    for path in survey.files:
        with contextlib.suppress(OSError):
            os.unlink(path)


def with_names(survey: Survey, entries: Sequence[HostEntry]) -> Survey:
    """Call each host what the command calls it, which may be an alias or an address."""
    named = list(dict.fromkeys(entry.name for entry in entries))
    if not named:
        return survey
    own = [host.name for host in survey.hosts]
    try:
        found = match_names(own, named)
    except InputError as error:
        raise NotPlaced("unclear-command", error) from None
    if here := next(filter(is_this_host, named), None):
        found |= {name: here for name in own if name not in found and is_this_host(name)}
    taken = set(found.values())
    # Launchers fill hosts in the order given, so the rest most likely pair up in that order.
    spare = (name for name in named if name not in taken)
    guessed = {name: next(spare, name) for name in own if name not in found}
    hosts = tuple(
        host._replace(
            name=found.get(host.name) or guessed[host.name], is_guess=host.name in guessed
        )
        for host in survey.hosts
    )
    return replace(survey, hosts=hosts)


def _kept_path(command: Command, folder: str, ask_hwloc: bool) -> Path | None:
    """The file for this command's survey. None outside an allocation, where hosts may change."""
    if not any(name in command.environment for name in _ALLOCATIONS):
        return None
    plain = command.with_program([])
    variables = heeded_variables(plain)
    options = (option for section in plain.sections for option in section.options)
    named = [value for option in (*options, *plain.settings) for value in option.values]
    here = [os.uname().nodename, sorted(os.sched_getaffinity(0)), os.path.dirname(folder)]
    settings = list(map(str, plain.settings))
    facts = [plain.argv, variables, settings, here, ask_hwloc, list(map(content_of, named))]
    try:
        return cache_folder("surveys") / f"{digest(facts)}.v{_VERSION}"
    except SharedMapError:
        return None
