"""Which of a host's slots lies near which GPU, for programs that take GPU `local rank % count`."""

from __future__ import annotations

from collections.abc import Sequence

from ..devices import Device
from ..parts import Slot


def slots_near_gpus(ranks: int, slots: Sequence[Slot], gpus: Sequence[Device]) -> list[int]:
    """Each local rank's slot. Where no free one is near its GPU, it gets the next best."""
    near = [frozenset(gpu.os_cpus) for gpu in gpus]
    if ranks > len(gpus) and _takes_every_core(ranks, slots, near):
        return list(range(ranks))
    free = dict(enumerate(frozenset(slot.os_cpus) for slot in slots))
    chosen: dict[int, int] = {}
    for fits in (frozenset.issuperset, frozenset.intersection):
        for rank in range(ranks):
            cpus = near[rank % len(near)]
            if rank not in chosen:
                found = next((slot for slot, own in free.items() if fits(cpus, own)), None)
                if found is not None:
                    chosen[rank] = found
                    del free[found]
    rest = iter(free)
    return [chosen[rank] if rank in chosen else next(rest) for rank in range(ranks)]


def _takes_every_core(ranks: int, slots: Sequence[Slot], near: Sequence[frozenset[int]]) -> bool:
    """True if each core has a rank: a CPU job, whose neighbouring ranks should stay adjacent."""
    single = ranks == len(slots) and all(len(slot.logical_cores) == 1 for slot in slots)
    return single and {cpu for slot in slots for cpu in slot.os_cpus} >= frozenset().union(*near)
