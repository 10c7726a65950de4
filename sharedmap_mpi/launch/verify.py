"""Checking on the real hosts that a placement takes effect: ours, or the user's own file."""

from __future__ import annotations

import shutil

from .. import processes
from ..errors import InputError, SharedMapError
from ..launchers.launcher import Command
from ..machine.hosts.entries import HostEntry
from ..placement_files.rankfile import read_places
from .job import WrappedJob
from .job_traffic import gather_evidence
from .placing import Placing
from .scratch import make_scratch
from .survey.compare import MisplacedRank, RankLocation, find_misplaced
from .survey.run import ProbeOutput, launch_probe, with_names
from .survey.script import read_slots


def check_job(job: WrappedJob, command: Command, seconds: float) -> tuple[int, list[MisplacedRank]]:
    """The number of ranks, and those that stray."""
    folder = make_scratch(command.launcher)
    try:
        with processes.group_signal_watcher(folder):
            if path := command.launcher.own_file(command):
                return _check_file(command, path, folder, seconds)
            command.launcher.check(command)
            if job.site_ranks_per_host:
                command = command.with_ranks_per_host(job.site_ranks_per_host)
            return _check_placement(Placing(job, command, folder, seconds), seconds)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _check_placement(placing: Placing, seconds: float) -> tuple[int, list[MisplacedRank]]:
    job, command = placing.job, placing.command
    ranks = command.launcher.stated_ranks(command) or len(placing.surveyed.survey.slots)
    if (traffic := gather_evidence(job, command, ranks, dry_run=True).traffic) is None:
        raise InputError(
            "this job has no recorded traffic yet. Give --matrix or --grid before the "
            "program, and the hosts as the launcher takes them, as in --hostfile hosts."
        )
    surveyed = placing.surveyed
    job.check_size(traffic, command, len(surveyed.survey.slots))
    placement = placing.plan(surveyed, traffic, None)
    placed, library = placing.place(surveyed, placement), placing.method.probe_library(surveyed)
    answers = launch_probe(placed.command, placing.folder, seconds, library=library)
    return ranks, find_misplaced(surveyed, placement.pe.tolist(), _required(command, answers))


def _check_file(
    command: Command, path: str, folder: str, seconds: float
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
