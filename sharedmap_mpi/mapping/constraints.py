"""The `Constraints` value: what ranks bring with them, and how much of it each host may hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..machine.model import Machine
from .loads import hosts_of

USABLE_MEMORY = 0.9  # the part of a host's memory that ranks may be moved into
_ROUNDING = 1e-9  # sums of the same numbers differ with their order

Numbers = NDArray[Any]


class Amount(NamedTuple):
    """Something that adds up on a host."""

    name: str  # "memory", "threads" or "load"
    of_rank: NDArray[np.float64]
    limit: NDArray[np.float64]  # [host]; never less than the default order puts there

    def by_host(self, hosts: Numbers) -> NDArray[np.float64]:
        """Return each host's sum, given the host of each rank."""
        return np.asarray(np.bincount(hosts, self.of_rank, len(self.limit)), np.float64)


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a placement must obey. The default order always does.

    Hosts are numbered as by `hosts_of`. What is not known is None.
    """

    default_hosts: NDArray[np.int64]  # [rank]
    kinds: NDArray[np.int64] | None = None  # [rank]; each host keeps its count of each kind
    memory: Amount | None = None  # in bytes
    threads: Amount | None = None  # that are busy outside MPI
    load: Amount | None = None  # computing, in any unit; measured, in busy CPUs and with no limit
    keep_rank0: bool = False  # on its host

    @classmethod
    def of(
        cls,
        machine: Machine,
        default_pe: Numbers,
        *,
        kinds: ArrayLike | None = None,
        memory: ArrayLike | None = None,
        host_memory: ArrayLike = 0,
        threads: ArrayLike | None = None,
        host_cores: ArrayLike = 0,
        load: ArrayLike | None = None,
        limit_load: bool = True,
        keep_rank0: bool = False,
    ) -> Constraints:
        """Work out each host's limits from the default order.

        `host_memory` and `host_cores` are what the job may use: one number, or one for each host,
        and 0 where it is not known.
        """
        hosts = hosts_of(machine, default_pe)
        slots = np.bincount(hosts_of(machine, np.arange(machine.size)))

        def unlimited(name: str, values: ArrayLike) -> tuple[Amount, Numbers]:
            amount = Amount(name, np.asarray(values, np.float64), np.full(len(slots), np.inf))
            return amount, amount.by_host(hosts)

        found = cls(hosts, keep_rank0=keep_rank0)
        if kinds is not None and len(np.unique(np.asarray(kinds))) > 1:
            found = replace(found, kinds=np.unique(np.asarray(kinds), return_inverse=True)[1])
        if memory is not None:
            amount, before = unlimited("memory", memory)
            size = np.broadcast_to(np.asarray(host_memory, np.float64), len(slots))
            # What the fullest host holds says nothing about a host that is known to be smaller.
            proven = np.where((size > 0) & (size < size[before.argmax()]), before, before.max())
            found = replace(
                found, memory=amount._replace(limit=np.maximum(proven, USABLE_MEMORY * size))
            )
        if threads is not None:
            amount, before = unlimited("threads", threads)
            cores = np.where(np.asarray(host_cores) > 0, host_cores, slots)
            found = replace(found, threads=amount._replace(limit=np.maximum(before, cores)))
        if load is not None:
            amount, before = unlimited("load", load)
            limit = np.minimum(before.max(), (before / slots).max() * slots)
            found = replace(found, load=amount._replace(limit=limit) if limit_load else amount)
        return found

    @property
    def amounts(self) -> list[Amount]:
        """The amounts that are known. Their limits allow for rounding, so compare with `<=`."""
        known = filter(None, (self.memory, self.threads, self.load))
        return [amount._replace(limit=amount.limit * (1 + _ROUNDING)) for amount in known]

    def broken(self, hosts: Numbers) -> list[str]:
        """Name what is broken with each rank on its host in `hosts`: "rank 0", "kinds", amounts."""
        names = ["rank 0"] if self.keep_rank0 and hosts[0] != self.default_hosts[0] else []
        if self.kinds is not None:
            count = self.kinds.max() + 1
            now, before = (np.sort(on * count + self.kinds) for on in (hosts, self.default_hosts))
            names += [] if np.array_equal(now, before) else ["kinds"]
        return names + [a.name for a in self.amounts if np.any(a.by_host(hosts) > a.limit)]

    def allow(self, machine: Machine, pe: Numbers) -> bool:
        """True if the placement with each rank on its PE in `pe` obeys all constraints."""
        return not self.broken(hosts_of(machine, pe))
