"""What the user, and the way in which a job is started, ask of a placement."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...launchers.launcher import Command
from .. import standard_input
from ..request import Request

_GPU_WORD = re.compile(r"gpu|cuda|rocr|rocm|[nr]ccl", re.IGNORECASE)
# Other variables, such as CUDA_HOME, come with a module and say nothing about the job.
_JOB_SETTING = re.compile(
    r"(MPI|OMPI_MCA|I_MPI|MV2|MVP|UCX|FI|PSM|[NR]CCL|SLURM_(GPU|GRES|TRES))\w*="
)
_WORLD_RANK = re.compile(
    r"\b(OMPI_COMM_WORLD_RANK|PMIX?_RANK|SLURM_PROCID|PALS_RANKID|FLUX_TASK_RANK)\b"
)
_BINDS = re.compile(r"taskset|numactl|hwloc-bind|_VISIBLE_DEVICES|AFFINITY|OMP_PLACES|_NET_DEVICES")


@dataclass(frozen=True)
class JobConstraints:
    keep_rank0: bool = False  # on its host
    reads_input: bool = False
    mentions_gpus: bool = False  # so its hosts may have some that the survey could not see
    binds_by_world_rank: bool = False  # a script in front of the program does
    picks_gpu_locally: bool = False  # and not by its rank in the whole job


def constraints_of(request: Request, command: Command) -> JobConstraints:
    words = command.argv[1:]
    scripts = [text for program in command.programs for text in program.scripts.values()]
    variables = [f"{name}={value}" for name, value in command.environment.items()]
    # Programs that meet through MASTER_ADDR expect rank 0 to listen there.
    has_master = "MASTER_ADDR" in command.environment or "MASTER_ADDR" in " ".join(words + scripts)
    without_folders = [
        re.sub(r"[^\s=]*/", "", text) for text in (*words, *filter(_JOB_SETTING.match, variables))
    ]
    given = command.find("input")
    return JobConstraints(
        request.keep_rank0 or has_master,
        given.value != "none" if given else standard_input.may_have_input(),
        any(map(_GPU_WORD.search, without_folders)) or "_VISIBLE_DEVICES" in " ".join(scripts),
        any(map(_binds_by_world_rank, (" ".join(words), *scripts))),
        request.picks_gpu_locally,
    )


def _binds_by_world_rank(text: str) -> bool:
    """True for text like `taskset -c $((PMI_RANK % 4))`."""
    return bool(_WORLD_RANK.search(text) and _BINDS.search(text) and "%" in text)
