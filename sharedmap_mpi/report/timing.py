"""A placement in terms of time: the share that it saves, what limits the job, its busiest link."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..mapping.placement import Placement
from ..mapping.time_model import Links
from ..verdict.guard import changes_hosts
from ..verdict.saving import Saving, run_saving, time_range

_LIMITS = {
    "computing": "computing limits the job: MPI took {:.0%} of the recorded run",
    "slowest rank": "the job waits for its slowest rank: MPI took {:.0%} of the recorded run",
    "network": "the network limits the job: MPI took {:.0%} of the recorded run",
    "mpi": "MPI took {:.0%} of the recorded run, waiting for the network or for other ranks",
}


@dataclass(frozen=True)
class Timing:
    """The shares by which time falls. `run` is known for a recorded job only."""

    communication: tuple[float, float]
    run: Saving | None

    @property
    def saved(self) -> tuple[float, float]:
        """The range for the whole run if it is known, or else that for its communication."""
        return (self.run.low, self.run.high) if self.run else self.communication


def timing_of(placement: Placement) -> Timing | None:
    """Return None unless ranks change hosts: the model has nothing to say of a host's inside."""
    if not (placement.machine.hosts and changes_hosts(placement)):
        return None
    return Timing(time_range(placement), run_saving(placement))


def share_range(low: float, high: float, *, outwards: bool = False) -> str:
    """Format shares as `5% to 20%`, or as one if they are alike. `outwards` widens to round."""
    low, high = (round(100 * min(max(share, -99), 99), 1) for share in (low, high))
    ends = (math.floor(low), math.ceil(high)) if outwards else (round(low), round(high))
    return " to ".join(f"{end:,}%" for end in dict.fromkeys(ends))


def run_clause(saving: Saving) -> str:
    if saving.high < 0.01:
        return "may save under 1% of the run time"
    if saving.low <= -0.01:
        most, loss = (share_range(share, share) for share in (saving.high, -saving.low))
        return f"may save up to {most} of the run time, or lose up to {loss}"
    return f"may save {share_range(max(saving.low, 0), saving.high, outwards=True)} of the run time"


def limit_clause(placement: Placement) -> str | None:
    saving = run_saving(placement)
    return _LIMITS[saving.limit].format(saving.mpi_share) if saving else None


def busiest_link(placement: Placement) -> str | None:
    """Name the link that takes longest when placed, and the one that does if uplinks are thin."""
    machine = placement.machine
    if not machine.hosts or (links := Links.of(machine)) is None:
        return None
    volumes = links.loads(placement.traffic, placement.pe).volumes
    if not volumes.any():
        return None

    def name(bandwidths: np.ndarray) -> str:
        row, group = np.unravel_index(np.argmax(volumes / bandwidths), volumes.shape)
        host = machine.locate(int(np.argmax(machine.groups[links.level(row)] == group)))[0]
        if not row:
            return f"the card of {host.name}"
        own = host.path[-row] if row <= len(host.path) else ""
        level = machine.levels[links.level(row)].name
        return f"the uplink of {own}" if own else f"the uplink of {host.name}'s {level}"

    wide, thin = name(links.most), name(links.least)
    return wide if wide == thin else f"{wide}, or {thin} if uplinks are thin"
