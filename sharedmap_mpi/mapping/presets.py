"""The search effort of each preset. The figures come from tuning against benchmarks/."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

_LARGE_GRAPH = 4096
_SMALL_BLOCK = 48
_FEW_BLOCKS = 8
_SMALL_GRAPH = 100_000
_FEW_ENTRIES = 1_000_000  # a matrix with fewer gets up to twice the multilevel starts


class Cooling(NamedTuple):
    """An annealing run. Temperatures are relative to the cost of cutting off one vertex."""

    sweeps: int
    hot: float = 0.17  # blocks begin to break up near 0.2
    cold: float = 0.04


@dataclass(frozen=True)
class SplitPreset:
    """The settings of the search for one split into small blocks."""

    starts: int  # independent first assignments
    tries: int  # for each bisection of a start
    sweeps: int  # of each annealing run
    rounds: int = 0  # of improving the better half of the candidates
    passes: int = 0  # over the graph in each round, solving small regions again

    def scaled_for(self, vertices: int, blocks: int) -> SplitPreset:
        """Use fewer starts on a large graph, and more sweeps where the blocks are large."""
        fewer = min(max((_LARGE_GRAPH / vertices) ** 0.75, 0.25), 1)
        longer = min(max((vertices / blocks / _SMALL_BLOCK) ** 0.5, 1), 4)
        starts = max(round(self.starts * fewer), min(self.starts, 2))
        tries = max(round(self.tries * fewer), 1)
        passes, sweeps = round(self.passes * fewer), round(self.sweeps * longer)
        return replace(self, starts=starts, tries=tries, passes=passes, sweeps=sweeps)

    def reduced(self, factor: float) -> SplitPreset:
        sweeps, rounds = math.ceil(self.sweeps * factor), int(self.rounds * factor)
        return replace(self, sweeps=sweeps, rounds=rounds)

    def with_less_bisection(self, factor: float) -> SplitPreset:
        """Cut the starts, and far more their tries and the passes, which gain the least."""
        starts = max(round(self.starts * factor), min(self.starts, 2))
        tries, passes = max(round(self.tries * factor**4), 1), int(self.passes * factor**4)
        return replace(self, starts=starts, tries=tries, passes=passes)


class Effort(NamedTuple):
    """The settings of one multilevel run."""

    runs: int  # from the first coarse graph, which are then recombined
    branches: int  # coarse graphs made from each finer one but the finest
    tries: int  # first assignments of each coarsest graph
    survivors: int  # assignments that go on from one level to the next
    sweeps: int  # of annealing on each level
    band: float  # the share of the graph in which a flow may move the borders
    flows: int  # rounds on each level
    climbs: int  # rounds of Fiduccia-Mattheyses on each level


@dataclass(frozen=True)
class MultilevelPreset:
    """The settings of the search for one split into large blocks."""

    starts: int
    rounds: int  # of recombining all results so far
    effort: Effort

    def with_starts(self, factor: float) -> MultilevelPreset:
        starts = max(round(self.starts * factor), 1)
        return replace(self, starts=starts, rounds=min(self.rounds, starts - 1))

    def scaled_for(self, blocks: int, full: bool) -> MultilevelPreset:
        """Use fewer starts and runs for many blocks, where their results differ less.

        Flows can hardly move a border between `full` blocks, so those are annealed for longer.
        """
        fewer = min(_FEW_BLOCKS / blocks, 1)
        runs = max(round(self.effort.runs * fewer), 1)
        effort = self.effort._replace(runs=runs, sweeps=self.effort.sweeps * (3 if full else 1))
        return replace(self.with_starts(fewer), effort=effort)


@dataclass(frozen=True)
class Preset:
    major: SplitPreset  # for the splits across the largest distances
    minor: SplitPreset  # for the others
    final_sweeps: int
    full_effort_vertices: float  # that get the full effort
    # For splits into large blocks: across the largest distances, medium ones, and the rest.
    multilevel: tuple[MultilevelPreset, MultilevelPreset, MultilevelPreset]
    box_excess: float = 0.08  # a grid's boxes this near to ideal ones are taken without a search
    # In place of the first on a small graph, where starts that share nothing cost little more.
    top_of_small_graph: MultilevelPreset | None = None

    def scaled_for(self, vertices: int, entries: int) -> Preset:
        """Scale the effort per split to the size of the job, so that time stays linear."""
        factor = min((self.full_effort_vertices / vertices) ** 0.3, 1)
        more = min(max((_FEW_ENTRIES / max(entries, 1)) ** 0.5, 1), 2)
        top, *below = self.multilevel
        if self.top_of_small_graph and vertices <= _SMALL_GRAPH:
            top = self.top_of_small_graph
        first, second, third = (each.with_starts(more) for each in (top, *below))
        return replace(
            self,
            major=self.major.reduced(factor).with_less_bisection(factor),
            minor=self.minor.reduced(factor),
            final_sweeps=round(self.final_sweeps * factor),
            multilevel=(first, second, third),
            # The larger the grid, the less often a search beats its boxes.
            box_excess=self.box_excess * min(factor**-2, 1.5),
        )


_MINIMAL = SplitPreset(starts=1, tries=1, sweeps=4)
_ONE_PASS = MultilevelPreset(1, 0, Effort(1, 1, 1, 1, 4, 0, 0, 0))
MINIMAL_PRESET = Preset(_MINIMAL, _MINIMAL, 0, math.inf, (_ONE_PASS, _ONE_PASS, _ONE_PASS))

PRESETS = {
    "fast": Preset(
        major=SplitPreset(2, 2, 150, 1),
        minor=SplitPreset(1, 2, 24),
        final_sweeps=20,
        full_effort_vertices=16_384,
        multilevel=(
            MultilevelPreset(1, 0, Effort(1, 2, 4, 1, 80, 0.12, 1, 1)),
            MultilevelPreset(1, 0, Effort(1, 1, 3, 1, 70, 0.1, 1, 1)),
            MultilevelPreset(1, 0, Effort(1, 1, 2, 1, 15, 0, 0, 0)),
        ),
    ),
    "eco": Preset(
        major=SplitPreset(3, 3, 250, 3, 1),
        minor=SplitPreset(1, 3, 40),
        final_sweeps=40,
        full_effort_vertices=16_384,
        multilevel=(
            MultilevelPreset(1, 1, Effort(3, 2, 4, 1, 130, 0.15, 1, 1)),
            MultilevelPreset(1, 0, Effort(2, 1, 3, 1, 120, 0.18, 1, 1)),
            MultilevelPreset(1, 0, Effort(1, 1, 3, 1, 30, 0, 0, 0)),
        ),
        box_excess=0.06,
        top_of_small_graph=MultilevelPreset(2, 1, Effort(2, 2, 3, 1, 60, 0.15, 1, 1)),
    ),
    "strong": Preset(
        major=SplitPreset(20, 3, 400, 8, 7),
        minor=SplitPreset(3, 2, 120, 2, 1),
        final_sweeps=200,
        full_effort_vertices=262_144,
        multilevel=(
            MultilevelPreset(8, 2, Effort(3, 2, 4, 1, 200, 0.2, 2, 1)),
            MultilevelPreset(4, 1, Effort(2, 2, 4, 1, 150, 0.2, 1, 1)),
            MultilevelPreset(1, 0, Effort(1, 2, 4, 2, 80, 0.15, 1, 1)),
        ),
        box_excess=0.02,
    ),
}
