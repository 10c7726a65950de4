"""From timed pairs of hosts to racks and islands. Nothing here uses MPI."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SHORT_MESSAGE = 8  # bytes
MARK = "sharedmap-probe "  # starts the line of results in what the launcher prints

# The slowest near pair must be this many times faster than the fastest far pair, beyond the
# noise. The short message has the lower bar, as a further switch adds little to its time.
_CLEAR_GAP = np.array([1.3, 2.0])  # for the short and the long message
_MAX_TIERS = 2  # racks and islands

Times = tuple[float, float]  # seconds for the short and the long message, one way
Labels = tuple[int, ...]  # each host's group, numbered in order of first mention


@dataclass(frozen=True)
class Timings:
    """Pairs of hosts, each timed in two separate passes."""

    host_count: int
    pairs: NDArray[np.int64]  # [pair, end]
    seconds: NDArray[np.float64]  # [pair, pass, message size]

    def tiers(self) -> list[Labels]:
        """The groupings of the hosts that both passes show clearly, innermost first."""
        best, worst = self.seconds.min(axis=1), self.seconds.max(axis=1)
        clarity: dict[Labels, float] = {}
        noise = np.median(worst / best, axis=0)
        for size, needed in enumerate(_CLEAR_GAP * noise):
            order = np.argsort(best[:, size])
            gaps = best[order, size][1:] / np.maximum.accumulate(worst[order, size])[:-1]
            for last_near in np.flatnonzero(gaps >= needed):
                if labels := self._groups(order[: last_near + 1]):
                    clarity[labels] = max(clarity.get(labels, 0), gaps[last_near] / needed)
        tiers: list[Labels] = []
        for labels in sorted(clarity, key=clarity.__getitem__, reverse=True):
            if len(tiers) < _MAX_TIERS and all(_nested(labels, tier) for tier in tiers):
                tiers.append(labels)
        return sorted(tiers, key=max, reverse=True)

    def median_times(self, tiers: Sequence[Labels]) -> list[Times]:
        """The median times of the pairs that first meet in each tier, and then above them all."""
        apart = np.zeros(len(self.pairs), np.int64)
        for labels in tiers:
            apart += self._crosses(labels)
        best = self.seconds.min(axis=1)
        medians = (np.median(best[apart == level], axis=0) for level in range(len(tiers) + 1))
        return [(float(short), float(long)) for short, long in medians]

    def _groups(self, near: NDArray[np.int64]) -> Labels | None:
        """The groups that the near pairs link up, unless a far pair lies inside one."""
        group = np.arange(self.host_count)
        for a, b in self.pairs[near]:
            if group[a] != group[b]:
                group[group == max(group[a], group[b])] = min(group[a], group[b])
        labels = tuple(np.unique(group, return_inverse=True)[1].tolist())
        return labels if np.sum(~self._crosses(labels)) == len(near) else None

    def _crosses(self, labels: Labels) -> NDArray[np.bool_]:
        ends = np.array(labels)[self.pairs]
        crosses: NDArray[np.bool_] = ends[:, 0] != ends[:, 1]
        return crosses


def distances(typical: Sequence[Times], innermost: float) -> list[float]:
    """Give each level a distance by how much slower it is than the one below, at the worse size."""
    lengths = [innermost]
    for near, far in itertools.pairwise(typical):
        lengths.append(lengths[-1] * max(far[0] / near[0], far[1] / near[1], 1))
    return [round(length) for length in lengths]


class Sampler:
    """Chooses the pairs to time, so that their number grows with hosts times racks.

    A few pivots are timed against all hosts. Each further pivot is a host that is near none
    so far, and is timed against the others of that kind.
    """

    _FULL_PIVOTS = 4

    def __init__(self, host_count: int) -> None:
        self._nearest = np.full((host_count, 2), 1e9)  # each host's best times to a pivot
        self._waiting = np.ones(host_count, np.bool_)  # has not been a pivot
        self._max_pivots = self._FULL_PIVOTS + host_count // 2

    def next_batch(self) -> tuple[int, list[int]] | None:
        """The next pivot and the hosts to time it against, or None when there are enough."""
        pivots = np.sum(~self._waiting)
        remoteness = (self._nearest / self._nearest.min(axis=0) / _CLEAR_GAP).max(axis=1)
        candidates = self._waiting & ((remoteness >= 1) | (pivots < self._FULL_PIVOTS))
        if candidates.sum() < 2 or pivots >= self._max_pivots:
            return None
        pivot = int(np.argmax(np.where(candidates, remoteness, -1)))
        self._waiting[pivot] = candidates[pivot] = False
        return pivot, np.flatnonzero(candidates).tolist()

    def add(self, hosts: Sequence[int], times: Sequence[Times]) -> None:
        """Record the times from the latest pivot to `hosts`."""
        self._nearest[list(hosts)] = np.minimum(self._nearest[list(hosts)], times)


def _nested(a: Labels, b: Labels) -> bool:
    return len(set(zip(a, b, strict=True))) == max(*a, *b) + 1
