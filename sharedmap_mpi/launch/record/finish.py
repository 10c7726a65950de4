"""What happens to a recording when its job has ended: the cache and the history get their part."""

from __future__ import annotations

import contextlib
import shutil
import signal
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import SharedMapError
from ...launchers.launcher import Command
from ...messages import detail, say
from ...profile import history
from ...profile.cache import store
from ...profile.cache.learn import remember
from ...profile.cache.match import JobIdentity
from ...profile.cache.no_mpi import mark_no_mpi
from ...profile.cache.pending import Pending, orphans
from ...profile.cache.regressions import Trial
from ...profile.folders import make_recording_folder
from ...profile.recorder.records import lacks_space
from ...traffic.formats.profile import Profile
from ..request import Request
from .start import read_recording, recorder_prefix, require_traffic

_LIMIT_SIGNALS = (signal.SIGTERM, signal.SIGKILL, signal.SIGXCPU, signal.SIGALRM)
_TIMED_OUT = (110, 124)  # mpirun --timeout, and timeout(1) before the program
_LONG_RUN = 60  # seconds, after which a job is past its set-up, however it ends
_TIME_LIMITS = ("MPIEXEC_TIMEOUT", "I_MPI_JOB_TIMEOUT")


@dataclass(frozen=True)
class Recording:
    """A recording in progress. The caller launches with `prefix`, then calls `finish`."""

    command: Command
    prefix: list[str]
    pending: Pending
    note: contextlib.ExitStack  # holds the lock on the pending note

    @classmethod
    def start(
        cls, request: Request, job: JobIdentity, used: Path | None, placed: bool, name: str
    ) -> Recording:
        """Make the folder for the records of the run that has `name` in the history."""
        command = request.command
        folder = make_recording_folder(command.programs[0].path)
        try:
            prefix = recorder_prefix(command, folder)
            pending = Pending(name, job, str(folder), str(used or ""), placed, request.force_record)
            return cls(command, prefix, pending, pending.write())
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise

    def finish(self, run: history.PastRun, signalled: bool) -> tuple[str, ...]:
        """Store the profile and complete the history. The job's status is never disturbed.

        Return the host of each rank, or nothing if no profile was kept.
        """
        status, folder = run.status or 0, Path(self.pending.folder)
        try:
            stopped = (
                signalled or _looks_stopped(status) or self._used_up_its_time(run.seconds or 0)
            )
            news, hosts = _file_recording(self.pending, run, failed=bool(status) and not stopped)
            if news:
                say(f"{news}.")
            uses_mpi = any(folder.glob("*.record")) or self.command.libraries
            if not (status or uses_mpi or lacks_space(folder)):
                mark_no_mpi(self.pending.job)
            return hosts
        except Exception as error:
            say(f"kept no profile: storing it failed ({error!r}).")
            return ()

    def close(self) -> None:
        self.pending.remove()
        self.note.close()

    def _used_up_its_time(self, seconds: float) -> bool:
        """True if the launcher's own time limit has passed, which may give any status."""
        limits = [self.command.environment.get(name, "") for name in _TIME_LIMITS]
        limits += [o.value for o in self.command.sections[0].options if "timeout" in o.words[0]]
        return any(limit.isdecimal() and 0 < int(limit) <= seconds for limit in limits)


def _looks_stopped(status: int) -> bool:
    """Whether a launcher's status is that of a job which was ended from outside."""
    return status in _TIMED_OUT or -status in _LIMIT_SIGNALS or status - 128 in _LIMIT_SIGNALS


def _file_recording(
    pending: Pending, run: history.PastRun, *, failed: bool
) -> tuple[str, tuple[str, ...]]:
    """Keep the profile if it is fit to place by. Return news for the user, and each rank's host."""
    hosts: tuple[str, ...] = ()
    try:
        profile = _usable(pending, run.ranks, failed)
        used = Path(pending.used) if pending.used else None
        result = remember(
            pending.job, profile, used, placed=pending.placed, force_record=pending.force_record
        )
        run, news = (
            _with_measures(
                replace(run, key=store.key_of(result.path), family=result.family), profile
            ),
            result.news,
        )
        hosts = profile.measures.host_names if profile.measures else ()
    except (SharedMapError, OSError, MemoryError) as error:
        news = f"kept no profile: {str(error).rstrip('.') or 'out of memory'}"
    why = filter(None, [run.why, news.partition(". ")[0]])
    history.save(pending.run, replace(run, why="; ".join(why)))
    return news, hosts


def file_orphans(job: JobIdentity) -> None:
    """File what the ranks had saved when their wrapper was killed with them."""
    for pending in orphans(job):
        run = history.load(pending.run) or history.PastRun(pending.job.label, pending.placed, "")
        news, _ = _file_recording(pending, run, failed=False)
        detail(f"found the recording of a run that was killed: {news or 'kept its profile'}.")


def _usable(pending: Pending, ranks: int | None, failed: bool) -> Profile:
    try:
        profile = require_traffic(read_recording(Path(pending.folder)), pending.job.label)
    except SharedMapError:
        if failed:
            raise SharedMapError("the job failed") from None
        raise
    measures = profile.measures
    if failed and not (measures and measures.seconds >= _LONG_RUN):
        raise SharedMapError("the job failed")
    if profile.partial and not (measures and measures.host_of_rank is not None):
        raise SharedMapError(profile.partial)
    if ranks not in (None, profile.size):
        raise SharedMapError(f"the program saw {profile.size} ranks, not {ranks}")
    return profile


def _with_measures(run: history.PastRun, profile: Profile) -> history.PastRun:
    run, measures = replace(run, ranks=profile.size), profile.measures
    if measures is None:
        return run
    trial = Trial.of(profile, run.placed)
    if run.predicted_bytes and run.mpi_bytes:  # the prediction was for another run's work
        run = replace(run, predicted_bytes=round(run.predicted_bytes * trial.work / run.mpi_bytes))
    run = replace(run, mpi_bytes=trial.work, mpi_calls=trial.calls, call_rate=trial.rate)
    run = replace(run, running_seconds=round(trial.seconds, 3), hosts=run.hosts or trial.hosts)
    if run.predicted_bytes is None and measures.host_of_rank is not None:
        run = replace(run, predicted_bytes=int(profile.run.as_recorded.with_headers[1]))
    seconds = measures.seconds if run.seconds is None else run.seconds
    return replace(
        run, seconds=seconds, mpi_share=measures.mpi_share, measured_bytes=profile.run.measured
    )
