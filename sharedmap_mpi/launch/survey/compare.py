"""Comparing where the ranks of a placed probe land with where they should."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...launchers.launcher import SurveyedJob
from ...machine.hosts.ranges import fold_numbers
from .run import ProbeOutput
from .script import read_slots


@dataclass(frozen=True)
class RankLocation:
    host: str
    os_cpus: tuple[int, ...]  # empty where the plan leaves them to the host
    gpus: str = ""

    def __str__(self) -> str:
        cpus = f" CPUs {fold_numbers(self.os_cpus)}" if self.os_cpus else ""
        return self.host + cpus + (f" GPUs {self.gpus}" if self.gpus else "")


@dataclass(frozen=True)
class MisplacedRank:
    """A rank that is not where it should be. `found` is None if it never answered."""

    rank: int
    planned: RankLocation
    found: RankLocation | None

    def __str__(self) -> str:
        found = f"is on {self.found}" if self.found else "did not answer"
        return f"rank {self.rank} should be on {self.planned}, but {found}"

    def facts(self) -> dict[str, object]:
        def described(location: RankLocation) -> dict[str, object]:
            gpus = {"gpus": location.gpus} if location.gpus else {}
            return {"host": location.host, "cpus": list(location.os_cpus), **gpus}

        found = self.found and described(self.found)
        return {"rank": self.rank, "planned": described(self.planned), "found": found}


def find_misplaced(
    job: SurveyedJob, slot_of_rank: Sequence[int], output: ProbeOutput
) -> list[MisplacedRank]:
    """Compare the output of a placed probe with the survey."""
    hosts, slots = job.survey.hosts, job.survey.slots
    spelling = {host.own_name: host.name for host in hosts}
    found = {
        rank: RankLocation(spelling.get(name, name), slot.cpus, slot.gpus)
        for rank, (name, slot) in read_slots(output.output).items()
    }
    planned = (RankLocation(job.host_of(s), job.cpus_of(s), slots[s].gpus) for s in slot_of_rank)
    return [
        MisplacedRank(r, location, found.get(r))
        for r, location in enumerate(planned)
        if location != found.get(r)
    ]
