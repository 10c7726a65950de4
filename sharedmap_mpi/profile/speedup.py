"""Whether placed runs of a job progress faster than bare ones, beyond the noise.

The network's load changes, so only runs that take turns in time are compared.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

FASTER, SLOWER, NOISE = "faster", "slower", "noise"
FEWEST_RUNS = 3  # of each kind
_FEWEST_TURNS = 3  # changes between bare and placed; a busy spell can explain two
_NEAR = 3  # runs that count on each side of a turn
_LEAST_NOISE = 0.01  # a few runs may agree more closely by chance
_SAME_WORK = 0.1
# Student's t for a two-sided interval of 99%, by degrees of freedom.
_T = {4: 4.61, 5: 4.04, 6: 3.71, 7: 3.5, 8: 3.36, 10: 3.17, 14: 2.98, 20: 2.85, 30: 2.75}


@dataclass(frozen=True)
class Speedup:
    """The placed runs' rate of progress over the bare runs', with its 99% interval."""

    verdict: str
    ratio: float
    low: float
    high: float
    bare_runs: int
    placed_runs: int

    def __str__(self) -> str:
        least, most = time_saved(self.low), time_saved(self.high)
        if self.verdict == FASTER:
            return (
                f"Placed, the job runs {self.ratio:.2f} times as fast: it takes "
                f"{time_saved(self.ratio):.0%} less time ({least:.0%} to {most:.0%})."
            )
        if self.verdict == SLOWER:
            return (
                f"Placed, the job is slower: it takes {-time_saved(self.ratio):.0%} more time "
                f"({-most:.0%} to {-least:.0%})."
            )
        spread = f"its speed may be {self.low:.2f} to {self.high:.2f} times the bare speed"
        doubt = spread if self.low <= 1 <= self.high else "the runs disagree"
        return f"The difference is within the noise: {doubt}."


def time_saved(ratio: float) -> float:
    """Return the share of the time that a speed-up of `ratio` saves."""
    return 1 - 1 / ratio


def is_same_work(volume: float | None, other: float | None) -> bool:
    """True if two runs' bytes, in all or in each call, are so alike that the runs compare."""
    return bool(volume and other and math.isclose(volume, other, rel_tol=_SAME_WORK))


def compare(runs: Sequence[tuple[bool, float]]) -> Speedup | None:
    """Compare runs, given in order of time as (placed, rate). None if they allow no verdict."""
    spells = _spells(runs)
    bare, placed = ([x for kind, xs in spells if kind == k for x in xs] for k in (False, True))
    if len(spells) <= _FEWEST_TURNS or min(len(bare), len(placed)) < FEWEST_RUNS:
        return None
    effect, margin = _mean(placed) - _mean(bare), _margin(bare, placed)
    steps = [
        (_mean(after[:_NEAR]) - _mean(before[-_NEAR:])) * (1 if is_placed else -1)
        for (_, before), (is_placed, after) in pairwise(spells)
    ]
    # A change of the network's load shows at one turn. A true effect shows at nearly all.
    is_clear = abs(effect) > margin and sum(s / effect > 0.25 for s in steps) >= 0.75 * len(steps)
    verdict = (FASTER if effect > 0 else SLOWER) if is_clear else NOISE
    ratio, low, high = (math.exp(effect + side * margin) for side in (0, -1, 1))
    return Speedup(verdict, ratio, low, high, len(bare), len(placed))


def _spells(runs: Sequence[tuple[bool, float]]) -> list[tuple[bool, list[float]]]:
    """Group runs of one kind in a row, and keep the logarithms of the rates near each turn."""
    rows = [(kind, [math.log(r) for _, r in row]) for kind, row in groupby(runs, lambda r: r[0])]
    spells = []
    for number, (kind, values) in enumerate(rows):
        head = _NEAR if number else 0
        tail = values[head:][-_NEAR:] if number < len(rows) - 1 else []
        spells.append((kind, values[:head] + tail))
    return spells


def _margin(bare: Sequence[float], placed: Sequence[float]) -> float:
    """Return half the interval's width, by the larger of Student's and Welch's standard errors."""
    groups = [(len(xs), max(_variance(xs), _LEAST_NOISE**2)) for xs in (bare, placed)]
    freedom = len(bare) + len(placed) - 2
    pooled = sum((n - 1) * v for n, v in groups) / freedom * sum(1 / n for n, _ in groups)
    error = math.sqrt(max(pooled, sum(v / n for n, v in groups)))
    return error * _T[max(known for known in _T if known <= freedom)]


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def _variance(values: Sequence[float]) -> float:
    mean = _mean(values)
    return sum((value - mean) ** 2 for value in values) / (len(values) - 1)
