"""What happens to a recording when its job has ended: the cache and the history get their part."""

from __future__ import annotations

import contextlib
import signal
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import SharedMapError
from ...launchers.launcher import Command
from ...messages import detail, say
from ...profile import history
from ...profile.cache import store
from ...profile.cache.match import remember
from ...profile.cache.no_mpi import mark_no_mpi
from ...profile.cache.pending import Pending, orphans
from ...program.mpi_libraries import mpi_libraries
from ...traffic.formats.profile import Profile
from .start import read_recording, require_traffic

_LIMIT_SIGNALS = (signal.SIGTERM, signal.SIGKILL, signal.SIGXCPU, signal.SIGALRM)
_TIMED_OUT = (110, 124)  # mpirun --timeout, and timeout(1) before the program
_LONG_RUN = 60  # seconds, after which a job is past its set-up, however it ends
_TIME_LIMITS = ("MPIEXEC_TIMEOUT", "I_MPI_JOB_TIMEOUT")


@dataclass
class StartedRun:
    """The caller starts `command` and calls `finish`, or else calls `discard`."""

    command: Command
    entry: history.PastRun | None = None  # None in a dry run
    name: str = field(default_factory=history.new_name)
    pending: Pending | None = None
    note: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    began: float = field(default_factory=time.monotonic)

    @property
    def records(self) -> bool:
        return self.pending is not None

    def finish(self, status: int, signalled: bool = False) -> None:
        """File the run. The job's own status is never disturbed."""
        seconds = round(time.monotonic() - self.began, 3)
        try:
            if self.entry is None:
                return
            entry = replace(self.entry, status=status, seconds=seconds)
            if self.pending is None:
                history.save(self.name, entry)
                return
            stopped = signalled or _looks_stopped(status) or self._used_up_its_time(seconds)
            if news := _file_recording(self.pending, entry, failed=bool(status) and not stopped):
                say(f"{news}.")
            if not (status or self._uses_mpi(Path(self.pending.folder))):
                mark_no_mpi(self.pending.job)
        except Exception as error:
            say(f"kept no profile: filing it failed ({error!r}).")
        finally:
            self._clean_up()

    def discard(self) -> None:
        history.remove(self.name)
        self._clean_up()

    def _clean_up(self) -> None:
        if self.pending:
            self.pending.remove()
        self.note.close()

    def _uses_mpi(self, folder: Path) -> bool:
        command = self.command
        return any(folder.glob("*.record")) or any(
            mpi_libraries(section.program, command.environment) for section in command.sections
        )

    def _used_up_its_time(self, seconds: float) -> bool:
        """Such a limit may end the job with the status of any failure."""
        limits = [self.command.environment.get(name, "") for name in _TIME_LIMITS]
        limits += [o.value for o in self.command.sections[0].options if "timeout" in o.words[0]]
        return any(limit.isdecimal() and 0 < int(limit) <= seconds for limit in limits)


def _looks_stopped(status: int) -> bool:
    """Whether a launcher's status is that of a job which was ended from outside."""
    return status in _TIMED_OUT or -status in _LIMIT_SIGNALS or status - 128 in _LIMIT_SIGNALS


def _file_recording(pending: Pending, run: history.PastRun, *, failed: bool) -> str:
    """Keep the profile if it is fit to place by. Returns what the user should be told."""
    try:
        profile = _usable(pending, run.ranks, failed)
        used = Path(pending.used) if pending.used else None
        lesson = remember(pending.job, profile, used, placed=pending.placed, afresh=pending.afresh)
        run, news = (
            _with_measures(replace(run, key=store.key_of(lesson.path)), profile),
            lesson.news,
        )
    except (SharedMapError, OSError, MemoryError) as error:
        news = f"kept no profile: {str(error).rstrip('.') or 'out of memory'}"
    why = filter(None, [run.why, news.partition(". ")[0]])
    history.save(pending.run, replace(run, why="; ".join(why)))
    return news


def file_orphans(family: str) -> None:
    """File what the ranks had saved when their wrapper was killed with them."""
    for pending in orphans(family):
        run = history.load(pending.run) or history.PastRun(pending.job.label, pending.placed, "")
        news = _file_recording(pending, run, failed=False)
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
    if run.predicted_bytes is None and measures.host_of_rank is not None:
        run = replace(run, predicted_bytes=int(profile.run.as_recorded.with_headers[1]))
    seconds = measures.seconds if run.seconds is None else run.seconds
    return replace(
        run, seconds=seconds, mpi_share=measures.mpi_share, measured_bytes=profile.run.measured
    )
