"""What each preset spends on each step. The figures come from tuning against benchmarks/."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class Cooling(NamedTuple):
    """An annealing run. Temperatures are relative to the cost of cutting off one vertex."""

    sweeps: int
    hot: float
    cold: float


@dataclass(frozen=True)
class Effort:
    """The search for one split."""

    starts: int  # independent first assignments
    tries: int  # for each bisection of a start
    sweeps: int  # of each annealing run
    rounds: int  # of improving the better half of the candidates


@dataclass(frozen=True)
class Preset:
    major: Effort  # for the splits across the largest distances
    minor: Effort  # for the others
    final_sweeps: int


MINIMAL = Effort(starts=1, tries=1, sweeps=4, rounds=0)
QUICKEST = Preset(MINIMAL, MINIMAL, 0)

PRESETS = {
    "fast": Preset(Effort(2, 1, 100, 1), Effort(1, 2, 20, 0), 20),
    "eco": Preset(Effort(6, 1, 200, 3), Effort(2, 2, 40, 0), 50),
    "strong": Preset(Effort(16, 2, 400, 4), Effort(4, 2, 100, 1), 200),
}
