"""Making a `SurveyedJob`: a command's slots, and the machine that they form."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Collection, Mapping, Sequence

from ...errors import InputError, NotPlaced
from ...launchers.launcher import Command, SurveyedJob
from ...machine.hosts.entries import HostEntry
from ...messages import timed
from ..request import Request
from .run import survey_of, with_names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...launchers.survey import Survey
    from ...machine.model import Machine


def survey_job(
    request: Request, command: Command, folder: str, meanwhile: Callable[[], object] | None = None
) -> SurveyedJob:
    """Ask the launcher for the slots. `meanwhile` may be called while it is busy."""
    named_hosts = functools.cache(functools.partial(_named_hosts, request, command))

    def get_ready() -> None:
        with contextlib.suppress(InputError, NotPlaced):  # raised once the launcher has ended
            named_hosts()
        if meanwhile:
            meanwhile()

    _ = request.method  # spares a survey that could not be used
    timeout, most, within = request.survey_timeout, request.max_surveys, None
    try:
        survey = survey_of(
            command, folder, timeout, get_ready, ask_hwloc=request.rebinds, max_surveys=most
        )
    except NotPlaced:
        named_hosts()  # a wrong hostfile is the better explanation
        raise
    entries = named_hosts()
    if request.rebinds:
        from ..slots.rebind import cpus_to_bind, with_room

        if fewer := with_room(command, survey, request.machine.cores_per_rank):
            command, survey = fewer, survey_of(fewer, folder, timeout, ask_hwloc=True)
        with request.fatal_if_typed("allocation"):
            within = cpus_to_bind(command, with_names(survey, entries), request.machine)
    survey = with_names(survey, entries)
    build = functools.partial(_machine_of, request, survey, entries, within)
    return SurveyedJob(command, survey, build, folder, request.rebinds)


def _machine_of(
    request: Request,
    survey: Survey,
    entries: Sequence[HostEntry],
    within: Mapping[str, Collection[int]] | None,
) -> Machine:
    from ...machine.build import parts_from_survey
    from ...machine.model import Machine

    with timed("describing the machine"), request.fatal_if_typed("machine"):
        parts = parts_from_survey(
            [(survey.hosts[slot.host].name, slot.cpus) for slot in survey.slots],
            request.machine,
            {host.name: host.description for host in survey.hosts},
            entries=_one_for_each_host(entries),
            rebind=request.rebinds,
            within=within,
        )
    return Machine(*parts)


def estimate_job(request: Request, command: Command, folder: str, ranks: int) -> SurveyedJob:
    """Estimate the slots, where nothing may be launched."""
    from .estimate import estimate, from_recorded_hosts

    entries = _named_hosts(request, command)
    with request.fatal_if_typed("machine"):
        if hosts := request.recorded_hosts:
            entries = _one_for_each_host(entries or command.launcher.allocation(command) or ())
            survey, machine = from_recorded_hosts(command, entries, hosts, request.machine)
        else:
            survey, machine = estimate(command, entries, ranks, request.machine)
    return SurveyedJob(command, survey, lambda: machine, folder, request.rebinds)


def _named_hosts(request: Request, command: Command) -> list[HostEntry]:
    """Read the command's hosts. A hostfile that only the launcher can read stops no job."""
    try:
        return command.launcher.named_hosts(command)
    except InputError as error:
        files = (option.value.split(",")[0] for option in command.given("hostfile"))
        if "traffic" in request.typed and not all(map(os.path.exists, files)):
            raise
        raise NotPlaced("unclear-command", error) from None


def _one_for_each_host(entries: Sequence[HostEntry]) -> list[HostEntry]:
    """Return one entry for each host, preferring one with annotations."""
    ordered = sorted(entries, key=lambda entry: bool(entry.path))
    return list({entry.name: entry for entry in ordered}.values())
