"""A surveyed job with the rank helper in front of each rank."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..errors import NotPlaced, refuse
from ..program.mpi_names import is_mvapich2
from ..reasons import Reason, because
from .binding import RANK_HELPER, helper_call
from .launcher import Placed, SurveyedJob

_LONGEST_INLINE = 4096  # characters of a table that may stand in for a file that hosts cannot see
_LONGEST_PMI_VALUE = 1023


def obstacle_to_helper(job: SurveyedJob) -> Reason | None:
    """Why the helper cannot start this job's ranks, if it cannot."""
    if option := job.command.find("container", "lookup"):
        return because("unsupported-option", f"the rank helper cannot run under {option}")
    if host := next((host for host in job.survey.hosts if not host.runs_helper), None):
        problem = f"{host.name} lacks {RANK_HELPER}, or cannot run it"
        return because("no-helper", problem)
    return None


def changes_cpus(job: SurveyedJob, slot_of_rank: Sequence[int]) -> bool:
    """Whether any rank is to have other CPUs than its turn on its host gives it."""
    turns = job.survey.by_local_rank(slot_of_rank)
    slots = job.survey.slots
    return job.rebinds or any(
        slots[a].cpus != slots[b].cpus for a, b in zip(turns, slot_of_rank, strict=True)
    )


@functools.lru_cache(4096)
def mask(cpus: Iterable[int]) -> str:
    return f"{sum(1 << cpu for cpu in cpus):x}"


def host_map(job: SurveyedJob, slot_of_rank: Sequence[int]) -> str:
    """The PMI map of a placed job, with hosts numbered in order of their first ranks."""
    numbers: dict[int, int] = {}
    return pmi_map(numbers.setdefault(job.survey.slots[s].host, len(numbers)) for s in slot_of_rank)


def pmi_map(hosts: Iterable[int]) -> str:
    """Write each rank's host as PMI has it: blocks of (first host, hosts, ranks on each)."""
    blocks: list[list[int]] = []
    for host, run in itertools.groupby(hosts):
        ranks = sum(1 for _ in run)
        if blocks and (blocks[-1][0] + blocks[-1][1], blocks[-1][2]) == (host, ranks):
            blocks[-1][1] += 1
        else:
            blocks.append([host, 1, ranks])
    return f"(vector,{','.join('({},{},{})'.format(*block) for block in blocks)})"


def with_helper(
    placed: Placed,
    job: SurveyedJob,
    slot_of_rank: Sequence[int],
    *,
    relay: bool,
    renumber: bool = False,
    check: str = "",
) -> Placed:
    """Let the helper give each process its rank or its CPUs, and mark the job's start.

    With `check`, it binds only while the launcher's CPUs are as surveyed: those of the "process",
    or of the whole "step" on its host.
    """
    refuse(obstacle_to_helper(job))
    launcher, files = job.command.launcher, dict(placed.files)
    settings = [f"size={launcher.size_variable}:{len(slot_of_rank)}", f"check={check}"]
    if relay:
        settings.append(f"relay={_map_for_library(job, slot_of_rank)}")
    rows = _renumbering(job, slot_of_rank) if renumber else _binding(job, slot_of_rank, check)
    width = max(map(len, rows))
    shared = not job.unshared_folder
    if shared or (width + 1) * len(rows) > _LONGEST_INLINE:
        path = job.shared_path("slots")
        files[path] = "".join(f"{row:{width}}\n" for row in rows)  # so that a rank can seek its own
        settings.append(f"file={path}")
    else:
        settings.append(f"rows={'/'.join(rows)}")
    mark = os.path.join(job.folder, "started") if shared else ""
    words = helper_call(launcher.rank_variable, "surveyed", *settings, f"mark={mark}")
    return replace(placed, command=placed.command.with_prefix(words), files=files, mark=mark)


def _renumbering(job: SurveyedJob, slot_of_rank: Sequence[int]) -> list[str]:
    """For each process: its rank, its CPUs, and those that it is expected to start with."""
    rows = [""] * len(slot_of_rank)
    for rank, slot in enumerate(slot_of_rank):
        rows[slot] = f"{rank},{mask(job.cpus_of(slot) if job.rebinds else ())},0"
    return rows


def _binding(job: SurveyedJob, slot_of_rank: Sequence[int], check: str) -> list[str]:
    survey = job.survey
    if check == "step":
        of_host = [mask(survey.cpus_of_host(host)) for host in range(len(survey.hosts))]
        expected = [of_host[survey.slots[slot].host] for slot in slot_of_rank]
    else:
        turns = survey.by_local_rank(slot_of_rank)
        expected = [mask(survey.slots[slot].cpus if check else ()) for slot in turns]
    cpus = (mask(job.cpus_of(slot)) for slot in slot_of_rank)
    return [
        f"{rank},{own},{was}" for rank, (own, was) in enumerate(zip(cpus, expected, strict=True))
    ]


def _map_for_library(job: SurveyedJob, slot_of_rank: Sequence[int]) -> str:
    """The map of ranks to hosts for MVAPICH2, which needs one. MPICH does best with none."""
    if not is_mvapich2(job.command.libraries):
        return ""
    return checked_for_mvapich2(host_map(job, slot_of_rank))


def checked_for_mvapich2(text: str) -> str:
    """Return a PMI map, or refuse one that cannot reach MVAPICH2, whose MPI_Init would fail."""
    if len(text) > _LONGEST_PMI_VALUE:
        raise NotPlaced(
            "host-map-too-long",
            f"MVAPICH2 needs a map of ranks to hosts, and PMI passes {_LONGEST_PMI_VALUE:,} "
            f"characters of this one's {len(text):,}",
        )
    return text
