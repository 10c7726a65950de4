"""The steps from a user's command to a placed one, which the wrapper and `verify` share."""

from __future__ import annotations

import importlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ..errors import InputError, NotPlaced
from ..launchers import registry
from ..launchers.launcher import Command, Method, Placed, SurveyedJob
from ..launchers.survey import Survey
from ..machine.hosts.entries import HostEntry
from ..machine.hosts.scheduler import allocation
from ..messages import counted, timed
from . import standard_input
from .job import WrappedJob
from .mpi_libraries import mpi_libraries
from .spawning import may_spawn
from .survey import survey_of, with_names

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
        if self.job.rebinds and (fewer := self._with_room(command, survey)):
            command, survey = fewer, ask(fewer, self.folder, self.patience)
        survey = with_names(survey, entries)

        from ..machine.build import parts_from_survey
        from ..machine.model import Machine

        names = [host.name for host in survey.hosts]
        within = self._cpus_to_bind(survey) if self.job.rebinds else None
        with timed("describing the machine"), self.job.judging("machine"):
            parts = parts_from_survey(
                [(names[slot.host], slot.cpus) for slot in survey.slots],
                replace(self.job.machine, ranks_per_host=None),
                {host.name: host.description for host in survey.hosts},
                entries=_first_mentions(entries),
                rebind=self.job.rebinds,
                within=within,
            )
        return self._job(command, survey, Machine(*parts))

    def estimated(self, ranks: int) -> SurveyedJob:
        from .estimate import estimate

        entries = self._entries
        with self.job.judging("machine"):
            return self._job(
                self.command, *estimate(self.command, entries, ranks, self.job.machine)
            )

    def plan(self, surveyed: SurveyedJob, traffic: Traffic, seconds: float | None) -> Placement:
        from .planning import Wishes, plan

        command, options = self.command, self.job.mapping
        rules = self.method.rules(surveyed)
        # Programs that meet through MASTER_ADDR expect rank 0 to listen there.
        words = " ".join([*command.environment, *command.argv])
        given = command.find("input")
        wishes = Wishes(
            self.job.keep_rank0 or "MASTER_ADDR" in words,
            given.value != "none" if given else standard_input.may_have_input(),
            self.job.picks_gpu_locally,
        )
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
        for module in (".planning", "..machine.build", "..report.summary"):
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

    def _with_room(self, command: Command, survey: Survey) -> Command | None:
        """Open MPI's slots count cores, so wide ranks leave room for fewer on each host."""
        width = self.job.machine.cores_per_rank
        if not command.launcher.binds_cores or command.find("per_host", "map"):
            return None
        pairs = zip(survey.layouts, survey.slots_of_host, strict=True)
        rooms = [(len(layout.cores) // width, len(slots)) for layout, slots in pairs if layout]
        room = min((room for room, ranks in rooms if room < ranks), default=0)
        return command.with_options("--map-by", f"ppr:{room}:node", role="map") if room else None

    def _cpus_to_bind(self, survey: Survey) -> dict[str, frozenset[int]]:
        """For --cores-per-rank: a host's surveyed CPUs if they suffice, else all the job's."""
        options, pools = self.job.machine, {}
        with self.job.judging("allocation"):
            granted = {
                entry.name: entry.cpus for entry in allocation(self.command.environment) or []
            }
        for index, (host, layout) in enumerate(zip(survey.hosts, survey.layouts, strict=True)):
            if layout is None:
                raise NotPlaced(
                    f"the cores of {host.name} are not known, as this package is not there"
                )
            choices = [survey.cpus_of_host(index)]
            if (granted.get(host.name) or len(layout.cores)) >= len(layout.cores):
                choices.append(layout.os_cpus)
            ranks = len(survey.slots_of_host[index])
            for pool in choices:
                cores = sum(not pool.isdisjoint(core.os_cpus) for core in layout.cores)
                units = len(pool) if options.hardware_threads else cores
                if units >= ranks * options.cores_per_rank:
                    pools[host.name] = pool
                    break
            else:
                demand = f"{counted(ranks, 'rank')} of {counted(options.cores_per_rank, 'core')}"
                raise NotPlaced(f"{demand} do not fit on {host.name}, where the job has {units:,}")
        return pools


def _first_mentions(entries: Sequence[HostEntry]) -> list[HostEntry]:
    """A host's annotations stand at one of its lines."""
    ordered = sorted(entries, key=lambda entry: bool(entry.path))
    return list({entry.name: entry for entry in ordered}.values())
