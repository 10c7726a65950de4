"""What the history of one job says about placing it: by the clock, and with our own delay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from .history import PastRun
from .speedup import FASTER, NOISE, Speedup, compare, is_same_work

_EQUAL = 0.02  # runs whose bytes differ by less are of one length


@dataclass(frozen=True)
class Verdict:
    """The comparison of a job's last placed run, and those like it, with the bare ones."""

    speedup: Speedup | None  # None if the runs allow no fair comparison
    by_tune: bool = False
    delay: float | None = None  # of a placed run
    gain: float | None = None  # the seconds that it wins before `delay`; at most, if not FASTER
    saved: float | None = None  # the share of the wait, after `delay`

    @property
    def is_faster(self) -> bool:
        return self.speedup is not None and self.speedup.verdict == FASTER

    @property
    def is_too_short(self) -> bool:
        return self.gain is not None and self.delay is not None and self.gain < self.delay


def are_alike(run: PastRun, other: PastRun) -> bool:
    """True if two runs of a job did the same work in each call, on as many hosts."""
    same_hosts = run.hosts == other.hosts or None in (run.hosts, other.hosts)
    return same_hosts and is_same_work(run.bytes_per_call, other.bytes_per_call)


def judge(runs: Sequence[PastRun]) -> Verdict | None:
    """Judge the runs of one job, given oldest first. None if it was never placed or tuned."""
    judged = [run for run in runs if (run.placed and run.mpi_calls) or run.trials]
    last = next((run for run in reversed(judged) if run.placed), None)
    tuned = next((run for run in reversed(judged) if run.trials), None)
    alike = [run for run in runs if last and not run.trials and are_alike(run, last)]
    speedup = compare([(run.placed, run.call_rate) for run in alike if run.call_rate])
    verdict = Verdict(speedup)
    if tuned and (tuned is judged[-1] or not _is_clear(speedup)):
        verdict = Verdict(compare([(placed, rate) for placed, rate in tuned.trials]), by_tune=True)
        if not (last and are_alike(tuned, last)):
            return verdict
    if last is None:
        return None
    as_long = [run for run in alike if run.seconds and (run is last or _is_as_long(run, last))]
    return _with_delay(verdict, as_long) if last.seconds else verdict


def _with_delay(verdict: Verdict, runs: Sequence[PastRun]) -> Verdict:
    """Weigh the gain against our delay, in runs of one length."""
    bare, placed = ([run for run in runs if run.placed == kind] for kind in (False, True))
    delay, seconds = median(r.delay or 0 for r in placed), median(map(_launcher_seconds, placed))
    if not (verdict.speedup and _is_clear(verdict.speedup)):
        # Placing can save no more than the time in MPI.
        in_mpi = [(run.running_seconds or 0) * (run.mpi_share or 0) for run in runs]
        return replace(verdict, delay=delay, gain=max(in_mpi) if bare else None)
    if len(bare) > 1 and not verdict.by_tune:
        gain = median(map(_launcher_seconds, bare)) - seconds
    else:
        gain = median(_gain_by_rate(run, verdict.speedup) for run in placed)
    verdict = replace(verdict, delay=delay, saved=_share_saved(seconds, gain, delay))
    return replace(verdict, gain=gain) if verdict.is_faster else verdict


def with_savings(runs: Sequence[PastRun]) -> list[PastRun]:
    """Fill in `saved` for the placed runs of the jobs that have a verdict."""
    saved: dict[int, float] = {}
    for job in by_job(runs):
        if (verdict := judge(job)) is None or verdict.speedup is None or verdict.saved is None:
            continue
        placed = [run for run in job if run.placed and run.mpi_calls]
        for run in placed:
            if _is_as_long(run, placed[-1]):
                saved[id(run)] = verdict.saved
            elif run.seconds and are_alike(run, placed[-1]):
                gain = _gain_by_rate(run, verdict.speedup)
                saved[id(run)] = _share_saved(_launcher_seconds(run), gain, run.delay or 0)
    return [replace(run, saved=saved.get(id(run), run.saved)) for run in runs]


def by_job(runs: Sequence[PastRun]) -> list[list[PastRun]]:
    """Group runs by their profile. The job that ran last comes last."""
    jobs: dict[str, list[PastRun]] = {}
    for run in runs:
        job = run.key or run.program
        jobs[job] = jobs.pop(job, [])
        jobs[job].append(run)
    return list(jobs.values())


def _is_as_long(run: PastRun, other: PastRun) -> bool:
    """True if both ran to their end and sent equally much."""
    if run.status or other.status or not (run.mpi_bytes and other.mpi_bytes):
        return False
    return are_alike(run, other) and math.isclose(run.mpi_bytes, other.mpi_bytes, rel_tol=_EQUAL)


def _launcher_seconds(run: PastRun) -> float:
    return (run.seconds or 0) - (run.delay or 0)


def _is_clear(speedup: Speedup | None) -> bool:
    return speedup is not None and speedup.verdict != NOISE


def _gain_by_rate(placed: PastRun, speedup: Speedup) -> float:
    return (placed.running_seconds or 0) * (speedup.ratio - 1)


def _share_saved(seconds: float, gain: float, delay: float) -> float:
    """Return the share of a bare run's time that a placed run of `seconds` saves."""
    return round((gain - delay) / max(seconds + gain, 1e-3), 3)
