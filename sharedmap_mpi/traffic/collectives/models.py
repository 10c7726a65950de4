"""Chooses the models for an MPI library, and expands a run's collectives into messages."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..recorded import ROOTED, Collective
from . import mpich, openmpi
from . import patterns as p
from .steps import BLOCKWISE, Call, Members, Model, Step

_ROOTED_SENDS = 2_000_000  # a tree for every root of a large job would be a full matrix
_FEWEST_ROOTS = 8
_RINGS = {
    "allreduce": (p.ring, p.ring),
    "allgather": (p.ring,),
    "allgatherv": (p.ring,),
    "reduce_scatter": (p.ring_reduce_scatter,),
    "bcast": (p.chain,),
    "reduce": (p.chain_up,),
}


def rings(call: Call) -> Iterator[Step]:
    """Model long messages as rings, as many libraries do. Reordering harms rings the most."""
    long = call.kind in _RINGS and call.size >= 32 << 10
    return call.by(*_RINGS[call.kind]) if long else mpich.flat(call)


_KNOWN: dict[str, Model] = {
    r"Open MPI v?4\.1\b": openmpi.tuned,
    r"Open MPI v?5\.0\b": openmpi.han,
    r"MPICH v?[45]\.": mpich.ch4,
}
_IN_PLACE = {model: openmpi.in_place(model) for model in (openmpi.tuned, openmpi.han)}
_TUNING = re.compile(
    r"(OMPI_MCA_)?coll(_|=|$)|MPIR_CVAR_.*(ALGO|COLL|MSG_SIZE)|I_MPI_ADJUST|hcoll|ucc"
)
_SWITCHED_OFF = re.compile(r"coll_(hcoll|ucc)_enable=0$|coll=\^(hcoll|ucc|ml|,)+$")


def is_tuning(setting: str) -> bool:
    """Whether a `NAME=value` or a plug-in may change which algorithms a library picks."""
    return bool(_TUNING.match(setting)) and not _SWITCHED_OFF.search(setting)


def is_known(library: str) -> bool:
    return any(re.match(name, library) for name in _KNOWN)


def likely_models(library: str, tuned: bool, collectives: Sequence[Collective]) -> list[Model]:
    """Return the models, likeliest first; all of them for an unknown or tuned library."""
    known = [model for name, model in _KNOWN.items() if re.match(name, library)]
    if not collectives:
        return known or [mpich.flat]
    if tuned or not known:
        nearest = openmpi.tuned if library.startswith("Open MPI") else mpich.ch4
        return list(dict.fromkeys([*known, nearest, *_KNOWN.values(), mpich.flat, rings]))
    if known[0] in _IN_PLACE and any(c.kind == "allreduce" and not c.blocking for c in collectives):
        return [*known, _IN_PLACE[known[0]]]
    return known


class Route(NamedTuple):
    """All calls that some members make with one algorithm and root."""

    pattern: p.Pattern
    members: Members
    root: int
    blocks: p.Blocks  # summed over the calls
    calls: float

    @property
    def depends_on_hosts(self) -> bool:
        return self.members.host_of_rank is None

    def messages(self) -> Iterator[p.Sends | p.AllPairs]:
        """Yield `Sends` between world ranks, and `AllPairs` within each row of `members`."""
        ranks = self.members.ranks
        for piece in self.pattern(self.blocks, self.root):
            if isinstance(piece, p.AllPairs):
                yield piece
                continue
            sources, targets = ranks[:, piece.sources], ranks[:, piece.targets]
            volumes = np.broadcast_to(piece.volumes, sources.shape).ravel()
            counts = np.full(sources.size, piece.messages * self.calls)
            yield p.Sends(sources.ravel(), targets.ravel(), volumes, counts)


def routes(
    model: Model,
    groups: Sequence[p.Ranks],
    collectives: Sequence[Collective],
    host_of_rank: p.Ranks,
) -> Iterator[Route]:
    members = [Members(group, host_of_rank) for group in groups]
    sums: dict[tuple[p.Pattern, Members, int], list[tuple[Call, int]]] = defaultdict(list)
    for collective in collectives:
        if collective.calls:
            for pattern, call in model(_mean_call(collective, members[collective.group])):
                if call.n > 1:
                    sums[pattern, call.members, call.root].append((call, collective.calls))
    for (pattern, who, root), calls in sums.items():
        even = sum(call.block * times for call, times in calls if call.shares is None)
        blocks = np.full(who.size, float(even))
        for call, times in calls:
            if call.shares is not None:
                blocks += call.shares * (call.size * times)
        yield Route(pattern, who, root, blocks, sum(times for _, times in calls))


def _mean_call(collective: Collective, members: Members) -> Call:
    size = collective.volume / collective.calls
    size *= members.size if collective.kind in BLOCKWISE else 1
    given = collective.shares
    shares = given / given.sum(dtype=float) if given is not None and given.any() else None
    return Call(
        collective.kind,
        members,
        size,
        collective.root,
        collective.blocking,
        shares,
        collective.element,
    )


def with_fewer_roots(
    groups: Sequence[p.Ranks], collectives: Sequence[Collective]
) -> list[Collective]:
    """Replace the roots by a sample of them, if there are too many trees to write out."""
    alike = defaultdict(list)
    for c in collectives:
        if c.kind in ROOTED:
            alike[c.kind, c.group, c.blocking, (c.volume // max(c.calls, 1)).bit_length()].append(c)
    if sum(len(groups[key[1]]) * len(rows) for key, rows in alike.items()) <= _ROOTED_SENDS:
        return list(collectives)
    most = max(_FEWEST_ROOTS, _ROOTED_SENDS // sum(len(groups[key[1]]) for key in alike))
    kept = [c for c in collectives if c.kind not in ROOTED]
    random = np.random.default_rng(0)  # evenly spaced roots would line up with the hosts
    for rows in alike.values():
        if len(rows) <= most:
            kept += rows
            continue
        calls = np.array([c.calls for c in rows], float)
        size = sum(c.volume for c in rows) / calls.sum()
        each = max(1, round(calls.sum() / most))
        for index in random.choice(len(rows), most, p=calls / calls.sum()):
            kept.append(replace(rows[index], calls=each, volume=round(size * each)))
    return kept
