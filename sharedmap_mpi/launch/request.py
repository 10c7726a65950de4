"""`Request`: a launcher's command, with all that the user and the site have said about it."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..errors import InputError, NotPlaced
from ..launchers import registry
from ..launchers.launcher import Command, Launcher, Method
from ..machine.options import MachineOptions
from ..mapping.options import Options
from ..reasons import Reason
from ..traffic.needs import Needs
from ..traffic.options import TrafficOptions
from .plugin.link import PluginLink

RUN, DRY_RUN, VERIFY = "run", "dry run", "verify"


@dataclass(frozen=True)
class Request:
    argv: list[str]  # the bare command
    environment: Mapping[str, str]
    launcher: Launcher | None  # None only beside an `obstacle`
    obstacle: Reason | None = None  # met while the flags and settings were read
    as_typed: list[str] = field(default_factory=list)  # with our own name and flags
    typed: frozenset[str] = frozenset()  # the subjects that were flags, such as "traffic"
    mode: str = RUN
    traffic: TrafficOptions = field(default_factory=TrafficOptions)
    machine: MachineOptions = field(default_factory=MachineOptions)
    mapping: Options = field(default_factory=Options)
    strict: bool = False
    max_delay: float | None = None
    max_surveys: int | None = None  # in one Slurm job, at first
    min_run_time: float = 0
    survey_timeout: float | None = None
    report: str | None = None
    name: str | None = None  # --name
    force_record: bool = False
    record_only: bool = False  # by a flag or a setting; see `is_watched`
    is_estimate: bool = False  # a dry run that asks what placing would have saved
    recorded_hosts: tuple[str, ...] = ()  # for that, the host that each rank had
    plugin: PluginLink | None = None  # to the srun that has offered us the step
    exact: bool = False
    is_tuning: bool = False  # the times of earlier runs do not hold the job back
    shared_profiles: tuple[str, ...] = ()  # folders that are searched after the user's cache
    rebinds: bool = False  # --cores-per-rank is given
    site_ranks_per_host: int | None = None  # applies once a survey has shown that it fits
    keep_rank0: bool = True
    needs: Needs = field(default_factory=Needs)
    picks_gpu_locally: bool = False
    library: str | None = None  # --launcher, which may name a `LibraryMethod`
    began: float = field(default_factory=time.monotonic)  # when the user began to wait

    @cached_property
    def command(self) -> Command:
        """The parsed command. `verify` needs no program, and gets `true` if there is none."""
        assert self.launcher is not None
        try:
            command = self.launcher.parse(self.argv[1:], self.environment)
        except InputError as error:  # in a file of the launcher's, which may well accept it
            raise NotPlaced("unclear-command", error) from None
        if self.mode == VERIFY and not command.sections[0].program:
            command = command.with_program(["true"])
            return replace(command, programs=command.inspect())
        return command

    @property
    def is_watched(self) -> bool:
        """True if the job is only to be recorded. The estimate that follows the job is not."""
        if self.is_estimate or self.is_tuning:
            return False
        return self.record_only or (
            self.mode != VERIFY and self.command.value("plugin") == "record"
        )

    @cached_property
    def method(self) -> Method:
        """The way to apply a placement to this job."""
        return registry.method_for(self.command, self.library)

    @contextlib.contextmanager
    def fatal_if_typed(self, subject: str) -> Iterator[None]:
        """Let an `InputError` stop the job only if its subject was typed, not set by a site."""
        try:
            yield
        except InputError as error:
            if subject in self.typed:
                raise
            raise NotPlaced("bad-setting", error) from None
