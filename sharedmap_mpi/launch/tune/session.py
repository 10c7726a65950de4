"""Recording a job, timing it bare and placed in turns, and keeping the result."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...errors import InputError, SharedMapError
from ...messages import say
from ...profile import history
from ...profile.cache.learn import add_trials, remember
from ...profile.cache.regressions import Trial
from ...profile.speedup import Speedup, compare
from ...reasons import LEARNING, NO_GAIN, Reason, because
from ...traffic.formats.profile import Profile
from ..announce import announce, history_entry
from ..decide import decide
from ..decision import Decision
from ..record.start import recording_obstacle
from ..request import Request
from ..scratch import Scratch
from ..traffic_source import locate_traffic
from .timed_run import check_input_can_be_repeated, run_trial

_MOST_RECORDINGS = 3  # traffic that may be random needs two


@dataclass(frozen=True)
class Tuning:
    decision: Decision
    delay: float  # the seconds that deciding took
    trials: list[Trial]  # none if there is nothing to gain
    speedup: Speedup | None = None
    is_kept: bool = False  # later runs under the wrapper follow the result
    obstacle: Reason | None = None  # why the next of them will not be placed


def tune(request: Request, seconds: float, pairs: int) -> Tuning:
    """Time a job in `pairs` pairs of trials. Raise if it cannot be placed or timed."""
    request = replace(request, is_tuning=True)
    check_input_can_be_repeated()
    with contextlib.closing(Scratch()) as scratch:
        decision, delay = _timed_decision(request, scratch)
        if decision.is_placed or _wants_recording(decision):
            _check_recordable(request)
            say(
                f"tune will start the program about {2 * pairs + 1} times, and stop it "
                f"{seconds:g} s after MPI_Init. The program may overwrite its output files."
            )
            for _ in range(_MOST_RECORDINGS):
                say("recording a bare trial.")
                profile = run_trial(request.command, request.command.programs[0].path, seconds)
                _trial_of(profile, False, seconds)
                if _wants_recording(decision):
                    _store(decision, profile)
                    scratch.close()
                    request = replace(request, force_record=False)
                    decision, delay = _timed_decision(request, scratch)
                if not _wants_recording(decision):
                    break
        if decision.reason.kind == NO_GAIN:
            return Tuning(decision, delay, [])
        if not decision.is_placed:
            reason = decision.reason
            advice = "" if reason.kind == LEARNING else f" {reason.advice}"
            raise InputError(f"this job would not be placed: {reason.message}.{advice}")
        announce(decision)
        trials = list(_alternate(decision, seconds, pairs))
    speedup = compare([(trial.placed, trial.rate or 0) for trial in trials])
    is_kept = _keep(decision, trials)
    return Tuning(decision, delay, trials, speedup, is_kept, _next_obstacle(decision))


def _timed_decision(request: Request, scratch: Scratch) -> tuple[Decision, float]:
    began = time.monotonic()
    decision = decide(request, scratch)
    if decision.error:
        raise decision.error
    return decision, time.monotonic() - began


def _wants_recording(decision: Decision) -> bool:
    """True if the job has no profile that fits, though its input files may imply its traffic."""
    source = decision.source
    if source is None or source.lookup is None or source.recording_obstacle:
        return False
    return any(r and r.kind == LEARNING for r in (decision.reason, source.lookup.reason))


def _check_recordable(request: Request) -> None:
    if obstacle := recording_obstacle(request.command):
        raise InputError(f"tune times a job with the recorder, but {obstacle.message}.")


def _store(decision: Decision, profile: Profile) -> None:
    source = decision.source
    assert source and source.identity and source.lookup
    source.lookup.note_use()
    afresh = decision.request.force_record
    remember(source.identity, profile, source.lookup.path, placed=False, force_record=afresh)


def _alternate(decision: Decision, seconds: float, pairs: int) -> Iterator[Trial]:
    """Time the pairs in Thue-Morse order, so that no drift or rhythm of the load favours a side."""
    assert decision.placed
    bare = decision.request.command
    for number in range(2 * pairs):
        placed = bool(number.bit_count() % 2)
        command = decision.placed.command if placed else bare
        trial = _trial_of(run_trial(command, bare.programs[0].path, seconds), placed, seconds)
        kind = "placed" if placed else "bare"
        say(f"trial {number + 1} of {2 * pairs}, {kind}: {trial.rate:,.1f} MPI calls a second.")
        yield trial


def _trial_of(profile: Profile, placed: bool, seconds: float) -> Trial:
    if profile.measures is None or profile.measures.host_of_rank is None:
        raise SharedMapError(f"the trial cannot be used: {profile.partial}.")
    trial = replace(Trial.of(profile, placed), tuned=True)
    if trial.rate is None and profile.partial:
        problem = f"in its first {seconds:g} s the job made too few MPI calls to be timed"
        raise SharedMapError(f"{problem}. Raise --seconds.")
    if trial.rate is None:
        problem = f"the job ended after {trial.seconds:.2f} s, with too few MPI calls to be timed"
        raise SharedMapError(f"{problem}. Give it more steps.")
    return trial


def _next_obstacle(decision: Decision) -> Reason | None:
    """Why the wrapper would not place the job now, whatever the trials have shown."""
    request = replace(decision.request, is_tuning=False)
    if request.record_only:
        return because("record-only")
    assert decision.job
    lookup = locate_traffic(request, len(decision.job.survey.slots)).lookup
    return lookup.reason if lookup else None


def _keep(decision: Decision, trials: list[Trial]) -> bool:
    """Add the trials to the history, and to the job's profile if that is in the cache."""
    reason = because("tuned")
    entry = replace(history_entry(decision), placed=False, why=reason.message, reason=reason.code)
    rates = [(trial.placed, trial.rate or 0) for trial in trials]
    last = trials[-1]
    entry = replace(entry, predicted_bytes=None, trials=rates)
    entry = replace(entry, mpi_bytes=last.work, mpi_calls=last.calls)
    history.save(history.new_name(), entry)
    source = decision.source
    if not (source and source.identity and source.lookup):
        return False
    return add_trials(source.identity, source.lookup, trials)
