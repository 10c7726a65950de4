"""The traffic of a recorded run, whose collectives take other routes with each placement."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import Traffic
from ..recorded import Collective, Measures
from .models import Route, is_known, is_tuning, likely_models, routes, with_fewer_roots
from .mpich import flat
from .patterns import AllPairs, Ranks, Sends
from .steps import Model

# What a message adds on the wire, with its acknowledgement. Measured with TCP.
HEADER_BYTES = 130
COUNTER_ERROR = 0.15  # between predicted and measured bytes, which is still a match
_DENSE_ENTRIES = 1 << 18  # all-to-alls are written out up to here
_PARTNERS = 8  # beyond that, each member's share goes to so many others
_COUNTER_SLACK = 20_000  # bytes for each rank, which sets up connections
_LIBRARY_OF_LAUNCHER = {"openmpi": "Open MPI", "mpich": "MPICH", "intel": "Intel", "cray": "Cray"}


class Part(Enum):
    """Which of a run's messages go into a matrix."""

    FIXED = auto()  # without what is about the same for every placement
    EXACT = auto()  # without a large job's all-to-alls, whose sample would mislead a search
    ALL = auto()


@dataclass(frozen=True)
class Load:
    """The bytes and messages that leave the groups of each level, and those on each link."""

    volumes: NDArray[np.float64]
    messages: NDArray[np.float64]
    links: NDArray[np.float64]  # `link_loads` in bytes, and in messages

    @property
    def with_headers(self) -> NDArray[np.float64]:
        return self.volumes + HEADER_BYTES * self.messages


@dataclass(frozen=True, eq=False)
class Run:
    """The parts of a profile that placement needs."""

    size: int
    pairs: Sends
    groups: Sequence[Ranks]
    collectives: Sequence[Collective]
    left_out: int
    library: str
    tuned: bool
    measures: Measures | None

    @cached_property
    def models(self) -> list[Model]:
        return likely_models(self.library, self.tuned, self.collectives)

    @cached_property
    def hosts(self) -> Ranks:
        """The host of each rank. If unknown, a host for each, so that no route depends on hosts."""
        known = self.measures.host_of_rank if self.measures else None
        return np.arange(self.size) if known is None else known

    @cached_property
    def _sample(self) -> list[Collective]:
        return with_fewer_roots(self.groups, self.collectives)

    def routes(self, model: Model, hosts: Ranks) -> Iterator[Route]:
        return routes(model, self.groups, self._sample, hosts)

    def load(self, model: Model, hosts: Ranks, levels: NDArray[Any], linked: int = 0) -> Load:
        """Return the load under `model`. `levels` holds each rank's group at each level.

        The last `linked` of these, from the hosts up, are also counted link by link.
        """
        width = levels[-linked].max() + 1 if linked else 0
        links = np.zeros((2, 2, 1 + linked, width))
        load = Load(np.zeros(len(levels)), np.zeros(len(levels)), links)
        _add_sends(load, self.pairs, levels)
        for route in self.routes(model, hosts):
            for piece in route.messages():
                if isinstance(piece, Sends):
                    _add_sends(load, piece, levels)
                else:
                    _add_all_pairs(load, piece, route, levels)
        return load

    @cached_property
    def as_recorded(self) -> Load:
        """The load that left the ranks (row 0) and the hosts (row 1) in the recorded run."""
        return self.load(self.models[0], self.hosts, np.stack([np.arange(self.size), self.hosts]))

    @cached_property
    def measured(self) -> int | None:
        """The bytes that the hosts' counters saw leave; None if they missed MPI's network."""
        measures = self.measures
        if not measures or len(measures.sent_by_job) < 2 or measures.host_of_rank is None:
            return None
        sent = sum(measures.sent_by_job)
        return sent if sent >= 0.3 * self.as_recorded.volumes[1] else None

    @cached_property
    def explained(self) -> float | None:
        """The predicted bytes between hosts as a share of the measured ones."""
        if self.measured is None:
            return None
        slack = _COUNTER_SLACK * self.size
        predicted = float(self.as_recorded.with_headers[1])
        return 1.0 if abs(self.measured - predicted) <= slack else predicted / max(self.measured, 1)

    @property
    def unaccounted(self) -> float:
        """The bytes of collectives that no model routes, including those seen only by counters."""
        guessed = self.collectives and (self.tuned or not is_known(self.library))
        if guessed and self.measured and self.explained and self.explained < 1 - COUNTER_ERROR:
            return self.left_out + self.measured * (1 - self.explained)
        return self.left_out

    def entries(self, model: Model, hosts: Ranks, part: Part = Part.EXACT) -> Sends:
        """The messages as a sparse matrix."""
        fixed = part is Part.FIXED
        pieces, dense = [self.pairs], []
        for route in self.routes(model, hosts):
            for piece in () if fixed and route.depends_on_hosts else route.messages():
                if isinstance(piece, Sends):
                    pieces.append(piece)
                else:
                    dense.append((piece, route))
        whole = sum(route.members.size**2 for _, route in dense) <= _DENSE_ENTRIES
        for piece, route in dense:
            if route.members.size < self.size or part is Part.ALL or (whole and not fixed):
                pieces.append(_expand_all_pairs(piece, route, whole))
        return Sends(*(np.concatenate(column) for column in zip(*pieces, strict=True)))

    def host_dependent_share(self, hosts: Ranks) -> float:
        """Return the share of the bytes between hosts whose route depends on the placement."""
        volume = 0.0
        for route in self.routes(self.models[0], hosts):
            for sends in route.messages() if route.depends_on_hosts else ():
                if isinstance(sends, Sends):
                    volume += sends.volumes.sum(where=hosts[sends.sources] != hosts[sends.targets])
        return volume and volume / self.load(self.models[0], hosts, hosts[None]).volumes[0]

    def shift_from(self, other: Run) -> tuple[float, float]:
        """Return the share of traffic that moved to other pairs, and that on pairs of one run only.

        Both runs are normalised, so their lengths do not matter.
        """
        both = [run.entries(flat, np.arange(run.size), Part.FIXED) for run in (self, other)]
        keys = [sends.sources * self.size + sends.targets for sends in both]
        pairs = np.unique(np.concatenate(keys))
        shares = []
        for sends, key in zip(both, keys, strict=True):
            weights = (sends.volumes + HEADER_BYTES * sends.messages) * (sends[0] != sends[1])
            weights = weights / (weights.sum() or 1)
            shares.append(np.bincount(np.searchsorted(pairs, key), weights, len(pairs)))
        shifts = np.abs(shares[0] - shares[1]) / 2
        return float(shifts.sum()), float(shifts.sum(where=shares[0] * shares[1] == 0))


def link_loads(
    sources: NDArray[Any],
    targets: NDArray[Any],
    weights: NDArray[Any],
    groups: NDArray[Any],
    width: int,
) -> NDArray[np.float64]:
    """Return the weight that each group sends and receives, by [direction, 1 + row, group].

    `groups` has each rank's host in row 0, and its groups above. Row 0 of the result is what
    stays within each host.
    """
    loads = np.zeros((2, 1 + len(groups), width))
    for row, group in enumerate(groups):
        senders, receivers = group.take(sources), group.take(targets)
        cut = np.flatnonzero(senders != receivers)
        if row == 0:
            inner = weights * ((senders == receivers) & (sources != targets))
            loads[:, 0] = np.bincount(senders, inner, width)
        sources, targets, weights = sources[cut], targets[cut], weights[cut]
        loads[:, 1 + row] = [np.bincount(end[cut], weights, width) for end in (senders, receivers)]
    return loads


def _add_sends(load: Load, sends: Sends, levels: NDArray[Any]) -> None:
    apart = levels[:, sends.sources] != levels[:, sends.targets]
    load.volumes[:] += [sends.volumes.sum(dtype=float, where=row) for row in apart]
    load.messages[:] += [sends.messages.sum(dtype=float, where=row) for row in apart]
    if linked := load.links.shape[2] - 1:
        for total, values in zip(load.links, (sends.volumes, sends.messages), strict=True):
            total += link_loads(*sends[:2], values, levels[-linked:], total.shape[-1])


def _add_all_pairs(load: Load, pairs: AllPairs, route: Route, levels: NDArray[Any]) -> None:
    (ranks,) = route.members.ranks
    ones, first_link = np.ones(len(ranks)), len(levels) + 1 - load.links.shape[2]
    products = (pairs.sent, pairs.received), (route.calls * ones, ones)
    for total, links, (sent, received) in zip(
        (load.volumes, load.messages), load.links, products, strict=True
    ):
        for level, groups in enumerate(levels[:, ranks]):
            sends, takes = (np.bincount(groups, x, links.shape[-1]) for x in (sent, received))
            leaving = sends * (takes.sum() - takes)
            total[level] += leaving.sum()
            if level >= first_link:
                links[:, 1 + level - first_link] += leaving, takes * (sends.sum() - sends)
            if level == first_link:
                links[:, 0] += sends * takes - np.bincount(groups, sent * received, len(sends))


def _expand_all_pairs(pairs: AllPairs, route: Route, whole: bool) -> Sends:
    """Expand all pairs into sends; unless `whole`, to a sample of partners for each member."""
    (ranks,) = route.members.ranks
    n = len(ranks)
    steps = np.arange(1, n)
    if not whole and n - 1 > _PARTNERS:
        steps = np.random.default_rng(0).choice(steps, _PARTNERS, replace=False)
    sources = np.repeat(np.arange(n), len(steps))
    targets = (sources + np.tile(steps, n)) % n
    scale = (n - 1) / len(steps)
    volumes = scale * pairs.sent[sources] * pairs.received[targets]
    counts = np.full(len(sources), scale * route.calls)
    return Sends(ranks[sources], ranks[targets], volumes, counts)


class RecordedTraffic(Traffic):
    """The matrix of a run as recorded. `run` gives the messages under other placements."""

    run: Run
    per_byte: float
    per_message: float
    was_placed = False  # the recorded run; else it had the default order
    bare_mpi_share: float | None = None  # the highest in the job's last runs in the default order
    _loads: dict[tuple[Model, bytes], Load]

    @classmethod
    def of(cls, run: Run, per_byte: float, per_message: float, unit: str | None) -> RecordedTraffic:
        traffic = cls.__new__(cls)
        traffic.run, traffic.per_byte, traffic.per_message = run, per_byte, per_message
        traffic._loads, traffic.unit = {}, unit
        vars(traffic).update(vars(traffic.matrix(run.models[0], run.hosts)))
        return traffic

    def weigh(self, volumes: Any, messages: Any) -> Any:
        return np.rint(self.per_byte * volumes + self.per_message * messages)

    def matrix(self, model: Model, hosts: Ranks, part: Part = Part.EXACT) -> Traffic:
        sources, targets, volumes, messages = self.run.entries(model, hosts, part)
        weights = self.weigh(volumes, messages)
        return Traffic._from_entries(self.run.size, sources, targets, weights, unit=self.unit)

    def load(self, model: Model, hosts: Ranks, levels: NDArray[Any], linked: int) -> Load:
        """Return `Run.load`, cached because the verdict and the summary both need it."""
        key = model, hosts.tobytes() + levels.tobytes()
        if key not in self._loads:
            if len(self._loads) > 40:
                self._loads.clear()
            self._loads[key] = self.run.load(model, hosts, levels, linked)
        return self._loads[key]


def under_launcher(traffic: Traffic, launcher: str, settings: Iterable[str] = ()) -> Traffic:
    """Mark the run as tuned if this launcher or its settings may pick other algorithms."""
    if not isinstance(traffic, RecordedTraffic):
        return traffic
    fitting = next((v for k, v in _LIBRARY_OF_LAUNCHER.items() if launcher.startswith(k)), "")
    if traffic.run.library.startswith(fitting) and not any(map(is_tuning, settings)):
        return traffic
    other = copy.copy(traffic)
    other.run = replace(traffic.run, tuned=True)
    return other
