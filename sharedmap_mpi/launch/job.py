"""The steps from a user's command to a placed one, which the wrapper and `verify` share."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from ..errors import InputError, NotPlaced
from ..files import write_text
from ..launchers.binding import guard_words
from ..launchers.launcher import Command, Plan
from ..launchers.request import DefaultOrder
from ..machine.hosts.scheduler import this_host
from ..machine.options import MachineOptions
from ..mapping.options import Options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..traffic.model import Traffic
    from .automatic import Recording


@dataclass(frozen=True)
class WrappedJob:
    """A launcher command, and all that the user has said about how to place it."""

    original: list[str]  # runs it unplaced
    as_typed: list[str]  # runs it placed
    environment: Mapping[str, str]
    parse: Callable[[], Command]
    named_traffic: Callable[[int | None], Traffic | None]  # for a job of that many ranks
    automatic_traffic: Callable[[Command], Traffic | Recording]
    machine: MachineOptions
    mapping: Options
    cores_per_rank: int | None = None  # outweighs what the command says
    keep_rank0: bool = False
    traffic_name: str | None = None
    traffic_is_ambient: bool = False  # set in the environment, for all the commands of a script

    def request(self, command: Command) -> DefaultOrder:
        command.launcher.check(command)
        request = command.launcher.request(command, self.machine)
        threads = request.hardware_threads or self.machine.hardware_threads
        width = self.cores_per_rank or request.cores_per_rank
        return replace(request, hardware_threads=threads, cores_per_rank=width)

    def traffic(self, command: Command, ranks: int) -> Traffic | Recording:
        traffic = self.named_traffic(ranks)
        if traffic is None:
            return self.automatic_traffic(command)
        if traffic.size == ranks:
            return traffic
        problem = f"the traffic has {traffic.size:,} ranks, but the job has {ranks:,}"
        if self.traffic_is_ambient or not command.launcher.stated_ranks(command):
            raise NotPlaced(problem)
        raise InputError(f"{problem}. Give the traffic of a run of this size.", self.traffic_name)

    def plan(self, command: Command, request: DefaultOrder, traffic: Traffic) -> Plan:
        from ..launchers.slots import default_slots
        from ..mapping.place import compute_placement

        machine, default = default_slots(request, command, self.machine)
        keep_rank0 = self.keep_rank0 or command.launcher.renumbers(traffic.size)
        try:
            placement = compute_placement(
                traffic, machine, self.mapping, default=default, keep_rank0=keep_rank0
            )
        except Exception as error:
            cause = str(error).rstrip(".") or type(error).__name__
            raise NotPlaced(f"mapping failed ({cause})") from error
        return Plan(placement, request.hardware_threads)

    @contextlib.contextmanager
    def checking_files(self) -> Iterator[None]:
        """Let a wrong file be an error even where the job turns out to have no use for it."""
        try:
            yield
        except NotPlaced:
            self.named_traffic(None)
            self.check_machine_files()
            raise

    def check_machine_files(self) -> None:
        if self.machine.node or self.machine.topology:
            from ..launchers.slots import whole_hosts

            whole_hosts([this_host()], replace(self.machine, host_pattern=None, distance=None))


def make_scratch() -> str:
    """A folder of the job's own. Only the launcher reads it, so it may be local to this host."""
    for parent in (None, "/tmp", "/dev/shm", "."):
        with contextlib.suppress(OSError):
            # Launchers cut a file's name at these characters.
            if not set(os.path.abspath(parent or tempfile.gettempdir())) & set(":,"):
                return os.path.abspath(tempfile.mkdtemp(prefix="sharedmap-", dir=parent))
    raise NotPlaced("no folder for temporary files is writable")


def placed_command(command: Command, plan: Plan, scratch: str) -> Command:
    """Write the launcher's file, and return the command that follows it."""
    launcher = command.launcher
    path = os.path.join(scratch, launcher.file_name)
    try:
        write_text(path, launcher.file_text(plan.placement))
    except InputError as error:
        raise NotPlaced(f"{path} cannot be written") from error
    placed = launcher.apply(command, plan, path, launcher.table(plan.placement))
    return placed if launcher.binds_cores else placed.with_prefix(guard_words())
