"""Which algorithm MPICH 4 and 5 pick, by their generic.json files for built-in operations."""

from __future__ import annotations

from collections.abc import Iterator

from . import patterns as p
from .steps import Call, Members, Step

_SHORT_REDUCE, _SHORT_BCAST, _LONG = 2 << 10, 12 << 10, 512 << 10


def flat(call: Call) -> Iterator[Step]:
    """Choose the algorithm for a call, ignoring which members share a host."""
    size, n = call.size, call.n
    power = p.power_of_two_within(n)
    divisible = call.is_divisible
    match call.kind:
        case "bcast" if n < 8 or size <= _SHORT_BCAST:
            return call.by(p.binomial_tree)
        case "bcast":
            short = n == power and size <= _LONG
            return call.by(p.binomial_scatter, p.doubling_allgather if short else p.ring)
        case "allreduce":
            halves = divisible and (call.blocking or size > _SHORT_REDUCE)
            return call.by(p.mpich_rabenseifner if halves else p.doubling_allreduce)
        case "reduce":
            return call.by(
                p.halving_reduce if divisible and size > _SHORT_REDUCE else p.binomial_tree_up
            )
        case "allgather" | "allgatherv" if n == power:
            return call.by(p.doubling_allgather if size < _LONG else p.ring)
        case "allgather" | "allgatherv":
            return call.by(p.bruck_allgather if size < 80 << 10 else p.ring)
        case "reduce_scatter" | "reduce_scatter_block":
            return call.by(p.halving_reduce_scatter if size < _LONG else p.each_its_block)
        case "alltoall":
            short = n >= 8 and call.block <= (256 if call.blocking else 2048)
            return call.by(p.bruck_alltoall if short else p.own_block_to_all)
        case "alltoallv":
            return call.by(p.spread_evenly)
        case "gather":
            return call.by(p.binomial_gather)
        case "scatter":
            return call.by(p.binomial_scatter)
        case "barrier":
            return call.by(p.bruck_alltoall)
        case _:
            return call.by(p.doubling_scan)


def ch4(call: Call) -> Iterator[Step]:
    """Choose as ch4 does, which runs some calls among host leaders and within each host."""
    members, kind = call.members, call.kind
    if not (members.has_two_levels and _is_hierarchical(call)):
        yield from flat(call)
        return
    leaders = members.across_hosts(0)
    # A long reduction ends at member 0, which passes the result on.
    via_first = kind == "reduce" and call.blocking and call.size > _SHORT_REDUCE
    leader = 0 if via_first else members.locate(call.root)[1]
    yield from flat(call.part(kind, leaders, members.index_in(leaders, leader)))
    if kind == "scan":
        yield from call.part(kind, leaders).by(p.chain)
    for local in members.within_hosts:
        if kind != "bcast":
            yield from call.part(kind, local).by(p.binomial_tree_up)
        if kind != "reduce":
            yield from call.part(kind, local).by(p.binomial_tree)
    if leader != call.root:
        pair = Members(members.ranks[0, [call.root, leader]])
        yield from call.part(kind, pair).by(p.star if kind == "bcast" else p.star_up)


def _is_hierarchical(call: Call) -> bool:
    if call.kind == "bcast" and call.blocking:
        limit = _LONG if call.n == p.power_of_two_within(call.n) else _SHORT_BCAST
        return call.n < 8 or call.size < limit
    if call.kind in ("allreduce", "barrier"):
        return call.blocking
    return call.kind in ("bcast", "reduce") or (call.kind == "scan" and call.members.consecutive)
