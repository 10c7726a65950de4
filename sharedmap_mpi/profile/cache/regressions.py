"""What the recent runs of one job measured, and whether the placed ones did worse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile

_KEPT = 30  # so after that many bare runs, placing is tried again
_KEPT_BARE = 3
_MORE_BYTES, _FAR_MORE_BYTES, _SETUP_BYTES = 1.05, 1.25, 20_000
_SLOWER, _JITTER_SECONDS = 1.1, 0.5


@dataclass(frozen=True)
class Trial:
    placed: bool
    seconds: float
    work: int  # the bytes that the program passed to MPI, by which runs of any length compare
    hosts: int
    measured: int | None
    partial: bool

    @classmethod
    def of(cls, profile: Profile, placed: bool) -> Trial:
        run = profile.run
        work = profile.volumes.sum(dtype=float) + sum(c.volume for c in profile.collectives)
        seconds = profile.measures.seconds if profile.measures else 0.0
        hosts = int(run.hosts.max()) + 1
        return cls(placed, seconds, max(int(work), 1), hosts, run.measured, bool(profile.partial))


def recent(trials: Sequence[Trial]) -> list[Trial]:
    """The last few, and always the bare runs with which they are compared."""
    bare = [index for index, trial in enumerate(trials) if not trial.placed][-_KEPT_BARE:]
    return [t for index, t in enumerate(trials) if index in bare or index >= len(trials) - _KEPT]


def regression(trials: Sequence[Trial], ranks: int) -> str | None:
    """How placed runs did worse than bare ones. One run counts only if it is far beyond noise."""
    placed = [trial for trial in trials if trial.placed][-2:]
    bare = [trial for trial in trials if not trial.placed][-_KEPT_BARE:]
    more = [_more_bytes(trial, bare, ranks) for trial in placed]
    if more and (more[-1] > _FAR_MORE_BYTES or (len(more) == 2 and min(more) > _MORE_BYTES)):
        return f"when placed, it sent {more[-1] - 1:.0%} more bytes between hosts"
    longer = [_longer(trial, bare) for trial in placed]
    if len(longer) == 2 and min(longer) > _SLOWER:
        return f"when placed, it twice took at least {min(longer) - 1:.0%} longer"
    return None


def _more_bytes(trial: Trial, bare: Sequence[Trial], ranks: int) -> float:
    usual = [
        other.measured * trial.work / other.work
        for other in bare
        if other.measured and other.hosts == trial.hosts and 0.5 <= trial.work / other.work <= 2
    ]
    if not usual or not trial.measured or trial.measured <= median(usual) + _SETUP_BYTES * ranks:
        return 1.0
    return trial.measured / median(usual)


def _longer(trial: Trial, bare: Sequence[Trial]) -> float:
    usual = [
        other.seconds * trial.work / other.work
        for other in bare
        if other.seconds and other.hosts == trial.hosts
        if (other.partial and trial.partial) or math.isclose(other.work, trial.work, rel_tol=0.02)
    ]
    if not usual or trial.seconds <= median(usual) + _JITTER_SECONDS:
        return 1.0
    return trial.seconds / median(usual)
