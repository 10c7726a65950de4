"""The MPI program behind `sharedmap probe`. Rank 0 prints the times as one line of JSON."""

from __future__ import annotations

import itertools
import json
import math
import time
from collections.abc import Sequence

import numpy as np

from ..machine.network.probe_file import LONG_MESSAGE
from ..machine.node.hwloc import live_layout
from ..machine.running import Binding, first_ranks, gather_bindings
from ..mpi.collective import ROOT, broadcast, together, wait_sleeping
from ..mpi.library import MPI
from .timings import MARK, SHORT_MESSAGE, Sampler, Times

_ROUND_TRIPS = {SHORT_MESSAGE: 12, LONG_MESSAGE: 2}  # in one visit of a pair
# Noise only ever adds time, so the best of many visits counts. Large jobs can afford few.
_VISITS_PER_PASS = 48
_MAX_VISITS_PER_PAIR = 8


def main() -> None:
    comm = MPI.COMM_WORLD
    bindings = gather_bindings(comm)
    with together(comm):
        plan = (first_ranks(bindings), _inner_pairs(bindings)) if comm.rank == ROOT else None
    leaders, inner_pairs = broadcast(comm, plan)
    inside = {level: _time_from(comm, a, [b])[0] for level, (a, b) in inner_pairs.items()}
    pairs, seconds = _time_hosts(comm, list(leaders.values()))
    if comm.rank == ROOT:
        found = {"hosts": list(leaders), "inside": inside, "pairs": pairs, "seconds": seconds}
        print(MARK + json.dumps(found), flush=True)


def _inner_pairs(bindings: list[Binding]) -> dict[str, tuple[int, int]]:
    """Two ranks of the root's host that share a processor and two that do not, if it has them."""
    processor_of = {cpu: core.domains[0] for core in live_layout().cores for cpu in core.os_cpus}
    bound = {
        rank: processors
        for rank, (host, cpus) in enumerate(bindings)
        if host == bindings[ROOT][0] and len(processors := set(map(processor_of.get, cpus))) == 1
    }
    pairs: dict[str, tuple[int, int]] = {}
    for a, b in itertools.combinations(bound, 2):
        pairs.setdefault("processor" if bound[a] == bound[b] else "node", (a, b))
    return pairs


def _time_hosts(
    comm: MPI.Intracomm, leaders: list[int]
) -> tuple[list[tuple[int, int]], list[tuple[Times, Times]]]:
    """The sampled pairs of hosts, and their times in each of two passes."""

    def time_from(pivot: int, hosts: list[int]) -> list[Times]:
        return _time_from(comm, leaders[pivot], [leaders[host] for host in hosts])

    sampler = Sampler(len(leaders))
    batches, first = [], []
    while batch := sampler.next_batch():
        times = time_from(*batch)
        sampler.add(batch[1], times)
        batches.append(batch)
        first += times
    second = [times for batch in batches for times in time_from(*batch)]
    pairs = [(pivot, host) for pivot, hosts in batches for host in hosts]
    return pairs, list(zip(first, second, strict=True))


def _time_from(comm: MPI.Intracomm, pivot: int, partners: Sequence[int]) -> list[Times]:
    """Collective. The best times from `pivot` to each partner, one pair at a time."""
    visits = min(math.ceil(_VISITS_PER_PASS / len(partners)), _MAX_VISITS_PER_PAIR)
    best = None
    if comm.rank == pivot:
        times = [[_ping_pong(comm, partner, True) for partner in partners] for _ in range(visits)]
        best = np.min(times, axis=0).tolist()
    elif comm.rank in partners:
        for _ in range(visits):
            _ping_pong(comm, pivot, False)
    shared: list[Times] = broadcast(comm, best, pivot)
    return shared


def _ping_pong(comm: MPI.Intracomm, other: int, sends_first: bool) -> list[float]:
    """Run ping-pongs with `other`. Return the best one-way time for each message size."""
    wait_sleeping(comm.Issend(b"", other) if sends_first else comm.Irecv(bytearray(), other))
    first, second = (comm.Send, comm.Recv) if sends_first else (comm.Recv, comm.Send)
    best = []
    for size, round_trips in _ROUND_TRIPS.items():
        message = [bytearray(size), size, MPI.BYTE]
        clock = [time.perf_counter()]
        for _ in range(round_trips):
            first(message, other)
            second(message, other)
            clock.append(time.perf_counter())
        best.append(float(np.diff(clock).min()) / 2)
    return best


if __name__ == "__main__":
    main()
