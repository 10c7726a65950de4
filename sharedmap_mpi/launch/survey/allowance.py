"""The cap on surveys in one Slurm job. Each is a step, and Slurm limits those (MaxStepCount)."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Mapping

from ...errors import NotPlaced, SharedMapError
from ...messages import counted
from ...profile.folders import cache_folder, remove_older

_SECONDS_FOR_ONE_MORE = 300  # so that a long job of long steps stays placed
_KEPT_SECONDS = 2 * 86400
_JOB = ("SLURM_CLUSTER_NAME", "SLURM_JOB_ID", "SLURM_RESTART_COUNT")


def count_survey(environment: Mapping[str, str], most: int) -> None:
    """Count a survey that is about to start. Raises `NotPlaced` if the job has had its share.

    A task farm starts its steps at once, so each survey takes a numbered file of its own.
    """
    if "SLURM_JOB_ID" not in environment:
        return
    name = "-".join(environment.get(name, "") for name in _JOB).replace("/", "")
    try:
        folder = cache_folder("surveys") / f"counted-{name}"
        if not folder.is_dir():
            remove_older(folder.parent, _KEPT_SECONDS)
            folder.mkdir(exist_ok=True)
        taken = len(os.listdir(folder))
        age = max(time.time() - (folder / "0").stat().st_mtime, 0) if taken else 0
        most += int(age) // _SECONDS_FOR_ONE_MORE
        for number in range(taken, most):
            with contextlib.suppress(FileExistsError):
                (folder / str(number)).touch(exist_ok=False)
                return
    except (OSError, SharedMapError):  # without a cache there is no count
        return
    surveys = counted(max(taken, most), "survey")
    raise NotPlaced("many-surveys", f"this Slurm job has had {surveys}, and each uses up a step")
