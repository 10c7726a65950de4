"""A collective call, the hosts of its members, and the steps into which a library breaks it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..recorded import USUAL_ELEMENT
from .patterns import Blocks, Pattern, Ranks, power_of_two_within

# The kinds whose recorded size is one member's block.
BLOCKWISE = ("gather", "scatter", "allgather", "alltoall", "reduce_scatter_block")


class Members:
    """Communicators of one size, a row of world ranks for each."""

    def __init__(self, ranks: Ranks, host_of_rank: Ranks | None = None) -> None:
        self.ranks = np.atleast_2d(ranks)
        self.size: int = self.ranks.shape[1]
        self.host_of_rank = host_of_rank  # None for the parts that a library splits off
        self._peers: dict[int, Members] = {}

    @cached_property
    def _by_host(self) -> tuple[Ranks, Ranks, Ranks]:
        """The members sorted by host, where each host's begin, and how many it has."""
        assert self.host_of_rank is not None
        hosts = self.host_of_rank[self.ranks[0]]
        _, first, counts = np.unique(np.sort(hosts), return_index=True, return_counts=True)
        return np.argsort(hosts, kind="stable"), first, counts

    @cached_property
    def has_two_levels(self) -> bool:
        """Whether there are several hosts, and one of them has several members."""
        return self.host_of_rank is not None and 1 < len(self._by_host[2]) < self.size

    @cached_property
    def consecutive(self) -> bool:
        order, first, counts = self._by_host
        return bool((order[first + counts - 1] - order[first] == counts - 1).all())

    @cached_property
    def within_hosts(self) -> list[Members]:
        """The members on each host: one entry for all hosts that have equally many."""
        order, first, counts = self._by_host
        ranks = self.ranks[0, order]
        return [Members(ranks[first[counts == n, None] + np.arange(n)]) for n in np.unique(counts)]

    def locate(self, member: int) -> tuple[int, int]:
        """A member's position on its host, and the first member there."""
        order, first, _ = self._by_host
        at = int(np.flatnonzero(order == member)[0])
        begin = int(first[np.searchsorted(first, at, "right") - 1])
        return at - begin, int(order[begin])

    def across_hosts(self, position: int) -> Members:
        """The member at this position on each host, in the communicator's order."""
        if position not in self._peers:
            order, first, _ = self._by_host
            self._peers[position] = Members(self.ranks[0, np.sort(order[first + position])])
        return self._peers[position]

    def index_in(self, part: Members, member: int) -> int:
        return int(np.flatnonzero(part.ranks[0] == self.ranks[0, member])[0])


class Step(NamedTuple):
    pattern: Pattern
    call: Call


@dataclass(frozen=True)
class Call:
    kind: str
    members: Members
    size: float  # the buffer, or the sum of the members' blocks
    root: int = 0
    blocking: bool = True
    shares: Blocks | None = None  # each member's part of the size; they add up to 1
    element: int = USUAL_ELEMENT

    @property
    def n(self) -> int:
        return self.members.size

    @property
    def block(self) -> float:
        return self.size / self.n

    @property
    def is_divisible(self) -> bool:
        """True if it has enough elements for the algorithms that halve it among the members."""
        return self.size >= self.element * power_of_two_within(self.n)

    def by(self, *patterns: Pattern) -> Iterator[Step]:
        return (Step(pattern, self) for pattern in patterns)

    def part(self, kind: str, members: Members, root: int = 0, size: float | None = None) -> Call:
        """A call that the library makes to carry out this one."""
        size = self.size if size is None else size
        return Call(kind, members, size, root, self.blocking, element=self.element)


Model = Callable[[Call], Iterator[Step]]
