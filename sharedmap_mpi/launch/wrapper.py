"""What `sharedmap-mpirun` does once its own flags are read. It never costs the user a job."""

from __future__ import annotations

import os
import shlex
import shutil
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .. import processes
from ..errors import InputError, NotPlaced
from ..launchers.launcher import Command, Plan
from ..messages import say
from .job import WrappedJob, make_scratch, placed_command

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .automatic import Recording

# Open MPI and hydra start their own daemons through srun, and so through its shim.
_DAEMONS = ("orted", "prted", "hydra_pmi_proxy", "hydra_bstrap_proxy", "pmi_proxy")
_TRIAL_PROGRAM = ("/bin/sh", "-c", "sleep 0.2")  # Open MPI 5 may hang if ranks exit at once
_REFUSAL_SECONDS = 120  # a launcher that refuses a placement has done so by then


@dataclass(frozen=True)
class Wrapper:
    job: WrappedJob
    strict: bool = False
    dry_run: bool = False
    report: str | None = None

    def run(self) -> int:
        """Run the job, placed if possible, and return the launcher's `returncode`."""
        try:
            start = self._decide()
        except NotPlaced as reason:
            return self._give_up(str(reason))
        except InputError:
            raise
        except Exception as error:  # a fault of ours must not cost the job either
            return self._give_up(f"placing failed ({error!r})")
        return start()

    def _decide(self) -> Callable[[], int]:
        """Do all that comes before the launch, and return what launches."""
        with self.job.checking_files():
            command = self.job.parse()
            if _starts_no_job(command):
                return self._run_original
            request = self.job.request(command)
        traffic = self.job.traffic(command, len(request.host_of_rank))

        from ..traffic.model import Traffic

        if not isinstance(traffic, Traffic):
            return partial(self._record, command, traffic)
        plan = self.job.plan(command, request, traffic)
        self._write_report(plan)
        widens = (self.job.cores_per_rank or 1) > 1  # the command alone would not do that
        if plan.placement.cost >= plan.placement.default_cost and not widens:
            say("nothing to gain over the launcher's own order; running the command as it is.")
            return self._run_original

        from ..report.summary import print_summary

        scratch = make_scratch()
        try:
            placed = placed_command(command, plan, scratch)
            print_summary(plan.placement)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        return partial(self._launch, command, plan, placed, scratch)

    def _launch(self, command: Command, plan: Plan, placed: Command, scratch: str) -> int:
        if self.dry_run:
            return _print_command(command, placed)
        received: list[int] = []
        started = time.monotonic()
        try:
            status = processes.run(placed.argv, placed.environment, scratch, received)
            early = not received and time.monotonic() - started < _REFUSAL_SECONDS
            suspect = early and _may_be_refusal(command, status)
            if not (suspect and _refuses_placement(command, plan, scratch)):
                return status
            reason = f"{command.launcher.title} refused the placement"
            if command.launcher.binds_cores:
                reason += " (if the hosts differ from this one, describe them with --node)"
        except OSError as error:
            reason = f"the placed command cannot be started ({error.strerror})"
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        return self._give_up(reason)

    def _record(self, command: Command, recording: Recording) -> int:
        altered = recording.command
        try:
            self.job.check_machine_files()
            say("recording this run's traffic, so that later runs can be placed.")
            if self.dry_run:
                return _print_command(command, altered)
            status = processes.run(altered.argv, altered.environment, recording.folder)
            recording.finish(status)
            return status
        finally:
            recording.discard()

    def _write_report(self, plan: Plan) -> None:
        if self.report is not None:
            from ..report.page import write_report

            command, source = self.job.as_typed, self.job.traffic_name
            write_report(plan.placement, self.report, command=command, source=source)

    def _give_up(self, reason: str) -> int:
        if self.strict:
            raise InputError(f"not placed: {reason}. Without --strict the job runs as it is.")
        say(f"not placed: {reason}; running the command as it is.")
        return self._run_original()

    def _run_original(self) -> int:
        if self.dry_run:
            print(shlex.join(self.job.original))
            return 0
        return processes.become(self.job.original, self.job.environment)


def _starts_no_job(command: Command) -> bool:
    program = command.sections[0].program
    return not program or bool(command.given("info")) or os.path.basename(program[0]) in _DAEMONS


def _may_be_refusal(command: Command, status: int) -> bool:
    return status in command.launcher.refusals or -status in (signal.SIGSEGV, signal.SIGABRT)


def _refuses_placement(command: Command, plan: Plan, scratch: str) -> bool:
    """Whether a failure was our doing: even a trivial program fails placed, and runs unplaced."""

    def status_of(trial: Command) -> int:
        return processes.capture(trial.argv, trial.environment, _REFUSAL_SECONDS).returncode

    trial = command.with_program(_TRIAL_PROGRAM)
    with processes.witness(scratch):
        refused = _may_be_refusal(command, status_of(placed_command(trial, plan, scratch)))
        return refused and status_of(trial) == 0


def _print_command(before: Command, after: Command) -> int:
    old, new = before.environment, after.environment
    changes = [word for name in old if name not in new for word in ("-u", name)]
    changes += [f"{name}={value}" for name, value in new.items() if old.get(name) != value]
    print(shlex.join(["env", *changes, *after.argv] if changes else after.argv))
    return 0
