"""Where a command would put its ranks if left alone, and the ways launchers deal ranks to hosts."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError, NotPlaced
from ..machine.hosts.hostfile import HostEntry
from ..machine.hosts.scheduler import allocation
from .command import Arguments


class CoreOrder(enum.Enum):
    """How the ranks of one host take its cores."""

    SPREAD = enum.auto()  # in order, over all processors; this also stands for unbound ranks
    ALTERNATE = enum.auto()  # one rank to each processor in turn
    PACKED = enum.auto()  # in order, from the first core on


@dataclass(frozen=True)
class DefaultOrder:
    hosts: list[HostEntry]  # each once
    host_of_rank: list[int]  # an index into `hosts`
    core_order: CoreOrder = CoreOrder.SPREAD
    cores_per_rank: int | None = None  # None: the user has not said
    hardware_threads: bool = False
    shares_host: bool = False  # each rank would be bound to an equal share of its host


def fill(quotas: Sequence[int], ranks: int) -> list[int]:
    """Give each host its quota in turn, and start again while ranks are left."""
    one_round = [host for host, quota in enumerate(quotas) for _ in range(quota)]
    if not one_round:
        raise NotPlaced("the hosts have no slot for a rank")
    return list(itertools.islice(itertools.cycle(one_round), ranks))


def deal(quotas: Sequence[int], ranks: int) -> list[int]:
    """Give one rank at a time to each host that is below its quota."""
    dealt = (h for turn in range(max(quotas)) for h, quota in enumerate(quotas) if turn < quota)
    return list(itertools.islice(dealt, ranks))


def allocated_hosts(command: Arguments) -> list[HostEntry]:
    """The scheduler's hosts, or none. The user named no file here, so a fault is not theirs."""
    try:
        return allocation(command.environment) or []
    except InputError as error:
        raise NotPlaced(str(error).rstrip(".")) from None
