"""Adding up users' runs by application. Times are node-hours."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...reasons import REASONS
from ..history import PastRun
from ..verdicts import with_savings
from .read import FoundRuns

_MEANINGS = {code: texts for codes in REASONS.values() for code, texts in codes.items()}
_UNKNOWN = ("the run was stored by another release of sharedmap", "")


@dataclass(frozen=True)
class ReasonCount:
    reason: str
    meaning: str
    advice: str
    runs: int
    node_hours: float


@dataclass(frozen=True)
class Totals:
    """The sums for one application, or for all. A saving is None if no run has that figure."""

    application: str
    users: int
    runs: int
    placed_runs: int
    untimed_runs: int  # their time or their hosts are not known, so they add no node-hours
    node_hours: float
    would_save: tuple[float, float] | None  # the least and the most, for runs that were not placed
    saved: float | None  # by the clock, for placed runs that were compared with bare ones
    saved_by_model: tuple[float, float] | None  # for the other placed runs, less our delay
    reasons: list[ReasonCount]  # for not placing, the commonest first


@dataclass(frozen=True)
class SiteTotals:
    first_day: str | None
    last_day: str | None
    total: Totals
    applications: list[Totals]  # those with the most node-hours first
    skipped: int  # files
    skipped_by_cause: dict[str, int]


def add_up(found: FoundRuns) -> SiteTotals:
    runs = [
        (owner, run)
        for owner, by_name in found.by_owner.items()
        for run in _with_savings([by_name[name] for name in sorted(by_name)])
    ]
    by_application = defaultdict(list)
    for owner, run in runs:
        by_application[run.application].append((owner, run))
    totals = [_totals(name, own) for name, own in by_application.items()]
    totals.sort(key=lambda one: (-one.node_hours, -one.runs, one.application))
    days = {run.started[:10] for _, run in runs if run.started}
    return SiteTotals(
        min(days, default=None),
        max(days, default=None),
        _totals("all", runs),
        totals,
        found.skipped.total(),
        dict(found.skipped.most_common()),
    )


def _with_savings(runs: list[PastRun]) -> list[PastRun]:
    """One user's figures that do not fit together must not end everyone's report."""
    try:
        return with_savings(runs)
    except (ArithmeticError, ValueError):
        return runs


def _totals(application: str, owned: Sequence[tuple[int, PastRun]]) -> Totals:
    runs = [run for _, run in owned]
    timed = [run for run in runs if run.hosts and run.seconds is not None]
    clocked = [run for run in timed if run.placed and run.saved is not None and run.saved < 1]
    modelled = [run for run in timed if run.predicted_saving and run.saved is None]
    saved = [_node_hours(run) * _over_placed(run.saved or 0) for run in clocked]
    return Totals(
        application,
        users=len({owner for owner, _ in owned}),
        runs=len(runs),
        placed_runs=sum(run.placed for run in runs),
        untimed_runs=len(runs) - len(timed),
        node_hours=sum(map(_node_hours, timed)),
        would_save=_sum_ranges([run for run in modelled if not run.placed]),
        saved=sum(saved) if saved else None,
        saved_by_model=_sum_ranges([run for run in modelled if run.placed]),
        reasons=_reasons([run for run in runs if not run.placed]),
    )


def _node_hours(run: PastRun) -> float:
    return (run.hosts or 0) * (run.seconds or 0) / 3600


def _over_placed(share: float) -> float:
    """Turn a saving as a share of the bare run's time into one of the placed run's."""
    return share / (1 - share)


def _sum_ranges(runs: Sequence[PastRun]) -> tuple[float, float] | None:
    if not runs:
        return None
    return sum(_modelled(run, 0) for run in runs), sum(_modelled(run, 1) for run in runs)


def _modelled(run: PastRun, end: int) -> float:
    """The node-hours that a run saves at one end of its predicted range."""
    assert run.predicted_saving and run.hosts and run.seconds is not None
    share, delay = run.predicted_saving[end], min(run.delay or 0, run.seconds)
    running = min(run.running_seconds or run.seconds, run.seconds - delay)
    seconds = running * _over_placed(share) - delay if run.placed else running * share
    return run.hosts * seconds / 3600


def _reasons(runs: Sequence[PastRun]) -> list[ReasonCount]:
    """Count a watched run under what would have kept it from being placed, if anything."""
    counts, hours = Counter[str](), defaultdict[str, float](float)
    for run in runs:
        code = run.reason if run.reason_if_on in (None, "placed") else str(run.reason_if_on)
        counts[code] += 1
        hours[code] += _node_hours(run)
    return [
        ReasonCount(code, *_MEANINGS.get(code, _UNKNOWN), counts[code], hours[code])
        for code in sorted(counts, key=lambda code: (-counts[code], code))
    ]
