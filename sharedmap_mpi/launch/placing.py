"""The steps from a user's command to a placed one, which the wrapper and `verify` share."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..errors import InputError, NotPlaced
from ..launchers import registry
from ..launchers.launcher import Command, Method, Placed, SurveyedJob
from ..launchers.survey import Survey
from ..machine.hosts.entries import HostEntry
from ..messages import timed
from ..program.mpi_libraries import mpi_libraries
from ..program.spawning import may_spawn
from .job import WrappedJob
from .slots.constraints import wishes_of
from .slots.rebind import cpus_to_bind, with_room
from .survey.run import survey_of, with_names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement
    from ..traffic.model import Traffic


@dataclass(frozen=True)
class Placing:
    """One command on its way to being placed. Its files go to `folder`."""

    job: WrappedJob
    command: Command
    folder: str
    patience: float | None = None  # for a survey, in seconds
    meanwhile: Callable[[], object] = lambda: None  # may be called while the launcher is busy

    @cached_property
    def method(self) -> Method:
        for kind in registry.library_methods():
            if kind.fits(self.command, self._libraries, named=kind.name == self.job.library):
                return kind()
        if not self.command.launcher.has_method:
            raise NotPlaced(self.command.launcher.no_method)
        return self.command.launcher

    @cached_property
    def surveyed(self) -> SurveyedJob:
        _ = self.method  # spares a survey that could not be used
        command, entries = self.command, self._entries
        ask = partial(survey_of, ask_hwloc=self.job.rebinds)
        survey = ask(command, self.folder, self.patience, self._get_ready)
        if self.job.rebinds and (
            fewer := with_room(command, survey, self.job.machine.cores_per_rank)
        ):
            command, survey = fewer, ask(fewer, self.folder, self.patience)
        survey = with_names(survey, entries)

        from ..machine.build import parts_from_survey
        from ..machine.model import Machine

        names = [host.name for host in survey.hosts]
        with self.job.fatal_if_typed("allocation"):
            within = cpus_to_bind(command, survey, self.job.machine) if self.job.rebinds else None
        with timed("describing the machine"), self.job.fatal_if_typed("machine"):
            parts = parts_from_survey(
                [(names[slot.host], slot.cpus) for slot in survey.slots],
                self.job.machine,
                {host.name: host.description for host in survey.hosts},
                entries=_first_mentions(entries),
                rebind=self.job.rebinds,
                within=within,
            )
        return self._job(command, survey, Machine(*parts))

    def estimated(self, ranks: int) -> SurveyedJob:
        from .survey.estimate import estimate

        entries = self._entries
        with self.job.fatal_if_typed("machine"):
            return self._job(
                self.command, *estimate(self.command, entries, ranks, self.job.machine)
            )

    def plan(self, surveyed: SurveyedJob, traffic: Traffic, seconds: float | None) -> Placement:
        from .slots.planner import plan

        rules, wishes = self.method.rules(surveyed), wishes_of(self.job, self.command)
        options = self.job.mapping
        if seconds is not None:
            options = replace(options, time_limit=min(options.time_limit or seconds, seconds))
        try:
            with timed("mapping"):
                return plan(traffic, surveyed, rules, wishes, options)
        except NotPlaced:
            raise
        except Exception as error:
            cause = str(error).rstrip(".") or type(error).__name__
            raise NotPlaced(f"mapping failed ({cause})") from error

    def place(self, surveyed: SurveyedJob, placement: Placement) -> Placed:
        from .scratch import write_files

        placed = self.method.place(surveyed, placement.pe.tolist())
        write_files(placed)
        return placed

    def _job(self, command: Command, survey: Survey, machine: Machine) -> SurveyedJob:
        facts = self._libraries, self.job.rebinds, partial(may_spawn, command)
        return SurveyedJob(command, survey, machine, self.folder, *facts)

    def _get_ready(self) -> None:
        """Use the time in which the launcher is busy."""
        self.meanwhile()
        for module in (
            ".slots.planner",
            "..machine.build",
            "numpy.ma",
        ):  # numpy.unique needs the last
            importlib.import_module(module, __package__)

    @cached_property
    def _entries(self) -> list[HostEntry]:
        """A launcher may well take a hostfile that we cannot read, so that stops no job."""
        try:
            return self.command.launcher.named_hosts(self.command)
        except InputError as error:
            files = (option.value.split(",")[0] for option in self.command.given("hostfile"))
            if "traffic" in self.job.typed and not all(map(os.path.exists, files)):
                raise
            raise NotPlaced(str(error).rstrip(".")) from None

    @cached_property
    def _libraries(self) -> tuple[str, ...]:
        environment = {**self.command.environment, **self.command.exports}
        found = (mpi_libraries(section.program, environment) for section in self.command.sections)
        return tuple(dict.fromkeys(path for paths in found for path in paths))


def _first_mentions(entries: Sequence[HostEntry]) -> list[HostEntry]:
    """A host's annotations stand at one of its lines."""
    ordered = sorted(entries, key=lambda entry: bool(entry.path))
    return list({entry.name: entry for entry in ordered}.values())
