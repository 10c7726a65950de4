"""Giving each rank a place of its own kind, as near as can be to the one that it wants."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...machine.model import Machine
from ...traffic.model import Traffic
from ..constraints import Numbers
from ..loads import hosts_of
from ..options import Options
from ..place import minimise_cost
from ..placement import Placement

_LARGE_JOB = 4096  # ranks
_FEW_TIES = 0.05  # as a share of all pairs that talk


def nearest_of_kind(
    machine: Machine, pe: Numbers, default_pe: Numbers, kinds: Numbers, first_level: int = 0
) -> Numbers:
    """Move each rank from `pe` to a PE that its kind has by default, in the innermost group."""
    rows = [np.arange(machine.size), *machine.groups][first_level:]
    count = int(kinds.max()) + 1
    keys = ((row[pe] * np.int64(count), row[default_pe] * np.int64(count)) for row in rows)
    return np.asarray(default_pe[_match((now + kinds, then + kinds) for now, then in keys)])


def with_kinds_kept(machine: Machine, pe: Numbers, default_pe: Numbers, kinds: Numbers) -> Numbers:
    """Move as few ranks as give each host its default count of each kind."""
    level = len(machine.levels) if machine.node_level is None else machine.node_level + 1
    hosts = hosts_of(machine, nearest_of_kind(machine, pe, default_pe, kinds, level))
    offered = hosts_of(machine, default_pe)
    stays = np.where(hosts == hosts_of(machine, pe), pe, -1)
    return np.asarray(default_pe[_match([(stays, default_pe), (hosts, offered)])])


def mapped_in_runs(job: Placement, kinds: Numbers, options: Options) -> Numbers:
    """Map the shortest runs of ranks that have equal kinds, each as one, if there are any."""
    traffic, machine = job.traffic, job.machine
    hosts = hosts_of(machine, job.default_pe)
    order, most = np.argsort(hosts, kind="stable"), int(np.gcd.reduce(np.bincount(hosts)))
    lengths = (length for length in range(2, most + 1) if most % length == 0)
    alike = (n for n in lengths if not np.ptp(np.sort(kinds[order].reshape(-1, n)), axis=0).any())
    if not (length := next(alike, 0)):
        return job.default_pe
    run, place = np.divmod(np.argsort(order), length)
    ends = run[traffic.sources], run[traffic.indices]
    # Runs of strangers make a graph without structure, which takes long and gains nothing.
    if traffic.size > _LARGE_JOB and np.mean(ends[0] == ends[1]) < _FEW_TIES:
        return job.default_pe
    pes, above = job.default_pe[order].reshape(-1, length), slice(machine.node_level, None)
    groups = [np.unique(row[pes[:, 0]], return_inverse=True)[1] for row in machine.groups[above]]
    runs = Traffic._from_entries(len(pes), *ends, traffic.weights.astype(float))
    coarse = Machine(machine.levels[above], np.array(groups, np.int32))
    return np.asarray(pes[minimise_cost(runs, coarse, options, keep_rank0=True).pe[run], place])


def _match(rounds: Iterable[tuple[Numbers, Numbers]]) -> Numbers:
    """Return the offer that each taker gets. Each round pairs those left whose keys are equal."""
    result = None
    for wanted, offered in rounds:
        result = np.full(len(wanted), -1) if result is None else result
        takers, offers = np.flatnonzero(result < 0), np.setdiff1d(np.arange(len(offered)), result)
        keys = _with_turns(wanted[takers]), _with_turns(offered[offers])
        _, taker, offer = np.intersect1d(*keys, assume_unique=True, return_indices=True)
        result[takers[taker]] = offers[offer]
    assert result is not None
    return result


def _with_turns(keys: Numbers) -> Numbers:
    """Make equal keys distinct by counting them."""
    order = np.argsort(keys, kind="stable")
    turns = np.empty(len(keys), np.int64)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return np.asarray(keys.astype(np.int64) * len(keys) + turns)
