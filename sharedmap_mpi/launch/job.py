"""A launcher's command with all that the user has said about it. Light: every command loads it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from ..errors import InputError, NotPlaced
from ..launchers.launcher import Command
from ..machine.options import MachineOptions
from ..mapping.options import Options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..traffic.model import Traffic
    from .automatic import TrafficSource


@dataclass(frozen=True)
class WrappedJob:
    original: list[str]  # runs it unplaced
    as_typed: list[str]  # runs it placed
    environment: Mapping[str, str]
    parse: Callable[[], Command]
    named_traffic: Callable[[int | None], Traffic] | None  # for a job of that many ranks
    find_evidence: Callable[[Command, int | None, bool], TrafficSource]  # the same; is it a dry run
    machine: MachineOptions
    mapping: Options
    typed: frozenset[str] = frozenset()  # which of "traffic", "machine" and "report" were flags
    rebinds: bool = False  # --cores-per-rank is given
    site_ranks_per_host: int | None = None  # applies once a survey has shown that it fits
    keep_rank0: bool = False
    picks_gpu_locally: bool = False
    looks_on_disk: bool = True  # for the traffic of a program that has not run yet
    traffic_name: str | None = None
    library: str | None = None  # --launcher, which may name a `LibraryMethod`

    @contextlib.contextmanager
    def fatal_if_typed(self, subject: str) -> Iterator[None]:
        """Only a typed flag may stop a job. What a site or a script has set must not."""
        try:
            yield
        except InputError as error:
            if subject in self.typed:
                raise
            raise NotPlaced(str(error).rstrip(".")) from None

    def check_size(self, traffic: Traffic, command: Command, ranks: int) -> None:
        if traffic.size == ranks:
            return
        problem = f"the traffic has {traffic.size:,} ranks, but the job has {ranks:,}"
        if "traffic" in self.typed and command.launcher.stated_ranks(command):
            advice = "Give the traffic of a run of this size."
            raise InputError(f"{problem}. {advice}", self.traffic_name)
        raise NotPlaced(problem)
