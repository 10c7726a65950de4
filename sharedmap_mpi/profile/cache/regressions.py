"""What the recent runs of one job measured, and whether the placed ones did worse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from statistics import median

from ...reasons import Reason, because
from ..speedup import FASTER, SLOWER, Speedup, compare, is_same_work, time_saved

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile

_KEPT = 30  # so after that many bare runs, placing is tried again
_KEPT_BARE = 3
_SHORT_RUNS = 10  # so one long run has the next ten placed
_MORE_BYTES, _FAR_MORE_BYTES, _SETUP_BYTES = 1.05, 1.25, 20_000
_SLOW_RUNS, _SLOW_RATE = 3, 0.9  # placed runs in a row, and their share of the last bare rate
_MANY_SLOW_RUNS, _FAR_SLOWER_RATE = 8, 0.6


@dataclass(frozen=True)
class Trial:
    placed: bool
    seconds: float
    work: int  # the bytes that the program passed to MPI, by which runs of any length compare
    hosts: int
    measured: int | None
    partial: bool
    calls: int | None = None  # sends and collectives, of all ranks
    rate: float | None = None  # a rank's calls a second after start-up
    tuned: bool = False  # a trial of `sharedmap tune`
    mpi_share: float | None = None
    inputs: str = ""  # a hash of its build, arguments and input files

    @classmethod
    def of(cls, profile: Profile, placed: bool) -> Trial:
        run = profile.run
        work = profile.volumes.sum(dtype=float) + sum(c.volume for c in profile.collectives)
        calls = int(profile.messages.sum()) + sum(c.calls for c in profile.collectives)
        seen = profile.measures
        seconds, rate = (seen.seconds, seen.call_rate) if seen else (0.0, None)
        hosts, partial = int(run.hosts.max()) + 1, bool(profile.partial)
        work, calls, share = max(int(work), 1), max(calls, 1), seen.mpi_share if seen else None
        return cls(placed, seconds, work, hosts, run.measured, partial, calls, rate, False, share)

    @classmethod
    def timed(cls, seconds: float) -> Trial:
        """A bare run that was not recorded."""
        return cls(False, seconds, 0, 0, None, False)

    @property
    def is_in_profile(self) -> bool:
        """True if the run's traffic was stored as the job's profile."""
        return self.work > 0 and not self.tuned

    @property
    def bytes_per_call(self) -> float | None:
        return self.work / self.calls if self.calls else None


def whole_runs(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if not trial.tuned]


def recent(trials: Sequence[Trial]) -> list[Trial]:
    """The trials of `tune`, the last few runs, and the bare runs with which they are compared."""
    runs = whole_runs(trials)
    bare = [index for index, trial in enumerate(runs) if not trial.placed][-_KEPT_BARE:]
    kept = (t for index, t in enumerate(runs) if index in bare or index >= len(runs) - _KEPT)
    return [*(trial for trial in trials if trial.tuned), *kept]


def regression(trials: Sequence[Trial], ranks: int) -> str | None:
    """How placed runs did worse than bare ones. A clear result of `tune` settles it."""
    tuned, runs = _tuned(trials), whole_runs(trials)
    if tuned and tuned.verdict == FASTER:
        return None
    if tuned and tuned.verdict == SLOWER:
        return f"in the trials of `sharedmap tune`, placed runs {_took_longer(tuned)}"
    placed = [trial for trial in runs if trial.placed][-2:]
    bare = [trial for trial in runs if not trial.placed][-_KEPT_BARE:]
    more = [_more_bytes(trial, bare, ranks) for trial in placed]
    if more and (more[-1] > _FAR_MORE_BYTES or (len(more) == 2 and min(more) > _MORE_BYTES)):
        return f"when placed, it sent {more[-1] - 1:.0%} more bytes between hosts"
    speedup = _compare(_like_the_last(runs))
    if speedup and speedup.verdict == SLOWER:
        return f"in turns with bare runs, placed runs {_took_longer(speedup)}"
    return None


def needs_bare_run(trials: Sequence[Trial]) -> bool:
    """True if the last runs were placed and slow. A bare run shows whether the network was."""
    tuned, runs = _tuned(trials), _like_the_last(whole_runs(trials))
    if any(known and known.verdict == FASTER for known in (tuned, _compare(runs))):
        return False
    placed = list(takewhile(lambda run: run.placed, reversed(runs)))
    if len(placed) == len(runs):
        return False
    bare = runs[-len(placed) - 1]
    shares = [run.rate / bare.rate for run in placed if run.rate and bare.rate]

    def are_slow(count: int, share: float) -> bool:
        return len(shares) >= count and max(shares[:count]) < share

    if all(run.inputs == bare.inputs for run in placed[:_SLOW_RUNS]):
        return are_slow(_SLOW_RUNS, _SLOW_RATE)
    # Other inputs may be slower by themselves, so it takes more to suspect the placement.
    return are_slow(_SLOW_RUNS, _FAR_SLOWER_RATE) or are_slow(_MANY_SLOW_RUNS, _SLOW_RATE)


def work_varies(trials: Sequence[Trial]) -> bool:
    """True if the last two runs sent unlike amounts, so that the next one's is not known."""
    works = [trial.work for trial in trials if trial.is_in_profile][-2:]
    return len(works) == 2 and not is_same_work(*works)


def too_short(trials: Sequence[Trial], least: float) -> Reason | None:
    """Object if the last runs all came to their end in less than `least` seconds."""
    runs = whole_runs(trials)[-_SHORT_RUNS:]
    if not (runs and runs[-1].calls) or any(run.partial or run.seconds >= least for run in runs):
        return None
    longest = max(run.seconds for run in runs)
    return because("too-short", f"it ran for {longest:.1f} s, and min_run_time is {least:g} s")


def _tuned(trials: Sequence[Trial]) -> Speedup | None:
    return _compare([trial for trial in trials if trial.tuned])


def _compare(runs: Sequence[Trial]) -> Speedup | None:
    return compare([(run.placed, run.rate) for run in runs if run.rate])


def _like_the_last(runs: Sequence[Trial]) -> list[Trial]:
    """Return the runs with a rate, and with the last one's hosts and size of messages."""
    if not (runs and runs[-1].rate):
        return []
    hosts, size = runs[-1].hosts, runs[-1].bytes_per_call
    alike = (run for run in runs if run.hosts == hosts and is_same_work(run.bytes_per_call, size))
    return [run for run in alike if run.rate]


def _took_longer(speedup: Speedup) -> str:
    return f"took {-time_saved(speedup.ratio):.0%} more time"


def _more_bytes(trial: Trial, bare: Sequence[Trial], ranks: int) -> float:
    usual = [
        other.measured * trial.work / other.work
        for other in bare
        if other.measured and other.hosts == trial.hosts and 0.5 <= trial.work / other.work <= 2
    ]
    if not usual or not trial.measured or trial.measured <= median(usual) + _SETUP_BYTES * ranks:
        return 1.0
    return trial.measured / median(usual)
