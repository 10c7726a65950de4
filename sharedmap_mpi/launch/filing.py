"""What happens to a recording when its job has ended: the cache and the history get their part."""

from __future__ import annotations

import signal
from dataclasses import replace
from pathlib import Path

from ..errors import SharedMapError
from ..messages import detail
from ..profile import cache, history
from ..profile.pending import Pending, orphans
from ..profile.recall import remember
from ..traffic.formats.profile import Profile
from .recording import read_recording, require_traffic

_LIMIT_SIGNALS = (signal.SIGTERM, signal.SIGKILL, signal.SIGXCPU, signal.SIGALRM)
_TIMED_OUT = (110, 124)  # mpirun --timeout, and timeout(1) before the program
_LONG_RUN = 60  # seconds, after which a job is past its set-up, however it ends


def looks_stopped(status: int) -> bool:
    """Whether a launcher's status is that of a job which was ended from outside."""
    return status in _TIMED_OUT or -status in _LIMIT_SIGNALS or status - 128 in _LIMIT_SIGNALS


def file_recording(pending: Pending, run: history.PastRun, *, failed: bool) -> str:
    """Keep the profile if it is fit to place by. Returns what the user should be told."""
    try:
        profile = _usable(pending, run.ranks, failed)
        used = Path(pending.used) if pending.used else None
        lesson = remember(pending.job, profile, used, placed=pending.placed, afresh=pending.afresh)
        run, news = (
            _with_measures(replace(run, key=cache.key_of(lesson.path)), profile),
            lesson.news,
        )
    except (SharedMapError, OSError, MemoryError) as error:
        news = f"kept no profile: {str(error).rstrip('.') or 'out of memory'}"
    history.save(pending.run, replace(run, why="; ".join(filter(None, [run.why, news]))))
    return news


def file_orphans(family: str) -> None:
    """File what the ranks had saved when their wrapper was killed with them."""
    for pending in orphans(family):
        run = history.load(pending.run) or history.PastRun(pending.job.label, pending.placed, "")
        news = file_recording(pending, run, failed=False)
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
