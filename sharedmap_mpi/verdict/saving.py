"""What a placement saves in time, as a range: the network's bandwidths are seldom all known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..mapping.loads import counts_headers, hosts_of
from ..mapping.placement import Placement
from ..mapping.time_model import Links, computing_ratio, ratio
from ..traffic.collectives.traffic import RecordedTraffic
from .guard import mpi_share, time_ratios
from .scenarios import same_groups, uncertainty_reason

_FAST_CARD = 100e9  # bytes a second; assumed for the least saving, unless `probe` measured one
_LITTLE_MPI = 0.2  # of a run; below it, computing limits the job
_MOSTLY_ON_WIRE = 0.5  # of the time in MPI
_OVERLAP = 0.5  # the share of a link's busy time that may hide behind computing


@dataclass(frozen=True)
class Saving:
    """The share of a run in the default order that placing may save, from `low` to `high`."""

    low: float
    high: float
    limit: str  # what limits the job: "computing", "network", or "mpi" if either may
    mpi_share: float  # of the recorded run


def time_range(placement: Placement) -> tuple[float, float]:
    """Return the least and the most share by which the communication time falls."""
    ratios = time_ratios(placement)
    return 1 - float(ratios.max()), 1 - float(ratios.min())


def run_saving(placement: Placement) -> Saving | None:
    """Return the share of a recorded run that may be saved; None if its times are not known.

    At most, all time in MPI shrinks as the load of the thinnest links does. At least, the run
    saves a part of what the busiest link saves at its known or assumed bandwidth.
    """
    traffic, machine = placement.traffic, placement.machine
    if (share := mpi_share(traffic)) is None:
        return None
    assert isinstance(traffic, RecordedTraffic) and traffic.run.measures
    limit = "computing" if share < _LITTLE_MPI else "mpi"
    if (links := Links.of(machine)) is None:
        return Saving(0, 0, limit, share)
    before, after = (links.loads(traffic, pe) for pe in (placement.default_pe, placement.pe))
    ran_placed = _ran_placed(placement, traffic)

    def saved(part: float, shrinks_to: float) -> float:
        """Of a run in the default order, if `part` of the recorded one changes by this factor."""
        if not ran_placed:
            return part * (1 - shrinks_to)
        return 1 - 1 / (1 - part + part / max(shrinks_to, 1e-9)) if part else 0.0

    # An uplink that nobody measured may be thinner than any likely one, and limit the job alone.
    alone = ratio(after.row_times, before.row_times)[links.unknown]
    high = saved(share, min([time_ratios(placement).min(), *alone]))
    card = machine.hosts[0].bandwidth if machine.hosts else 0
    seconds = (after if ran_placed else before).times / (card or _FAST_CARD)
    on_wire = seconds * counts_headers(traffic) / max(traffic.run.measures.seconds, 1e-9)
    parts = np.minimum(on_wire, share) * (1 - _OVERLAP)
    low = min(map(saved, parts, time_ratios(placement).max(axis=0)))
    low = min(low, 0) if uncertainty_reason(placement, wire=True) else low
    low -= (1 - share) * (computing_ratio(machine, placement._constraints, placement.pe) - 1)
    if limit == "mpi" and on_wire.min() >= _MOSTLY_ON_WIRE * share:
        limit = "network"
    return Saving(float(min(low, high)), float(high), limit, share)


def _ran_placed(placement: Placement, traffic: RecordedTraffic) -> bool:
    """True if the recorded run had its ranks grouped like the placement, and not as by default."""
    machine, recorded = placement.machine, traffic.run.hosts
    default, placed = (hosts_of(machine, pe) for pe in (placement.default_pe, placement.pe))
    return same_groups(recorded, placed) and not same_groups(recorded, default)
