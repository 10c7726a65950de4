"""Where a wrapped job's traffic comes from: a flag, the program's input, or an earlier run."""

from __future__ import annotations

from ..errors import NotPlaced
from ..launchers.launcher import Command
from ..program.openfoam import traffic_on_disk
from .automatic import TrafficSource, for_command
from .job import WrappedJob

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..traffic.model import Traffic


def gather_evidence(
    job: WrappedJob, command: Command, ranks: int | None, dry_run: bool
) -> TrafficSource:
    if job.named_traffic is not None:
        with job.fatal_if_typed("traffic"):
            traffic = job.named_traffic(ranks)
        job.check_size(traffic, command, ranks or traffic.size)
        return TrafficSource(for_command(traffic, command), dry_run)
    try:
        evidence = job.find_evidence(command, ranks, dry_run)
    except NotPlaced:
        if found := _on_disk(job, command, ranks):
            return TrafficSource(found, dry_run)
        raise
    if evidence.may_use_case_files:
        evidence.traffic = _on_disk(job, command, ranks)
    return evidence


def _on_disk(job: WrappedJob, command: Command, ranks: int | None) -> Traffic | None:
    if not job.looks_on_disk or len(command.sections) != 1:
        return None
    [section] = command.sections
    return traffic_on_disk(section.program, command.directory_of(section), ranks)
