"""The `Constraints` of a job, from what the user gave and what a recording measured."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..machine.assemble import numbered_keys
from ..machine.model import Machine
from ..mapping.constraints import Constraints, Numbers
from ..mapping.loads import hosts_of
from ..traffic.collectives.traffic import RecordedTraffic
from ..traffic.model import Traffic
from ..traffic.needs import Needs
from ..traffic.recorded import Measures

# Measured memory within this share of the median, or within these bytes, is taken to be equal.
_NOISE_SHARE, _NOISE_BYTES = 0.03, 4e6
_SMALLEST_RANK = 1e6  # bytes; smaller numbers are in some other unit than a host's own size


class Picks(NamedTuple):
    """The CPUs and GPUs that the ranks of a recorded run took for themselves."""

    of_rank: list[tuple[str, str]]  # each is empty where the rank kept the launcher's
    may_be_local: bool  # the same rank on each host took the same, or none took any
    is_local: bool  # and the world rank does not explain them


def measures_in(traffic: Traffic) -> Measures | None:
    """The measures of recorded traffic, if they tell what each rank used."""
    measures = traffic.run.measures if isinstance(traffic, RecordedTraffic) else None
    return measures if measures and measures.usage else None


def picks_of(measures: Measures, default_hosts: Numbers, *, all_cpus: bool = False) -> Picks:
    """Find what differs from the slots. With `all_cpus`, CPUs count even where they do not."""
    used, hosts = measures.usage, measures.host_of_rank
    assert used and hosts is not None
    cpus = gpus = ("",) * len(hosts)
    sharers = Counter(zip(hosts.tolist(), used.slot_cpus, strict=True))
    pairs = zip(used.cpus, used.slot_cpus, strict=True)
    # OpenMP binds a rank's first thread within its slot, which takes nothing from another rank.
    narrowed = max(sharers.values()) == 1 and all(_cpus(a) <= _cpus(b) for a, b in set(pairs))
    if all_cpus or (used.cpus != used.slot_cpus and not narrowed):
        cpus = used.cpus
    if used.gpus != used.slot_gpus:
        gpus = used.gpus
    picks = list(zip(cpus, gpus, strict=True))
    then, now = (_by_host(picks, on) for on in (hosts, default_hosts))
    longest = max(then, key=len)
    may_be_local = all(own == longest[: len(own)] for own in then)
    # Picks by world rank are kept on their hosts, so only local ones can disagree with the default.
    same_sizes = sorted(map(len, then)) == sorted(map(len, now))
    disagree = same_sizes and sorted(map(sorted, then)) != sorted(map(sorted, now))
    return Picks(picks, may_be_local, may_be_local and disagree)


def _by_host(picks: Sequence[tuple[str, str]], hosts: Numbers) -> list[list[tuple[str, str]]]:
    found = defaultdict(list)
    for host, pick in zip(hosts.tolist(), picks, strict=True):
        found[host].append(pick)
    return list(found.values())


def _cpus(text: str) -> set[int]:
    runs = ([int(end) for end in part.split("-") if end.isdecimal()] for part in text.split(","))
    return {cpu for run in runs if run for cpu in range(run[0], min(run[-1] + 1, 1 << 16))}


def measured_kinds(measures: Measures, picks: Picks) -> list[Hashable]:
    """Each rank's executable, with the devices that it takes along to another host."""
    assert measures.usage
    executables = measures.usage.executables
    return [*executables] if picks.is_local else [*zip(executables, picks.of_rank, strict=True)]


def constraints_for(
    machine: Machine,
    default_pe: Numbers,
    needs: Needs,
    measures: Measures | None = None,
    *,
    kinds: Sequence[Hashable] | None = None,
    growth: float = 1,
    keep_rank0: bool = False,
) -> Constraints:
    """Work out what each host may hold. What `needs` gives replaces what was measured.

    Measured memory may have grown by the factor `growth` since.
    """
    given, used = needs.of_ranks(len(default_pe)), measures.usage if measures else None
    host_memory, cores = _sizes_of_hosts(machine)
    memory, load = given.get("memory"), given.get("load")
    if needs.host_bytes or (memory is not None and memory.max() < _SMALLEST_RANK):
        host_memory = np.full_like(host_memory, needs.host_bytes)
    if measures and used:
        if memory is None:
            memory, host_memory = _without_noise(used.memory), host_memory / growth
        if load is None:
            load = used.compute_ms / max(1000 * measures.seconds, 1)
        if kinds is None:
            kinds = measured_kinds(measures, picks_of(measures, hosts_of(machine, default_pe)))
    return Constraints.of(
        machine,
        default_pe,
        kinds=None if kinds is None else numbered_keys(kinds),
        memory=memory,
        host_memory=host_memory,
        threads=used.threads if used else None,
        host_cores=cores,
        load=load,
        limit_load="load" in given,
        keep_rank0=keep_rank0,
    )


def _without_noise(memory: Numbers) -> Numbers:
    usual = np.median(memory)
    return np.where(abs(memory - usual) <= max(_NOISE_SHARE * usual, _NOISE_BYTES), usual, memory)


def _sizes_of_hosts(machine: Machine) -> Numbers:
    """Return a row of each host's memory and one of the cores in its slots; 0 if not known."""
    numbers = hosts_of(machine, np.arange(machine.size))
    sizes, cores = np.zeros((2, numbers.max() + 1)), {}
    for number, pe in enumerate(np.unique(numbers, return_index=True)[1] if machine.hosts else ()):
        host = machine.hosts[machine.host_of[pe]]
        if (key := id(host.slot_table)) not in cores:
            cores[key] = len(set().union(*{slot.logical_cores for slot in host.slot_table}))
        sizes[:, number] = host.memory, cores[key]
    return sizes
