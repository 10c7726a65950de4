"""Placements in which each rank has a slot of its own class. Slot `i` has the class of rank `i`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...machine.model import Machine
from ...mapping.cost import meeting_levels
from ...traffic.model import Traffic

Numbers = NDArray[Any]

_ROUNDS = (12, 150)  # the fewest and the most
_EDGE_VISITS = 20_000_000  # in all rounds together: about a second


def nearest_in_class(machine: Machine, pe: Numbers, classes: Numbers) -> Numbers:
    """Move each rank from `pe` to a slot of its class, staying in the innermost group it can."""
    result = np.where(classes[pe] == classes, pe, -1)
    for groups in machine.groups:
        ranks = np.flatnonzero(result < 0)
        slots = np.setdiff1d(np.arange(machine.size), result)
        wanted = _with_turns(_keys(groups[pe[ranks]], classes[ranks], classes), machine.size)
        offered = _with_turns(_keys(groups[slots], classes[slots], classes), machine.size)
        _, takers, taken = np.intersect1d(wanted, offered, assume_unique=True, return_indices=True)
        result[ranks[takers]] = slots[taken]
    return result


def improve_in_class(
    traffic: Traffic, machine: Machine, pe: Numbers, classes: Numbers, seed: int
) -> Numbers:
    """Let ranks change places with others of their class that sit beside one of their peers."""
    between = traffic.sources != traffic.indices
    ends = traffic.sources[between], traffic.indices[between]
    sources, targets = np.concatenate(ends), np.concatenate(ends[::-1])
    weights = np.tile(traffic.weights[between].astype(float), 2)
    levels = [groups for groups in machine.groups if groups.any()]
    if not (len(sources) and levels):
        return pe
    distances = np.array([0, *(level.distance for level in machine.levels)], float)
    random, pe, size = np.random.default_rng(seed % 2**63), pe.copy(), traffic.size
    directories = [_Directory(groups, classes) for groups in levels]
    for turn in range(int(np.clip(_EDGE_VISITS // len(sources), *_ROUNDS))):
        edges = random.integers(len(sources), size=size)
        partner = directories[turn % len(levels)].pair(sources[edges], targets[edges], pe, random)
        touched = (partner[sources] != sources) & (partner[sources] != targets)
        mover, peer = sources[touched], targets[touched]
        before, after = (meeting_levels(machine, pe[r], pe[peer]) for r in (mover, partner[mover]))
        gain = np.bincount(mover, weights[touched] * (distances[before] - distances[after]), size)
        gain += gain[partner]
        # Neighbours that moved together would spoil each other's gain, so only the better does.
        # Swaps that gain nothing are made too: they lead off plateaus.
        pair = np.minimum(np.arange(size), partner)
        standing = np.lexsort((random.permutation(size)[pair], gain)).argsort()[pair]
        standing[(gain < 0) | (partner == np.arange(size))] = -1
        beaten = mover[standing[peer] > standing[mover]]
        standing[beaten] = standing[partner[beaten]] = -1
        pe = np.where(standing >= 0, pe[partner], pe)
    return pe


class _Directory:
    """Finds the slots of one class in one group of a level."""

    def __init__(self, groups: Numbers, classes: Numbers) -> None:
        self._groups, self._classes = groups, classes
        keys = _keys(groups, classes, classes)
        self._slots = np.argsort(keys, kind="stable")
        self._keys = keys[self._slots]

    def pair(
        self, ranks: Numbers, peers: Numbers, pe: Numbers, random: np.random.Generator
    ) -> Numbers:
        """For each rank, the one with which it might change places; else itself."""
        groups, classes = self._groups, self._classes
        wanted = _keys(groups[pe[peers]], classes[ranks], classes)
        first, end = (np.searchsorted(self._keys, wanted, side) for side in ("left", "right"))
        useful = (first < end) & (groups[pe[peers]] != groups[pe[ranks]])
        slots = self._slots[random.integers(first[useful], end[useful])]
        one, other = ranks[useful], np.argsort(pe)[slots]
        claim = np.full(len(pe), -1)
        np.maximum.at(claim, np.concatenate([one, other]), np.tile(np.arange(len(one)), 2))
        agreed = (claim[one] == np.arange(len(one))) & (claim[other] == np.arange(len(one)))
        partner = np.arange(len(pe))
        partner[one[agreed]], partner[other[agreed]] = other[agreed], one[agreed]
        return partner


def _keys(groups: Numbers, own_classes: Numbers, classes: Numbers) -> Numbers:
    return np.asarray(groups.astype(np.int64) * (int(classes.max()) + 1) + own_classes)


def _with_turns(keys: Numbers, limit: int) -> Numbers:
    """Make equal keys distinct by counting them."""
    order = np.argsort(keys, kind="stable")
    turns = np.empty(len(keys), np.int64)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return np.asarray(keys * limit + turns)
