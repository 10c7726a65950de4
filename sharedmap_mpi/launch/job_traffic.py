"""Where a wrapped job's traffic comes from: a flag, the program's input, or an earlier run."""

from __future__ import annotations

from ..launchers.launcher import Command
from ..traffic.first_run import traffic_on_disk
from .automatic import Evidence, for_command
from .job import WrappedJob
from .recording import working_directory


def gather_evidence(
    job: WrappedJob, command: Command, ranks: int | None, dry_run: bool
) -> Evidence:
    if job.named_traffic is not None:
        with job.judging("traffic"):
            traffic = job.named_traffic(ranks)
        job.check_size(traffic, command, ranks or traffic.size)
        return Evidence(for_command(traffic, command), dry_run)
    if job.looks_on_disk and len(command.sections) == 1:
        [section] = command.sections
        if found := traffic_on_disk(section.program, working_directory(command, section), ranks):
            return Evidence(found, dry_run)
    return job.find_evidence(command, ranks, dry_run)
