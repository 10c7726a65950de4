"""What `sharedmap-mpirun` does once its own flags are read. It never costs the user a job."""

from __future__ import annotations

import contextlib
import logging
import os
import shlex
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from .. import processes
from ..errors import InputError, LeftAlone, NotPlaced
from ..launchers import registry
from ..launchers.launcher import Command, Placed
from ..messages import detail, log, say
from .job import WrappedJob

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement
    from .automatic import TrafficSource
    from .placing import Placing
    from .record.finish import StartedRun

_MAPPING_SHARE = 0.5  # of the time that --max-delay leaves: a search overruns its limit a little


class _Late(BaseException):
    """Raised by a timer, past all that catches the errors of a single step."""


@dataclass
class Wrapper:
    job: WrappedJob
    strict: bool = False
    dry_run: bool = False
    report: str | None = None
    max_delay: float | None = None
    _began: float = field(default_factory=time.monotonic)
    _evidence: TrafficSource | None = None
    _folder: str | None = None

    def run(self) -> int:
        """Run the job, placed if possible, and return the launcher's `returncode`."""
        try:
            return self._starter()()
        finally:
            self._remove_folder()

    def _starter(self) -> Callable[[], int]:
        try:
            with _time_limit(self.max_delay):
                return self._decide()
        except LeftAlone as reason:
            detail(f"left alone: {reason}.")
            return self._run_original
        except NotPlaced as reason:
            return partial(self._give_up, str(reason))
        except _Late:
            return partial(self._give_up, f"placing takes over {self.max_delay:g} s (max_delay)")
        except InputError as error:
            if self.job.typed:
                raise
            return partial(self._give_up, str(error).rstrip("."))
        except Exception as error:  # a fault of ours must not cost the job either
            return partial(self._give_up, f"placing failed ({error!r})")

    def _decide(self) -> Callable[[], int]:
        """Do all that comes before the launch, and return what launches."""
        command, ranks = self._checked_command()

        from .placing import Placing
        from .scratch import make_scratch

        if not (command.launcher.has_method or self.job.named_traffic):
            _ = Placing(self.job, command, "").method  # spares a recording that could not be used
        # Traffic that is typed is for this job, so it can wait. Without a size it has to, as a
        # list of edges leaves out the last ranks if they are silent.
        waits = self.job.named_traffic and ("traffic" in self.job.typed or not ranks)
        if not waits and self._gather(command, ranks).traffic is None:
            return partial(self._start, command)
        self._folder = make_scratch(command.launcher)
        if per_host := self.job.site_ranks_per_host:
            command = command.with_ranks_per_host(per_host)
        with processes.group_signal_watcher(self._folder):
            read_on = partial(self._gather, command, ranks) if ranks else lambda: None
            return self._place(Placing(self.job, command, self._folder, meanwhile=read_on), ranks)

    def _gather(self, command: Command, ranks: int | None) -> TrafficSource:
        """Look for the traffic, unless that of a job of this size is at hand."""
        from .job_traffic import gather_evidence

        known = self._evidence and self._evidence.traffic
        if not (self._evidence and known and ranks in (None, known.size)):
            with _as_one_line():
                self._evidence = gather_evidence(self.job, command, ranks, self.dry_run)
        return self._evidence

    def _checked_command(self) -> tuple[Command, int | None]:
        command = self.job.parse()
        program = command.sections[0].program
        daemons = {name for kind in registry.launchers().values() for name in kind.daemons}
        if not program or command.given("info") or os.path.basename(program[0]) in daemons:
            raise LeftAlone("the command starts no job")
        ranks = command.launcher.stated_ranks(command)
        if ranks == 1 and "traffic" not in self.job.typed and not self.job.rebinds:
            raise LeftAlone("the job has a single rank")
        command.launcher.check(command)
        return command, ranks

    def _place(self, placing: Placing, ranks: int | None) -> Callable[[], int]:
        job, command = self.job, placing.command
        evidence = self._gather(
            command, ranks if self.dry_run else len(placing.surveyed.survey.slots)
        )
        if (traffic := evidence.traffic) is None:
            return partial(self._start, command)
        surveyed = placing.estimated(traffic.size) if self.dry_run else placing.surveyed
        job.check_size(traffic, command, len(surveyed.survey.slots))
        left = self.max_delay and self.max_delay - (time.monotonic() - self._began)
        placement = placing.plan(surveyed, traffic, left and max(left, 0) * _MAPPING_SHARE)
        self._write_report(placement)
        if not (evidence.accepts(placement) or job.rebinds):
            return partial(self._start, command)
        placed = placing.place(surveyed, placement)
        if not self.dry_run:
            from .survey.trial import rehearse

            rehearse(placing, surveyed, placement, placed)
        return partial(self._start_placed, placing, placed, placement)

    def _start_placed(self, placing: Placing, placed: Placed, placement: Placement) -> int:
        from . import standard_input
        from .survey.run import forget
        from .survey.trial import was_refused

        run = self._begin(placed.command, placement)
        if self.dry_run:
            self._folder = None  # the printed command needs its files
            return _print_command(placing.command, run.command)
        received: list[int] = []
        offset, began = standard_input.position(), time.monotonic()
        detail(f"running {shlex.join(run.command.argv)}")
        try:
            status = processes.run(
                run.command.argv, run.command.environment, self._folder, received
            )
            seconds = time.monotonic() - began
            if received or not was_refused(placing, placed, status, seconds):
                run.finish(status, signalled=_was_stopped(received))
                return status
            reason = f"{placing.command.launcher.title} refused the placement"
        except processes.NotStarted as error:
            reason = f"the placed command cannot be started ({error.strerror})"
        run.discard()
        forget(placing.command, placing.folder)
        standard_input.rewind(offset)
        return self._give_up(reason)

    def _start(self, command: Command, why: str = "") -> int:
        """Run the job in the launcher's own order, recorded if there is a use for that."""
        self._remove_folder()
        run = self._begin(command, None, why)
        if not run.records:
            return self._run_original(command if self.job.site_ranks_per_host else None)
        received: list[int] = []
        try:
            status = processes.run(run.command.argv, run.command.environment, None, received)
        except processes.NotStarted:
            run.discard()
            return self._run_original()
        run.finish(status, signalled=_was_stopped(received))
        return status

    def _begin(self, command: Command, placement: Placement | None, why: str = "") -> StartedRun:
        from .record.finish import StartedRun

        assert self._evidence is not None
        try:
            return self._evidence.start(command, placement, why)
        except Exception as error:
            say(f"this run is not recorded ({error!r}).")
            return StartedRun(command)

    def _give_up(self, reason: str) -> int:
        if self.strict:
            raise InputError(f"not placed: {reason}. Without --strict the job runs as it is.")
        if self._evidence is not None:
            return self._start(self.job.parse(), reason)
        say(f"not placed: {reason}; running the command as it is.")
        return self._run_original()

    def _run_original(self, altered: Command | None = None) -> int:
        self._remove_folder()
        argv = altered.argv if altered else self.job.original
        if self.dry_run:
            print(shlex.join(argv))
            return 0
        return processes.exec_launcher(argv, self.job.environment)

    def _write_report(self, placement: Placement) -> None:
        if self.report is not None:
            from ..report.page import write_report

            with self.job.fatal_if_typed("report"):
                command, source = self.job.as_typed, self.job.traffic_name
                write_report(placement, self.report, command=command, source=source)

    def _remove_folder(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None


@contextlib.contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    def expire(*_: object) -> None:
        raise _Late

    if seconds is None:
        yield
        return
    before = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


@contextlib.contextmanager
def _as_one_line() -> Iterator[None]:
    """A reader may have much to note, but a job's log gets three lines of ours in all."""
    notes: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            notes.append(record.getMessage())
        return record.levelno != logging.INFO

    log.addFilter(hold)
    try:
        yield
    finally:
        log.removeFilter(hold)
    if notes:
        say(" ".join(notes))


def _was_stopped(received: list[int]) -> bool:
    """As at a time limit. Ctrl-C is none: the user has seen that the run was wrong."""
    return any(number != signal.SIGINT for number in received)


def _print_command(before: Command, after: Command) -> int:
    old, new = before.environment, after.environment
    changes = [word for name in old if name not in new for word in ("-u", name)]
    changes += [f"{name}={value}" for name, value in new.items() if old.get(name) != value]
    print(shlex.join(["env", *changes, *after.argv] if changes else after.argv))
    return 0
