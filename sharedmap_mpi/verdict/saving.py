"""What a placement saves in time, as a range: the network's bandwidths are seldom all known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..mapping.loads import counts_headers
from ..mapping.placement import Placement
from ..mapping.time_model import Links, computing_ratio, ratio
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.recorded import Measures
from .guard import time_ratios
from .scenarios import uncertainty_reason

_FAST_CARD = 100e9  # bytes a second; assumed for the least saving, unless `probe` measured one
_LITTLE_WAITING = 0.2  # of a run; below it, computing limits the job
_MOSTLY_ON_WIRE = 0.5  # of the time in MPI
_OVERLAP = 0.5  # the share of a link's busy time that may hide behind computing


@dataclass(frozen=True)
class Saving:
    """The share of a run in the default order that placing may save, from `low` to `high`."""

    low: float
    high: float
    # What limits the job: "computing", "slowest rank", "network", or "mpi" if it is not known
    # whether the ranks wait for the network or for each other.
    limit: str
    mpi_share: float  # of the recorded run


def time_range(placement: Placement) -> tuple[float, float]:
    """Return the least and the most share by which the communication time falls."""
    ratios = time_ratios(placement)
    return 1 - float(ratios.max()), 1 - float(ratios.min())


def run_saving(placement: Placement) -> Saving | None:
    """Return the share of a recorded run that may be saved; None if its times are not known.

    At most, all waiting shrinks as the load of the thinnest links does. At least, the run saves a
    part of what the busiest link saves at its measured or assumed bandwidth.
    """
    traffic, machine = placement.traffic, placement.machine
    measures = traffic.run.measures if isinstance(traffic, RecordedTraffic) else None
    if not measures or (in_mpi := measures.mpi_share) is None:
        return None
    assert isinstance(traffic, RecordedTraffic)
    waiting, was_placed = min(in_mpi, 1 - _longest_computing(measures)), traffic.was_placed
    limit = "mpi" if waiting >= _LITTLE_WAITING else "slowest rank"
    limit = "computing" if in_mpi < _LITTLE_WAITING else limit
    if (links := Links.of(machine)) is None:
        return Saving(0, 0, limit, in_mpi)
    before, after = (links.loads(traffic, pe) for pe in (placement.default_pe, placement.pe))

    def saved(part: float, factor: float) -> float:
        """Of a bare run, if placing scales `part` of the recorded one by `factor`."""
        if not part:
            return 0.0
        return 1 - 1 / (1 - part + part / max(factor, 1e-9)) if was_placed else part * (1 - factor)

    # An uplink that nobody measured may be thinner than any likely one, and limit the job alone.
    ratios, alone = time_ratios(placement), ratio(after.row_times, before.row_times)[links.unknown]
    high = saved(waiting, min([ratios.min(), *alone]))
    if was_placed and traffic.bare_mpi_share is not None:
        # A link that placing leaves idle could have taken any time. Bare runs show how much.
        high = min(high, max(traffic.bare_mpi_share, in_mpi))
    card = machine.hosts[0].bandwidth if machine.hosts else 0
    seconds = (after if was_placed else before).times / (card or _FAST_CARD)
    on_wire = seconds * counts_headers(traffic) / max(measures.seconds, 1e-9)
    parts = np.minimum(on_wire, waiting) * (1 - _OVERLAP)
    low = min(saved(p if r <= 1 else waiting, r) for p, r in zip(parts, ratios.max(0), strict=True))
    low = min(low, 0) if uncertainty_reason(placement, wire=True) else low
    low -= (1 - in_mpi) * (computing_ratio(machine, placement._constraints, placement.pe) - 1)
    if limit == "mpi" and on_wire.min() >= _MOSTLY_ON_WIRE * waiting:
        limit = "network"
    return Saving(max(float(min(low, high)), -1), float(high), limit, in_mpi)


def _longest_computing(measures: Measures) -> float:
    """The share of the run in which the slowest rank computed, or 0 if it is not known."""
    if not (used := measures.usage) or not measures.seconds:
        return 0
    each_thread = used.compute_ms / np.maximum(used.threads, 1)
    return min(float(each_thread.max()) / (1000 * measures.seconds), 1)
