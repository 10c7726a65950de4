"""What a survey has found: the slot that the user's own command gives to each process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..machine.node.layout import Layout

# ROCR comes first, as the others index what it leaves.
GPU_VARIABLES = (
    "ROCR_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "CUDA_VISIBLE_DEVICES",
    "ZE_AFFINITY_MASK",
)


class SurveyedSlot(NamedTuple):
    host: int  # an index into the survey's hosts
    cpus: tuple[int, ...]  # OS numbers; empty if they are not known
    gpus: str = ""  # the list of devices that it is shown; empty if nothing restricts it
    program: int = 0  # which part of the command it runs


class SurveyedHost(NamedTuple):
    name: str  # as the command spells it
    description: str = ""  # from `describe_host`; empty if this package does not run there
    runs_helper: bool = True
    sees_folder: bool = True
    gpus: int = 0  # that the scheduler has granted, if it tells
    own_name: str = ""  # as its probes gave it
    is_guess: bool = False  # that those two names are of one host


@dataclass(frozen=True)
class Survey:
    """The slots of a job. Slot `i` is rank `i`'s, and hosts are in order of their first ranks."""

    hosts: tuple[SurveyedHost, ...]
    slots: tuple[SurveyedSlot, ...]
    pmi: str = ""  # how a rank reaches the launcher: "socket", "pmix", or not at all
    universe: int = 0  # how many processes the launcher has room for, if it tells
    estimated: bool = False  # nothing was launched
    variables: Mapping[str, str] = field(default_factory=dict)  # those in `Launcher.reported`
    files: Mapping[str, str] = field(default_factory=dict)  # that keep it for later steps

    @cached_property
    def slots_of_host(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.hosts]
        for index, slot in enumerate(self.slots):
            found[slot.host].append(index)
        return found

    @cached_property
    def layouts(self) -> list[Layout | None]:
        """The inside of each host, where it has told."""
        from ..machine.facts import read_descriptions

        known = read_descriptions({host.name: host.description for host in self.hosts})[0]
        return [known.get(host.name) for host in self.hosts]

    def cpus_of_host(self, host: int) -> frozenset[int]:
        """All CPUs that some slot of a host has."""
        return frozenset().union(*{self.slots[slot].cpus for slot in self.slots_of_host[host]})

    def by_local_rank(self, slot_of_rank: Sequence[int]) -> list[int]:
        """The slot that each rank gets if it is only sent to its host, there to take its turn."""
        turns = [iter(slots) for slots in self.slots_of_host]
        return [next(turns[self.slots[slot].host]) for slot in slot_of_rank]
