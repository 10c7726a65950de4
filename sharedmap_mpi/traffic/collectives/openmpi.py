"""Which algorithm Open MPI picks: `tuned` in 4.1 and 5.0, `han` in 5.0, and `libnbc`.

The limits are those of coll_tuned_decision_fixed.c for commutative operations. Algorithms that
send the same messages are not told apart, and the nearest tree stands in for the split binary and
the in-order binary tree, which serve a few narrow ranges of small sizes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from . import patterns as p
from .steps import BLOCKWISE, Call, Model, Step

K, M = 1 << 10, 1 << 20
_HAN_SEGMENT = 64 * K

# An algorithm is a pattern, or the kinds and patterns that it runs one after the other.
_Algorithm = p.Pattern | tuple[p.Pattern | str, ...]
_SCATTER_ALLGATHER = (p.binomial_scatter, p.doubling_allgather)
_REDUCE_BCAST, _REDUCE_SCATTER = ("reduce", "bcast"), ("reduce", p.direct_scatter)
_GATHER_BCAST = (p.direct_gather, "bcast")
_star, _chain, _binary, _radix4 = p.star, p.chain, p.binary_tree, p.radix4_tree
_strided, _doubling, _raben = p.strided_binomial_tree, p.doubling_allreduce, p.openmpi_rabenseifner
_gathering, _bruck, _neighbours = p.doubling_allgather, p.bruck_allgather, p.neighbour_exchange
_halving, _butterfly = p.halving_reduce_scatter, p.butterfly_reduce_scatter
_ring = p.ring_reduce_scatter

# kind: {fewer members than: {a size below: algorithm}}
# fmt: off
_TUNED: dict[str, dict[float, dict[float, _Algorithm]]] = {
    "allreduce": {
        4: {4*K: _doubling, 8*K: (p.ring, p.ring), 16*K: _doubling, 256*K: (p.ring, p.ring),
            inf: _raben},
        16: {8*K: _doubling, inf: _raben},
        32: {4*K: _doubling, inf: _raben},
        64: {128: _doubling, inf: _raben},
        128: {256*K: _doubling, inf: _raben},
        256: {128*K: _REDUCE_BCAST, 256*K: _doubling, inf: _raben},
        512: {4*K: _REDUCE_BCAST, inf: _raben},
        4096: {2*K: _REDUCE_BCAST, 16*K: _doubling, inf: _raben},
        inf: {2*K: _REDUCE_BCAST, 32*K: _doubling, inf: _raben},
    },
    "bcast": {
        4: {32: _chain, 256: _star, 512: _chain, 128*K: _star, 256*K: _chain, inf: _star},
        8: {64: _binary, 128: _strided, 2*K: _binary, 8*K: _strided, M: _star, inf: _chain},
        16: {8: _radix4, 64: _binary, 4*K: _radix4, 16*K: _binary, 32*K: _strided, inf: _star},
        32: {4*K: _radix4, M: _strided, inf: _SCATTER_ALLGATHER},
        64: {2*K: _strided, inf: _radix4},
        128: {inf: _radix4},
        256: {2: _strided, 16*K: _binary, 32*K: _star, 64*K: _binary, inf: _radix4},
        1024: {16*K: _radix4, 32*K: _binary, inf: _radix4},
        2048: {512*K: _radix4, inf: _SCATTER_ALLGATHER},
        4096: {256*K: _radix4, inf: _SCATTER_ALLGATHER},
        inf: {8*K: _radix4, 16*K: _binary, 256*K: _radix4, inf: _SCATTER_ALLGATHER},
    },
    "reduce": {
        4: {16: p.star_up, 32: p.chain_up, 256*K: p.star_up, inf: p.chain_up},
        8: {4*K: p.binary_tree_up, 64*K: p.chain_up, 256*K: p.binomial_tree_up, 512*K: p.star_up,
            M: p.binomial_tree_up, inf: p.star_up},
        16: {8*K: p.binary_tree_up, inf: p.binomial_tree_up},
        32: {4*K: p.binary_tree_up, inf: p.binomial_tree_up},
        inf: {inf: p.binomial_tree_up},
    },
    "allgather": {
        32: {inf: _gathering},
        64: {K: _gathering, 64*K: _neighbours, inf: p.ring},
        128: {512: _gathering, 64*K: _neighbours, inf: p.ring},
        256: {512: _gathering, 128*K: _neighbours, 512*K: p.ring, M: _neighbours, inf: p.ring},
        512: {32: _gathering, 128: _bruck, K: _gathering, 128*K: _neighbours, 512*K: p.ring,
              M: _neighbours, inf: p.ring},
        1024: {64: _gathering, 256: _bruck, 2*K: _gathering, inf: _neighbours},
        2048: {4: _gathering, 8: _bruck, 16: _gathering, 32: _bruck, 256: _gathering, 512: _bruck,
               4*K: _gathering, inf: _neighbours},
        4096: {32: _bruck, 128: _gathering, 512: _bruck, 4*K: _gathering, inf: _neighbours},
        inf: {2: _gathering, 8: _bruck, 16: _gathering, 512: _bruck, 4*K: _gathering,
              inf: _neighbours},
    },
    "allgatherv": {
        3: {inf: p.ring},
        8: {256: _GATHER_BCAST, 4*K: _neighbours, 8*K: p.ring, 16*K: _neighbours, 256*K: _bruck,
            inf: _neighbours},
        16: {K: _GATHER_BCAST, inf: _bruck},
        32: {128: _GATHER_BCAST, 256*K: _bruck, inf: p.ring},
        64: {256: _GATHER_BCAST, 8*K: _bruck, inf: p.ring},
        128: {256: _GATHER_BCAST, 4*K: _bruck, inf: p.ring},
        256: {K: _bruck, 64*K: _neighbours, inf: p.ring},
        512: {K: _bruck, inf: p.ring},
        1024: {512: _bruck, K: _GATHER_BCAST, 4*K: _bruck, M: _neighbours, inf: p.ring},
        inf: {4*K: _bruck, inf: _neighbours},
    },
    "alltoall": {
        16: {inf: p.own_block_to_all},
        32: {4: p.own_block_to_all, 512: p.bruck_alltoall, inf: p.own_block_to_all},
        64: {512: p.bruck_alltoall, inf: p.own_block_to_all},
        512: {K: p.bruck_alltoall, inf: p.own_block_to_all},
        2048: {512: p.bruck_alltoall, inf: p.own_block_to_all},
        4096: {K: p.bruck_alltoall, inf: p.own_block_to_all},
        inf: {2*K: p.bruck_alltoall, inf: p.own_block_to_all},
    },
    "gather": {
        4: {inf: p.direct_gather},
        8: {K: p.binomial_gather, 8*K: p.direct_gather, 32*K: p.binomial_gather,
            inf: p.direct_gather},
        256: {inf: p.binomial_gather},
        512: {2*K: p.binomial_gather, 8*K: p.direct_gather, inf: p.binomial_gather},
        inf: {inf: p.binomial_gather},
    },
    "scatter": {
        4: {inf: p.direct_scatter},
        8: {2*K: p.binomial_scatter, 4*K: p.direct_scatter, 8*K: p.binomial_scatter,
            inf: p.direct_scatter},
        32: {16*K: p.binomial_scatter, inf: p.direct_scatter},
        64: {512: p.binomial_scatter, 8*K: p.direct_scatter, 16*K: p.binomial_scatter,
             inf: p.direct_scatter},
        inf: {512: p.binomial_scatter, inf: p.direct_scatter},
    },
    "reduce_scatter": {
        4: {64*K: _ring, 128*K: _butterfly, inf: _ring},
        32: {256*K: _halving, inf: _ring},
        64: {64: _REDUCE_SCATTER, 2*K: _halving, 512*K: _butterfly, inf: _ring},
        128: {256: _REDUCE_SCATTER, 512: _halving, 2*K: _butterfly, 4*K: _halving,
              inf: _butterfly},
        256: {256: _REDUCE_SCATTER, 512: _halving, inf: _butterfly},
        512: {256: _REDUCE_SCATTER, K: _halving, inf: _butterfly},
        1024: {512: _REDUCE_SCATTER, 2*K: _halving, 8*K: _butterfly, 16*K: _halving,
               inf: _butterfly},
        2048: {512: _REDUCE_SCATTER, 4*K: _halving, 16*K: _butterfly, 32*K: _halving,
               inf: _butterfly},
        4096: {512: _REDUCE_SCATTER, 4*K: _halving, inf: _butterfly},
        inf: {K: _REDUCE_SCATTER, 8*K: _halving, inf: _butterfly},
    },
    "reduce_scatter_block": {
        4: {128*K: _butterfly, inf: _REDUCE_SCATTER},
        8: {256: _butterfly, 8*K: _halving, 16*K: _butterfly, M: _halving, inf: _REDUCE_SCATTER},
        16: {32: _halving, 128: _butterfly, 512*K: _halving, 4*M: _REDUCE_SCATTER,
             inf: _butterfly},
        32: {32: _REDUCE_SCATTER, 512*K: _halving, 2*M: _REDUCE_SCATTER, 4*M: _halving,
             inf: _butterfly},
        inf: {16: _REDUCE_SCATTER, 64*K: _butterfly, 256*K: _REDUCE_SCATTER, inf: _butterfly},
    },
    "barrier": {
        4: {inf: _doubling},
        8: {inf: (p.star_up, _star)},
        64: {inf: _doubling},
        256: {inf: p.bruck_alltoall},
        512: {inf: (p.binomial_tree_up, p.binomial_tree)},
        1024: {inf: p.bruck_alltoall},
        4096: {inf: (p.binomial_tree_up, p.binomial_tree)},
        inf: {inf: p.bruck_alltoall},
    },
    "alltoallv": {inf: {inf: p.spread_evenly}},
    "scan": {inf: {inf: _chain}},
    "exscan": {inf: {inf: _chain}},
}
# fmt: on

_nbc_tree, _nbc_tree_up = map(p.with_root_swapped, (_strided, p.binomial_tree_up))
_LIBNBC = {
    "allgather": (p.own_block_to_all,),
    "allgatherv": (p.own_block_to_all,),
    "alltoall": (p.own_block_to_all,),
    "alltoallv": (p.spread_evenly,),
    "gather": (p.direct_gather,),
    "scatter": (p.direct_scatter,),
    "reduce_scatter": (p.binomial_tree_up, p.direct_scatter),
    "reduce_scatter_block": (p.binomial_tree_up, p.direct_scatter),
    "barrier": (p.bruck_alltoall,),
    "scan": (_chain,),
    "exscan": (_chain,),
}


def tuned(call: Call, inner: Model | None = None) -> Iterator[Step]:
    """Choose as `tuned` does. `inner` runs the collectives that some algorithms are built from."""
    inner = inner or tuned
    if not call.blocking:
        yield from _libnbc(call)
        return
    size = call.block if call.kind in (*BLOCKWISE, "allgatherv") else call.size
    by_size = next(row for members, row in _TUNED[call.kind].items() if call.n < members)
    algorithm = _or_fallback(next(a for limit, a in by_size.items() if size < limit), call)
    for part in algorithm if isinstance(algorithm, tuple) else (algorithm,):
        yield from inner(call.part(part, call.members)) if isinstance(part, str) else call.by(part)


def _or_fallback(algorithm: _Algorithm, call: Call) -> _Algorithm:
    """Return the algorithm, or Open MPI's fallback if it does not fit the call."""
    if algorithm is _gathering and call.n != p.power_of_two_within(call.n):
        return _bruck
    if algorithm is _neighbours and call.n % 2:
        return p.ring
    if algorithm is _raben and not call.is_divisible:
        return (p.star_up, _star)
    return algorithm


def _libnbc(call: Call) -> Iterator[Step]:
    if call.kind == "bcast":
        return call.by(_star if call.n <= 4 else _nbc_tree)
    if call.kind == "reduce":
        halves = call.n > 2 and call.is_divisible
        return call.by(p.openmpi_halving_reduce if halves else _nbc_tree_up)
    if call.kind == "allreduce":
        small = call.n < 4 or call.size < 64 * K
        return call.by(_nbc_tree_up, _nbc_tree) if small else call.by(_raben)
    return call.by(*_LIBNBC[call.kind])


def han(call: Call) -> Iterator[Step]:
    """Choose as `han` does: one phase within each host, and one among a member of each."""
    members, kind = call.members, call.kind
    hierarchical = ("allreduce", "bcast", "reduce", "allgather", "gather", "scatter", "barrier")
    if not (call.blocking and kind in hierarchical and members.has_two_levels) or (
        len(members.within_hosts) > 1 and kind not in ("allreduce", "barrier")
    ):
        yield from tuned(call, han)
        return
    position = members.locate(call.root)[0]
    leaders = members.across_hosts(position)
    root = members.index_in(leaders, call.root)
    if kind in ("allreduce", "bcast", "reduce"):
        # These go segment by segment, and a segment's size decides the algorithm.
        segment = min(call.size, _HAN_SEGMENT)
        for phase in _REDUCE_BCAST if kind == "allreduce" else (kind,):
            across = call.part(phase, leaders, root, segment)
            rest = call.size
            if kind == "bcast":  # its first segment goes by a blocking call
                yield from tuned(across)
                rest -= segment
            if rest:
                yield from _resized(_libnbc(across), rest)
            for local in members.within_hosts:
                yield from _resized(tuned(call.part(phase, local, position, segment)), call.size)
        return
    yield from tuned(call.part(kind, leaders, root))
    for local in members.within_hosts:
        first = "gather" if kind == "allgather" else kind
        yield from tuned(call.part(first, local, position, call.block * local.size))
        if kind == "allgather":
            yield from tuned(call.part("bcast", local))


def _resized(steps: Iterator[Step], size: float) -> Iterator[Step]:
    return (Step(step.pattern, replace(step.call, size=size)) for step in steps)


def in_place(model: Model) -> Model:
    """The model for a program that passes MPI_IN_PLACE, which is not recorded."""

    def steps(call: Call) -> Iterator[Step]:
        differs = call.kind == "allreduce" and not call.blocking
        return call.by(_nbc_tree_up, _nbc_tree) if differs else model(call)

    return steps
