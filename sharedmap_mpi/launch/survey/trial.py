"""Trying a placed command with the probe: before the job if in doubt, or after it has failed."""

from __future__ import annotations

import contextlib
import os
import signal

from ... import processes
from ...errors import NotPlaced
from ...launchers.launcher import Placed, SurveyedJob
from ...mapping.placement import Placement
from ...messages import detail
from .. import standard_input
from ..placing import Placing
from .compare import find_misplaced
from .run import forget, launch_probe
from .script import read_slots

_REFUSAL_SECONDS = 120  # a launcher that refuses a placement has done so by then


def rehearse(placing: Placing, job: SurveyedJob, placement: Placement, placed: Placed) -> None:
    """Try the placed command with the probe, if it is in doubt or there is no second chance."""
    if not (placed.rehearse or standard_input.can_be_lost()) or placing.method.probe_library(job):
        return
    answers = launch_probe(placed.command, placing.folder)
    if misplaced := find_misplaced(job, placement.pe.tolist(), answers):
        detail(f"the launcher said: {answers.errors.strip() or 'nothing'}")
        forget(placing.command, placing.folder)
        raise NotPlaced(f"in a trial of the placement, {misplaced[0]}")
    if placed.mark:
        with contextlib.suppress(OSError):
            os.unlink(placed.mark)


def was_refused(placing: Placing, placed: Placed, status: int, seconds: float) -> bool:
    """Whether the program never ran, by our doing. In doubt it did: it must not run twice."""
    if seconds > _REFUSAL_SECONDS or (placed.mark and _is_there(placed.mark)):
        return False
    if status == placed.refusal:
        return True
    crashed = -status in (signal.SIGSEGV, signal.SIGABRT)
    if not (crashed or status in placing.command.launcher.refusals):
        return False
    with contextlib.suppress(OSError, NotPlaced), processes.group_signal_watcher(placing.folder):
        trial = launch_probe(placed.command, placing.folder)
        if read_slots(trial.output) or trial.status != status:
            return False
        return bool(read_slots(launch_probe(placing.command, placing.folder).output))
    return False


def _is_there(path: str) -> bool:
    """A network file system may remember that a name was missing, but lists a folder afresh."""
    try:
        return os.path.basename(path) in os.listdir(os.path.dirname(path))
    except OSError:
        return True
