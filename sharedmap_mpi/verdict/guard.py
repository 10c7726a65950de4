"""Ranks change hosts only if the time model says that the job can get faster, and no slower."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..mapping.loads import hosts_of
from ..mapping.options import Options
from ..mapping.placement import Placement
from ..mapping.time_model import LEAST_GAIN, TOLERATED_RISE, Links, computing_ratio, ratio
from ..mapping.within_groups import arranged_within_hosts
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.model import Traffic
from .scenarios import CLEAR_GAIN, harm_reason, worst_case_gain

_LEAST_COST_GAIN = 0.005  # of J, for which ranks move within their hosts
_USUAL_MPI_SHARE = 0.5  # of a run whose times are not known


def changes_hosts(placement: Placement) -> bool:
    machine = placement.machine
    before, after = (hosts_of(machine, pe) for pe in (placement.default_pe, placement.pe))
    return not np.array_equal(before, after)


def time_ratios(placement: Placement) -> NDArray[np.float64]:
    """The communication time over the default order's, by [model of collectives, scenario]."""
    traffic = placement.traffic
    if (links := Links.of(placement.machine)) is None:
        return np.ones((1, 1))
    models = traffic.run.models if isinstance(traffic, RecordedTraffic) else [None]
    pes = placement.pe, placement.default_pe
    return np.array([ratio(*(links.loads(traffic, pe, m).times for pe in pes)) for m in models])


def slowdown_reason(placement: Placement) -> str | None:
    """Return why the job might take longer with its ranks on these hosts, or None."""
    worst = time_ratios(placement).max()
    if worst > 1 + TOLERATED_RISE:
        return "moving ranks could put more on the busiest link"
    traffic = placement.traffic
    measures = traffic.run.measures if isinstance(traffic, RecordedTraffic) else None
    share = (measures and measures.mpi_share) or _USUAL_MPI_SHARE
    computing = computing_ratio(placement.machine, placement._constraints, placement.pe)
    if share * worst + (1 - share) * computing > 1 + TOLERATED_RISE:
        return "moving ranks would give the busiest host more to compute"
    return None


def objection_to(placement: Placement, options: Options) -> str | None:
    """Return why the placement might slow the job down, or None."""
    recorded = isinstance(placement.traffic, RecordedTraffic)
    reason = harm_reason(placement) if recorded else None
    is_timed = options.is_for_time and changes_hosts(placement)
    return reason or (slowdown_reason(placement) if is_timed else None)


def wins(placement: Placement, options: Options) -> bool:
    """True if the job should be moved from the default order to this placement."""
    if not placement.moved or objection_to(placement, options):
        return False
    recorded = isinstance(placement.traffic, RecordedTraffic)
    before, after = placement.default_cost, placement.cost
    if options.is_for_time and changes_hosts(placement):
        gain = 1 - time_ratios(placement).min(axis=1).max()
        return bool(gain >= (CLEAR_GAIN if recorded else LEAST_GAIN) and after <= before)
    if recorded:
        return worst_case_gain(placement) >= CLEAR_GAIN
    return after < before * (1 - _LEAST_COST_GAIN * options.is_for_time)


def guarded(placement: Placement, options: Options) -> Placement:
    """Return the placement, or the default order if it is for time and does not win."""
    if not options.is_for_time or not placement.moved or wins(placement, options):
        return placement
    return default_kept(placement, objection_to(placement, options))


def default_kept(placement: Placement, reason: str | None) -> Placement:
    """Return the default order, with a warning if there is a `reason` against another one."""
    default = replace(placement, pe=placement.default_pe)
    if not reason:
        return default
    warning = f"the default order is kept, since {reason}."
    return replace(default, warnings=(*placement.warnings, warning), _objection=reason)


def on_default_hosts(placement: Placement, matrix: Traffic, options: Options) -> Placement:
    """Return the cheapest placement for `matrix` in which each rank keeps its host."""
    machine, default = placement.machine, placement.default_pe
    everywhere = np.ones(hosts_of(machine, default).max() + 1, bool)
    pe = arranged_within_hosts(matrix, machine, default, everywhere, options.seed)
    return replace(placement, pe=pe)
