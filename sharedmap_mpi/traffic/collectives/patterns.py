"""The textbook algorithms of collectives, as who sends how much to whom in one call.

Each takes the members' blocks in bytes, and the root. Where a call has one buffer, the blocks are
equal parts of it. See Thakur, Rabenseifner and Gropp, "Optimization of Collective Communication
Operations in MPICH" (2005).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ranks = NDArray[np.int64]
Blocks = NDArray[np.float64]


class Sends(NamedTuple):
    sources: NDArray[Any]
    targets: NDArray[Any]
    volumes: Any  # one number for all pairs, or one for each
    messages: Any = 1


class AllPairs(NamedTuple):
    """An all-to-all in factored form: member i sends `sent[i] * received[j]` to each other j."""

    sent: Blocks
    received: Blocks


Pattern = Callable[[Blocks, int], Iterator[Sends | AllPairs]]


def power_of_two_within(n: int) -> int:
    return 1 << (n.bit_length() - 1)


def _distances(n: int) -> list[int]:
    """Return the powers of two below n."""
    return [1 << bit for bit in range((n - 1).bit_length())]


def _span(blocks: Blocks, first: Ranks, count: Any) -> Blocks:
    """The sums of `count` blocks from `first` on, wrapping round."""
    sums = np.concatenate([[0], np.cumsum(np.tile(blocks, 2))])
    return np.asarray(sums[first + count] - sums[first])


def _highest_bit(ranks: Ranks) -> Ranks:
    return np.asarray(1 << (np.frexp(ranks)[1].astype(np.int64) - 1))


def backwards(pattern: Pattern) -> Pattern:
    """Reverse a pattern, which turns a broadcast into a reduction or a scatter into a gather."""

    def reverse(blocks: Blocks, root: int) -> Iterator[Sends]:
        for sends in pattern(blocks, root):
            assert isinstance(sends, Sends)
            yield sends._replace(sources=sends.targets, targets=sends.sources)

    return reverse


def _from_root(pattern: Callable[[Blocks], Iterator[Sends]]) -> Pattern:
    """Rotate a pattern that is written for root 0 to any root."""

    def rotated(blocks: Blocks, root: int) -> Iterator[Sends]:
        n = len(blocks)
        for sources, targets, volumes, messages in pattern(np.roll(blocks, -root)):
            yield Sends((sources + root) % n, (targets + root) % n, volumes, messages)

    return rotated


# Trees, down which the whole buffer goes.


def _tree(parent: Callable[[Ranks], Ranks]) -> Pattern:
    def down(blocks: Blocks) -> Iterator[Sends]:
        children = np.arange(1, len(blocks))
        yield Sends(parent(children), children, blocks.sum())

    return _from_root(down)


def _binary_parent(ranks: Ranks) -> Ranks:
    """Return the parents in Open MPI's binary tree, which numbers left children first."""
    width = _highest_bit(ranks + 1)
    return np.asarray(width // 2 - 1 + (ranks + 1 - width) % (width // 2))


def _radix4_parent(ranks: Ranks) -> Ranks:
    lowest = ranks & -ranks
    digit = np.where(lowest & 0x5555555555555555, lowest, lowest >> 1)
    return np.asarray(ranks & ~(3 * digit))


star = _tree(np.zeros_like)
chain = _tree(lambda ranks: ranks - 1)
binary_tree = _tree(_binary_parent)
binomial_tree = _tree(lambda ranks: ranks & (ranks - 1))  # each subtree is a run of ranks
strided_binomial_tree = _tree(lambda ranks: ranks - _highest_bit(ranks))
radix4_tree = _tree(_radix4_parent)
star_up, chain_up, binary_tree_up, binomial_tree_up = map(
    backwards, (star, chain, binary_tree, binomial_tree)
)


def with_root_swapped(pattern: Pattern) -> Pattern:
    """Move a pattern's root by swapping it with member 0, as libnbc does."""

    def swapped(blocks: Blocks, root: int) -> Iterator[Sends]:
        member = np.arange(len(blocks))
        member[[0, root]] = root, 0
        for sends in pattern(blocks, 0):
            assert isinstance(sends, Sends)
            yield sends._replace(sources=member[sends.sources], targets=member[sends.targets])

    return swapped


# Scatters and gathers.


@_from_root
def direct_scatter(blocks: Blocks) -> Iterator[Sends]:
    others = np.arange(1, len(blocks))
    yield Sends(np.zeros_like(others), others, blocks[1:])


@_from_root
def binomial_scatter(blocks: Blocks) -> Iterator[Sends]:
    children = np.arange(1, len(blocks))
    subtree = np.minimum(children & -children, len(blocks) - children)
    yield Sends(children & (children - 1), children, _span(blocks, children, subtree))


direct_gather, binomial_gather = backwards(direct_scatter), backwards(binomial_scatter)


# All-gathers.


@_from_root
def ring(blocks: Blocks) -> Iterator[Sends]:
    n = len(blocks)
    ranks = np.arange(n)
    yield Sends(ranks, (ranks + 1) % n, blocks.sum() - np.roll(blocks, -1), n - 1)


@_from_root
def doubling_allgather(blocks: Blocks) -> Iterator[Sends]:
    n = len(blocks)
    for distance in _distances(n):
        ranks = np.arange(n)
        ranks = ranks[(ranks ^ distance) & -distance < n]
        partners = ranks ^ distance
        first = partners & -distance
        # A rank whose partner does not exist is served by one on its own side.
        alone = partners >= n
        for bit in reversed(_distances(distance)):
            served = alone & (ranks & bit > 0) & (ranks % (2 * bit) >= n - first)
            partners[served] = ranks[served] - bit
        yield Sends(partners, ranks, _span(blocks, first, np.minimum(distance, n - first)))


def bruck_allgather(blocks: Blocks, root: int) -> Iterator[Sends]:
    n = len(blocks)
    ranks = np.arange(n)
    for distance in _distances(n):
        volumes = _span(blocks, ranks, min(distance, n - distance))
        yield Sends(ranks, (ranks - distance) % n, volumes)


def neighbour_exchange(blocks: Blocks, root: int) -> Iterator[Sends]:
    """Exchange two blocks with each neighbour in turn. Needs an even number of members."""
    n = len(blocks)
    ranks, block = np.arange(n), blocks.mean()
    inner, outer = (n // 2 - 1) // 2, n // 4
    yield Sends(ranks, ranks ^ 1, blocks + 2 * inner * block, 1 + inner)
    yield Sends(ranks, (ranks + np.where(ranks % 2, 1, -1)) % n, 2 * outer * block, outer)


# Reductions. Where the members are no power of two, the first ones pair up, and one of each
# pair sits out.


def _pairs(n: int) -> tuple[Ranks, Ranks, Ranks]:
    """The even and the odd members of the pairs, and all the other members."""
    paired = 2 * (n - power_of_two_within(n))
    return np.arange(0, paired, 2), np.arange(1, paired, 2), np.arange(paired, n)


def _exchanges(active: Ranks, volume: Callable[[int], float], times: int = 1) -> Iterator[Sends]:
    for distance in _distances(len(active)):
        partners = active[np.arange(len(active)) ^ distance]
        yield Sends(active, partners, times * volume(distance), times)


def doubling_allreduce(blocks: Blocks, root: int) -> Iterator[Sends]:
    even, odd, rest = _pairs(len(blocks))
    size = blocks.sum()
    yield from (Sends(even, odd, size), Sends(odd, even, size))
    yield from _exchanges(np.concatenate([odd, rest]), lambda _: size)


def mpich_rabenseifner(blocks: Blocks, root: int) -> Iterator[Sends]:
    even, odd, rest = _pairs(len(blocks))
    size = blocks.sum()
    yield from (Sends(even, odd, size), Sends(odd, even, size))
    yield from _exchanges(np.concatenate([odd, rest]), lambda d: size / (2 * d), 2)


def openmpi_rabenseifner(blocks: Blocks, root: int) -> Iterator[Sends]:
    even, odd, rest = _pairs(len(blocks))
    size = blocks.sum()
    yield from (Sends(odd, even, size, 2), Sends(even, odd, 1.5 * size, 2))
    yield from _exchanges(np.concatenate([even, rest]), lambda d: size / (2 * d), 2)


def halving_reduce(blocks: Blocks, root: int) -> Iterator[Sends]:
    """Rabenseifner's reduction: halve, and gather the pieces at the root."""
    even, odd, rest = _pairs(len(blocks))
    size, active = blocks.sum(), np.concatenate([even, rest])
    yield Sends(odd, even, size)
    yield from _exchanges(active, lambda d: size / (2 * d))
    top = 0 if root in odd else int(np.searchsorted(active, root))
    if root in odd:  # it has sat out, and now takes the place of member 0
        yield Sends(active[:1], np.array([root]), size / len(active))
        active = np.concatenate([[root], active[1:]])
    offsets = np.arange(1, len(active))
    distance = _highest_bit(offsets)
    yield Sends(active[offsets ^ top], active[offsets ^ distance ^ top], size / (2 * distance))


def openmpi_halving_reduce(blocks: Blocks, root: int) -> Iterator[Sends]:
    """Open MPI's halving reduction, in which both members of a pair reduce a half first."""
    even, odd, _ = _pairs(len(blocks))
    yield Sends(even, odd, blocks.sum() / 2)
    yield from halving_reduce(blocks, root)


def halving_reduce_scatter(blocks: Blocks, root: int) -> Iterator[Sends]:
    even, odd, rest = _pairs(len(blocks))
    yield from (Sends(even, odd, blocks.sum()), Sends(odd, even, blocks[even]))
    active = np.concatenate([odd, rest])
    held = np.concatenate([blocks[even] + blocks[odd], blocks[rest]])
    for distance in _distances(len(active)):
        partners = np.arange(len(active)) ^ distance
        yield Sends(active, active[partners], _span(held, partners & -distance, distance))


def butterfly_reduce_scatter(blocks: Blocks, root: int) -> Iterator[Sends]:
    """Halve from the nearest partner outwards, which leaves each block at its mirrored rank."""
    even, odd, rest = _pairs(len(blocks))
    yield Sends(even, odd, blocks.sum())
    active = np.concatenate([odd, rest])
    held = np.concatenate([blocks[even] + blocks[odd], blocks[rest]])
    ranks, mirror = np.arange(len(active)), np.zeros_like(active)
    for distance in _distances(len(active)):
        width = len(active) // (2 * distance)
        mirror += width * (ranks & distance > 0)
        yield Sends(active, active[ranks ^ distance], _span(held, mirror ^ width, width))
    yield Sends(active, active[mirror], blocks[active[mirror]])
    yield Sends(active[mirror[: len(even)]], even, blocks[even])


def ring_reduce_scatter(blocks: Blocks, root: int) -> Iterator[Sends]:
    ranks = np.arange(len(blocks))
    yield Sends(ranks, np.roll(ranks, -1), blocks.sum() - blocks, len(blocks) - 1)


def doubling_scan(blocks: Blocks, root: int) -> Iterator[Sends]:
    ranks = np.arange(len(blocks))
    for distance in _distances(len(blocks)):
        paired = ranks[ranks ^ distance < len(blocks)]
        yield Sends(paired, paired ^ distance, blocks.sum())


# All to all.


def own_block_to_all(blocks: Blocks, root: int) -> Iterator[AllPairs]:
    yield AllPairs(blocks, np.ones(len(blocks)))


def each_its_block(blocks: Blocks, root: int) -> Iterator[AllPairs]:
    yield AllPairs(np.ones(len(blocks)), blocks)


def spread_evenly(blocks: Blocks, root: int) -> Iterator[AllPairs]:
    yield AllPairs(blocks / (len(blocks) - 1), np.ones(len(blocks)))


def bruck_alltoall(blocks: Blocks, root: int) -> Iterator[Sends]:
    n = len(blocks)
    ranks = np.arange(n)
    for distance in _distances(n):
        yield Sends(ranks, (ranks + distance) % n, blocks * np.count_nonzero(ranks & distance))
