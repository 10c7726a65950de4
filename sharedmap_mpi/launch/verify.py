"""Launching a probe with a placement, and comparing where its ranks land with where they should."""

from __future__ import annotations

import re
import shutil
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass

from .. import processes
from ..errors import SharedMapError
from ..launchers.launcher import Command, Plan
from ..machine.hosts.names import short_name
from ..machine.hosts.ranges import fold_numbers
from .job import make_scratch, placed_command

_PROBE = (
    "import os,sys,time;"
    "cpus=','.join(map(str,os.sched_getaffinity(0)));"
    "line='sharedmap-probe %s %s %s;'%(os.environ[sys.argv[1]],os.uname().nodename,cpus);"
    "os.write(1,line.encode()+bytes([10]));"
    "time.sleep(0.2)"  # Open MPI 5 may hang if ranks exit at once
)
_ANSWER = re.compile(r"sharedmap-probe (\d+) (\S+) ([\d,]+);")


@dataclass(frozen=True)
class Spot:
    host: str
    os_cpus: frozenset[int]  # empty where the plan leaves them to the host

    def __str__(self) -> str:
        return f"{self.host} CPUs {fold_numbers(self.os_cpus)}" if self.os_cpus else self.host


@dataclass(frozen=True)
class Stray:
    """A rank that is not where it should be. `found` is None if it never answered."""

    rank: int
    planned: Spot
    found: Spot | None

    def __str__(self) -> str:
        found = f"is on {self.found}" if self.found else "did not answer"
        return f"rank {self.rank} should be on {self.planned}, but {found}"

    def facts(self) -> dict[str, object]:
        spots = {"planned": self.planned, "found": self.found}
        described = {k: s and {"host": s.host, "cpus": sorted(s.os_cpus)} for k, s in spots.items()}
        return {"rank": self.rank, **described}


def find_strays(command: Command, plan: Plan, seconds: float) -> list[Stray]:
    places = map(plan.placement.machine.locate, plan.placement.pe.tolist())
    planned = [Spot(host.name, frozenset(slot.os_cpus)) for host, slot in places]
    found = _probe(command, plan, seconds)
    calls_itself = _own_names(planned, found)

    def is_right(spot: Spot, seen: Spot | None) -> bool:
        if seen is None or seen.host != calls_itself.get(spot.host):
            return False
        return not spot.os_cpus or spot.os_cpus == seen.os_cpus

    return [
        Stray(rank, spot, found.get(rank))
        for rank, spot in enumerate(planned)
        if not is_right(spot, found.get(rank))
    ]


def _probe(command: Command, plan: Plan, seconds: float) -> dict[int, Spot]:
    program = [sys.executable, "-I", "-S", "-c", _PROBE, command.launcher.rank_variable]
    scratch = make_scratch()
    try:
        placed = placed_command(command.with_program(program), plan, scratch)
        with processes.witness(scratch):
            done = processes.capture(placed.argv, placed.environment, seconds)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    found = {
        int(rank): Spot(host, frozenset(map(int, cpus.split(","))))
        for rank, host, cpus in _ANSWER.findall(done.stdout)
    }
    if not found:
        late = done.returncode == processes.TIMED_OUT
        outcome = f"gave no answer in {seconds:g} s" if late else f"exited with {done.returncode}"
        raise SharedMapError(
            f"no rank of the probe started: {command.launcher.title} {outcome}. If the hosts "
            f"differ from this one, describe them with --node.\n{done.stderr}".strip()
        )
    return found


def _own_names(planned: list[Spot], found: dict[int, Spot]) -> dict[str, str]:
    """What each planned host calls itself. An address or an alias is matched by its ranks."""
    answers: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for rank, spot in enumerate(planned):
        if rank in found:
            answers[spot.host][found[rank].host] += 1
    seen = {short_name(spot.host): spot.host for spot in found.values()}
    shorts = Counter(map(short_name, answers))
    names = {
        host: seen[short_name(host)]
        for host in answers
        if short_name(host) in seen and shorts[short_name(host)] == 1
    }
    taken = set(names.values())
    for host in [host for host in answers if host not in names]:
        usual = answers[host].most_common(1)[0][0]
        if usual not in taken and short_name(usual) not in set(shorts) - {short_name(host)}:
            names[host] = usual
            taken.add(usual)
    return names
