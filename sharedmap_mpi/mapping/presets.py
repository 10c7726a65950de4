"""What each preset spends on each step. The figures come from tuning against benchmarks/."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

_LARGE_GRAPH = 4096
_SMALL_BLOCK = 48


class Cooling(NamedTuple):
    """An annealing run. Temperatures are relative to the cost of cutting off one vertex."""

    sweeps: int
    hot: float = 0.17  # blocks begin to melt near 0.2
    cold: float = 0.04


@dataclass(frozen=True)
class SplitPreset:
    """The search for one split."""

    starts: int  # independent first assignments
    tries: int  # for each bisection of a start
    sweeps: int  # of each annealing run
    rounds: int = 0  # of improving the better half of the candidates
    passes: int = 0  # over the graph in each round, solving small regions again

    def fitted(self, vertices: int, blocks: int) -> SplitPreset:
        """Starts differ less on a large graph, and sweeps, which visit only borders, cost less."""
        fewer = min(max((_LARGE_GRAPH / vertices) ** 0.75, 0.25), 1)
        longer = min(max((vertices / blocks / _SMALL_BLOCK) ** 0.5, 1), 4)
        starts = max(round(self.starts * fewer), min(self.starts, 2))
        passes, sweeps = round(self.passes * fewer), round(self.sweeps * longer)
        return replace(self, starts=starts, passes=passes, sweeps=sweeps)

    def reduced(self, factor: float) -> SplitPreset:
        sweeps, rounds = math.ceil(self.sweeps * factor), int(self.rounds * factor)
        return replace(self, sweeps=sweeps, rounds=rounds)


@dataclass(frozen=True)
class Preset:
    major: SplitPreset  # for the splits across the largest distances
    minor: SplitPreset  # for the others
    final_sweeps: int
    most_vertices: float  # that get the full effort

    def fitted(self, vertices: int) -> Preset:
        """A larger job has more levels and wider splits. Less effort on each keeps time linear."""
        factor = min((self.most_vertices / vertices) ** 0.3, 1)
        major, minor = self.major.reduced(factor), self.minor.reduced(factor)
        return Preset(major, minor, round(self.final_sweeps * factor), self.most_vertices)


MINIMAL = SplitPreset(starts=1, tries=1, sweeps=4)
QUICKEST = Preset(MINIMAL, MINIMAL, 0, math.inf)

PRESETS = {
    "fast": Preset(SplitPreset(2, 2, 60, 1, 1), SplitPreset(1, 2, 16), 20, most_vertices=16_384),
    "eco": Preset(SplitPreset(6, 2, 100, 3, 3), SplitPreset(1, 3, 50), 40, most_vertices=16_384),
    "strong": Preset(
        SplitPreset(16, 3, 200, 6, 6), SplitPreset(3, 2, 80, 2, 1), 200, most_vertices=262_144
    ),
}
