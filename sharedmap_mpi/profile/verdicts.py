"""What the history of one job says about placing it: by the clock, and with our own delay."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

from .history import PastRun
from .speedup import FASTER, FEWEST_RUNS, NOISE, Speedup, compare, is_same_work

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
    def is_too_short(self) -> bool:
        return self.gain is not None and self.delay is not None and self.gain < self.delay


def are_alike(run: PastRun, other: PastRun) -> bool:
    """True if two runs of a job did the same work in each call, on as many hosts."""
    same_hosts = run.hosts == other.hosts or None in (run.hosts, other.hosts)
    return same_hosts and is_same_work(run.bytes_per_call, other.bytes_per_call)


def judge(runs: Sequence[PastRun]) -> Verdict | None:
    """Judge the runs of one job, given oldest first. None if it was never placed or tuned."""
    last = next(
        (run for run in reversed(runs) if (run.placed and run.mpi_calls) or run.trials), None
    )
    if last is None:
        return None
    alike = [run for run in runs if not run.trials and are_alike(run, last)]
    speedup = compare([(run.placed, run.call_rate) for run in alike if run.call_rate])
    tuned = next((run for run in reversed(runs) if run.trials and run.hosts == last.hosts), None)
    by_tune = bool(tuned) and (tuned is last or speedup is None or speedup.verdict == NOISE)
    if tuned and by_tune:
        speedup = compare([(placed, rate) for placed, rate in tuned.trials])
    verdict = Verdict(speedup, by_tune)
    placed = [run for run in alike if run.placed and _is_as_long(run, last) and run.seconds]
    if not placed:
        return verdict
    waited, delay = (median(getattr(r, name) or 0 for r in placed) for name in ("seconds", "delay"))
    bare = [run for run in alike if not run.placed and _is_as_long(run, last) and run.seconds]
    if speedup is None or speedup.verdict == NOISE:
        return replace(verdict, delay=delay, gain=_most_gain(bare, placed))
    if len(bare) >= FEWEST_RUNS and not by_tune:
        gain = median(map(_launcher_seconds, bare)) - (waited - delay)
    else:
        gain = median(run.running_seconds or 0 for run in placed) * (speedup.ratio - 1)
    saved = (gain - delay) / max(waited - delay + gain, 1e-3)
    return replace(
        verdict, delay=delay, gain=gain if speedup.verdict == FASTER else None, saved=saved
    )


def with_savings(runs: Sequence[PastRun]) -> list[PastRun]:
    """Fill in `saved` for the placed runs of the jobs that have a verdict."""
    saved: dict[int, float] = {}
    for job in by_job(runs):
        if (verdict := judge(job)) is None or verdict.speedup is None or verdict.saved is None:
            continue
        last = next(run for run in reversed(job) if run.placed and run.mpi_calls)
        for run in job:
            if run.placed and run.seconds and are_alike(run, last):
                gain = (run.running_seconds or 0) * (verdict.speedup.ratio - 1)
                by_rate = (gain - (run.delay or 0)) / max(_launcher_seconds(run) + gain, 1e-3)
                saved[id(run)] = round(verdict.saved if _is_as_long(run, last) else by_rate, 3)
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
    return math.isclose(run.mpi_bytes, other.mpi_bytes, rel_tol=_EQUAL)


def _launcher_seconds(run: PastRun) -> float:
    return (run.seconds or 0) - (run.delay or 0)


def _most_gain(bare: Sequence[PastRun], placed: Sequence[PastRun]) -> float | None:
    """Return the longest time in MPI of any of these runs, since placing can save no more."""
    in_mpi = [(run.running_seconds or 0) * (run.mpi_share or 0) for run in (*bare, *placed)]
    return max(in_mpi) if bare else None
