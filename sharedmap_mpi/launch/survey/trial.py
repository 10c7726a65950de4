"""Trying a placed command with the probe: before the job if in doubt, or after it has failed."""

from __future__ import annotations

import contextlib
import os
import signal

from ... import processes
from ...errors import NotPlaced
from ...messages import detail
from ...reasons import Reason, because
from .. import standard_input
from ..decision import Facts
from .compare import find_misplaced
from .run import launch_probe
from .script import read_slots

_REFUSAL_SECONDS = 120  # a launcher that refuses a placement has done so by then


def trial_failure(facts: Facts) -> Reason | None:
    """Try the placed command with the probe, if it is in doubt or there is no second chance."""
    job, placed = facts.job, facts.placed
    assert job and placed
    wanted = placed.needs_trial or standard_input.can_be_lost()
    if not wanted or facts.request.method.probe_library(job):
        return None
    output = launch_probe(placed.command, job.folder)
    if misplaced := find_misplaced(job, facts.slot_of_rank, output):
        detail(f"the launcher said: {output.errors.strip() or 'nothing'}")
        return because("trial-failed", f"in a trial of the placement, {misplaced[0]}")
    if placed.mark:
        with contextlib.suppress(OSError):
            os.unlink(placed.mark)
    return None


def was_refused(facts: Facts, status: int, seconds: float) -> bool:
    """True if our placement kept the program from starting. False in doubt: none may run twice."""
    job, placed = facts.job, facts.placed
    assert job and placed
    if seconds > _REFUSAL_SECONDS or (placed.mark and _is_there(placed.mark)):
        return False
    if status == placed.refusal:
        return True
    crashed = -status in (signal.SIGSEGV, signal.SIGABRT)
    if not (crashed or status in job.command.launcher.refusals):
        return False
    with contextlib.suppress(OSError, NotPlaced), processes.group_signal_watcher(job.folder):
        trial = launch_probe(placed.command, job.folder)
        if read_slots(trial.output) or trial.status != status:
            return False
        return bool(read_slots(launch_probe(job.command, job.folder).output))
    return False


def _is_there(path: str) -> bool:
    """True if the folder lists the file. A network file system may cache that it was missing."""
    try:
        return os.path.basename(path) in os.listdir(os.path.dirname(path))
    except OSError:
        return True
