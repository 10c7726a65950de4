"""Reusing the mapper's result for an allocation of the same shape, on whichever hosts."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...machine.model import Machine
from ...mapping.constraints import Numbers
from ...mapping.options import Options
from ...mapping.placement import Placement
from ...messages import detail
from ...profile.folders import PLACEMENTS
from ...traffic.collectives.traffic import RecordedTraffic
from ...verdict.guard import wins
from ...verdict.scenarios import counter_mismatch
from ..kept_files import kept_path, load_kept
from ..request import Request
from ..traffic_source import TrafficSource


@dataclass(frozen=True)
class KeptSearches:
    """The results that one job may take from the cache, and the `new` ones to be saved there."""

    request: Request
    source: TrafficSource
    new: dict[Path, dict[str, object]] = field(default_factory=dict)

    def find(
        self,
        default: Placement,
        options: Options,
        near: Numbers | None,
        search: Callable[[], Placement],
    ) -> Placement:
        """Return the kept result for the job in `default`, or else that of `search`."""
        traffic = default.traffic
        if isinstance(traffic, RecordedTraffic) and counter_mismatch(traffic):
            return search()  # which declines at once
        path = kept_path(PLACEMENTS, self._key(default, options, near))
        if not self.request.force_record and (kept := _still_good(path, default, options)):
            detail("reusing the placement of an equal allocation.")
            return kept
        found = search()
        self.new[path] = {
            "pe": found.pe.tolist(),
            "free_pe": None if found._free_pe is None else found._free_pe.tolist(),
            "warnings": found.warnings,
            "objection": found._objection,
        }
        return found

    def _key(self, default: Placement, options: Options, near: Numbers | None) -> list[object]:
        request, lookup = self.request, self.source.lookup
        traffic, limits = default.traffic, default._constraints
        # The time limit in `options` is what is left of these two, and never the same twice.
        asked = replace(options, time_limit=request.mapping.time_limit), request.max_delay
        facts = [asked, request.needs, _shape_of(default.machine), limits and limits.keep_rank0]
        arrays = [default.machine.groups, near, limits.kinds if limits else None]
        amounts = limits.amounts if limits else []
        if isinstance(traffic, RecordedTraffic):
            facts += [traffic.run.library, traffic.run.tuned, traffic.per_byte, traffic.per_message]
        if lookup and lookup.fits and lookup.shape:  # measures differ a little in each run
            facts += [lookup.shape, lookup.has_changes]
        else:
            arrays += [traffic.indptr, traffic.indices, traffic.weights]
            arrays += [amount.of_rank for amount in amounts]
        return [repr(facts), [amount.name for amount in amounts], *map(_checksum, arrays)]


def _still_good(path: Path, default: Placement, options: Options) -> Placement | None:
    """The kept result, if it obeys today's constraints and wins for today's traffic."""
    if (stored := load_kept(path)) is None:
        return None
    free_pe = stored["free_pe"]
    kept = replace(
        default,
        pe=np.array(stored["pe"], np.int32),
        warnings=tuple(stored["warnings"]),
        _objection=stored["objection"],
        _free_pe=None if free_pe is None else np.array(free_pe, np.int32),
    )
    obeys = default._constraints is None or default._constraints.allow(default.machine, kept.pe)
    return kept if obeys and (not kept.moved or wins(kept, options)) else None


def _shape_of(machine: Machine) -> list[object]:
    """Its levels and its hosts without their names. Equal hosts differ a little in memory."""
    hosts = [(host.bandwidth, host.uplinks, round(host.memory / 2**30)) for host in machine.hosts]
    return [machine.levels, hosts]


def _checksum(array: Numbers | None) -> str:
    return "" if array is None else hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
