"""Checking on the real hosts that a placement takes effect: ours, or the user's own file."""

from __future__ import annotations

import contextlib

from .. import processes
from ..errors import InputError, SharedMapError, refuse
from ..launchers.launcher import Command
from ..machine.hosts.entries import HostEntry
from ..placement_files.rankfile import read_places
from ..reasons import LEARNING
from .decide import decide
from .request import Request
from .scratch import Scratch
from .survey.compare import MisplacedRank, RankLocation, find_misplaced
from .survey.run import ProbeOutput, launch_probe, with_names
from .survey.script import read_slots


def check_job(request: Request) -> tuple[int, list[MisplacedRank]]:
    """Launch the placed probe. Return the number of ranks, and those that are misplaced."""
    refuse(request.obstacle)
    command, seconds = request.command, request.survey_timeout
    with contextlib.closing(Scratch()) as scratch:
        if path := command.launcher.own_file(command):
            with processes.group_signal_watcher(folder := scratch.make(command.launcher)):
                return _check_file(command, path, folder, seconds)
        decision = decide(request, scratch)
        if decision.error:
            raise decision.error
        if decision.reason.kind == LEARNING:
            raise InputError(
                "this job has no recorded traffic yet. Give --matrix or --grid before the "
                "program, and the hosts as the launcher takes them, as in --hostfile hosts."
            )
        refuse(None if decision.is_placed else decision.reason)
        job, placed, placement = decision.job, decision.placed, decision.placement
        assert job and placed and placement
        with processes.group_signal_watcher(job.folder):
            library = request.method.probe_library(job)
            output = launch_probe(placed.command, job.folder, seconds, library=library)
    slots = placement.pe.tolist()
    return len(slots), find_misplaced(job, slots, _required(command, output))


def _check_file(
    command: Command, path: str, folder: str, seconds: float | None
) -> tuple[int, list[MisplacedRank]]:
    places = read_places(path)
    answers = _required(command, launch_probe(command, folder, seconds))
    survey = with_names(answers.survey(), [HostEntry(place.host) for place in places])
    if len(places) < len(survey.slots):
        raise InputError(f"it places {len(places):,} of the {len(survey.slots):,} ranks.", path)
    layout_of = dict(zip((host.name for host in survey.hosts), survey.layouts, strict=True))
    threads = command.launcher.counts_threads(command)
    misplaced = []
    for rank, (place, slot) in enumerate(zip(places, survey.slots, strict=False)):
        found = RankLocation(survey.hosts[slot.host].name, slot.cpus)
        layout = layout_of.get(place.host)
        planned = RankLocation(place.host, place.os_cpus(layout, threads) if layout else ())
        by_position = place.host.startswith("+")
        if (found.host != planned.host and not by_position) or planned.os_cpus not in (
            (),
            slot.cpus,
        ):
            misplaced.append(MisplacedRank(rank, planned, found))
    return len(survey.slots), misplaced


def _required(command: Command, answers: ProbeOutput) -> ProbeOutput:
    if not read_slots(answers.output):
        problem = f"no rank of the probe started under {command.launcher.title}, {answers.outcome}."
        raise SharedMapError(f"{problem}\n{answers.errors}".strip())
    return answers
