"""Ordering whole hosts, for launchers that give each host the next block of ranks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.model import Traffic
from .constrained import minimise_within
from .constraints import Constraints
from .loads import hosts_of
from .options import Options
from .placement import Placement

Order = NDArray[Any]  # of the PEs of a machine that has one for each host
_MAX_SEARCHES, _PENALTY_FACTOR = 2, 16


@dataclass(frozen=True)
class HostJob:
    traffic: Traffic
    machine: Machine
    sizes: NDArray[Any]  # [host]: its ranks. Hosts left over at the end of an order get none.

    def placed(self, order: Order, before: Order | None = None) -> Placement:
        """Return the placement under `order`, with `before` (or the given order) as its default."""
        before = np.arange(len(order)) if before is None else before
        hosts = (np.repeat(o, self.sizes[o])[: self.traffic.size] for o in (order, before))
        pe, default_pe = (each.astype(np.int32) for each in hosts)
        return Placement(self.traffic, self.machine, pe, default_pe)


def ring_of_hosts(machine: Machine) -> HostJob:
    hosts = np.arange(machine.size)
    ring = Traffic._from_entries(machine.size, hosts, np.roll(hosts, -1), np.ones_like(hosts))
    return HostJob(ring, machine, np.ones_like(hosts))


def by_switch(machine: Machine, ring_positions: Sequence[int] = ()) -> Order:
    """Order the hosts by switch, and otherwise as given. No ring costs less on a tree."""
    inside = [np.asarray(ring_positions)] if ring_positions else []
    order = np.lexsort([*inside, *machine.groups[2:]])
    unknown = np.array([not host.path for host in machine.hosts])
    return order[np.argsort(unknown[order], kind="stable")]


def by_switch_name(machine: Machine) -> Order:
    """Sort the hosts by their switches' names, as the cloud providers' scripts do."""
    return np.array(sorted(range(machine.size), key=lambda host: machine.hosts[host].path))


def with_first_host_first(machine: Machine, order: Order) -> Order:
    """Bring the first host's groups to the front. Its switch's hosts keep their order as a ring."""
    groups = machine.groups[2:, order]
    order = order[np.lexsort(groups != machine.groups[2:, :1])]
    beside = np.count_nonzero(machine.groups[2] == machine.groups[2, 0])
    return np.append(np.roll(order[:beside], -np.argmin(order)), order[beside:])


def order_hosts(
    job: HostJob, options: Options, ring_positions: Sequence[int] = (), *, keep_rank0: bool = False
) -> Order:
    """An order that sends no more across any level than sorting the hosts by switch does.

    Only the given order is kept without that test, if it costs least of all. With `keep_rank0`,
    the first host stays first, also in the sorted order.
    """
    together, by_name = by_switch(job.machine, ring_positions), by_switch_name(job.machine)
    if keep_rank0:
        together, by_name = (with_first_host_first(job.machine, o) for o in (together, by_name))
    limits = _volumes(job, by_name)

    def cost(order: Order) -> float:
        return job.placed(order).cost

    start = min(together, by_name, key=cost)
    orders = [together, by_name] if all(_volumes(job, together) <= limits) else [by_name]
    machine = job.machine
    for _ in range(_MAX_SEARCHES if machine.groups[2].any() else 0):
        found = _search_order(replace(job, machine=machine), start, together, options, keep_rank0)
        if not (worse := np.flatnonzero(_volumes(job, found) > limits)).size:
            orders.append(found)
            break
        machine = _with_penalty(machine, worse)
    return min(*orders, np.arange(machine.size), key=cost)


def _volumes(job: HostJob, order: Order) -> NDArray[np.float64]:
    """Return the traffic that leaves the groups of each level."""
    return np.array([crossing.after for crossing in job.placed(order).crossings], float)


def _with_penalty(machine: Machine, crossed: NDArray[np.intp]) -> Machine:
    """Return the machine with a higher cost for leaving the groups of the `crossed` levels."""
    steps = np.diff([level.distance for level in machine.levels], prepend=0)
    steps[crossed + 1] *= _PENALTY_FACTOR
    pairs = zip(machine.levels, np.cumsum(steps).tolist(), strict=True)
    return replace(machine, levels=tuple(replace(level, distance=d) for level, d in pairs))


def _search_order(
    job: HostJob, start: Order, together: Order, options: Options, keep_rank0: bool
) -> Order:
    """Map the blocks of ranks that `start` makes. Hosts of unequal sizes shift them a little."""
    traffic, machine = job.traffic, job.machine
    block = np.repeat(np.arange(len(start)), job.sizes[start])[: traffic.size]
    senders, receivers = block[traffic.sources], block[traffic.indices]
    apart = senders != receivers
    blocks = Traffic._from_entries(
        int(block[-1]) + 1, senders[apart], receivers[apart], traffic.weights[apart]
    )
    default = start[: blocks.size]
    first_stays = Constraints(hosts_of(machine, default), keep_rank0=True) if keep_rank0 else None
    used = minimise_within(blocks, machine, options, default=default, constraints=first_stays).pe
    order = np.concatenate([used, together[~np.isin(together, used)]])
    # Hosts of one switch cost the same, so they keep their order.
    switch = machine.groups[2]
    order[np.argsort(switch[order], kind="stable")] = together[
        np.argsort(switch[together], kind="stable")
    ]
    return order
