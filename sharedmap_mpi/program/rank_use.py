"""What a program's words and scripts say about how it uses its rank."""

from __future__ import annotations

import re

from .files import without_comments
from .inspect import Program

_WORLD_RANK = re.compile(
    r"\b(OMPI_COMM_WORLD_RANK|PMIX?_RANK|PMI_ID|MV2_COMM_WORLD_RANK|SLURM_PROCID|PALS_RANKID"
    r"|ALPS_APP_PE|FLUX_TASK_RANK)\b"
)
_LOCAL_RANK = re.compile(r"_LOCAL_?(RANK|ID)|_NODE_RANK")
BINDS = re.compile(
    r"taskset|numactl|hwloc-bind|setaffinity|_VISIBLE_DEVICES|AFFINITY|OMP_PLACES|_NET_DEVICES"
)
_SHELL = re.compile(r"#!.*sh\b")
_TORCHRUN = re.compile(r"\btorchrun\b|\btorch\.distributed\.(run|launch)\b")
_NODE_RANK = re.compile(r"(node|machine|group)[-_]rank\b", re.IGNORECASE)


def may_bind_by_world_rank(program: Program) -> bool:
    """True if its words or scripts name both the world rank and a way to pick CPUs or GPUs."""
    text = _text_of(program)
    return bool(_WORLD_RANK.search(text) and BINDS.search(text))


def binds_by_local_rank(program: Program) -> bool:
    """True if they name a way to pick CPUs or GPUs, and of the two ranks only the local one."""
    text = _text_of(program)
    return bool(_LOCAL_RANK.search(text) and BINDS.search(text) and not _WORLD_RANK.search(text))


def names_local_rank(program: Program) -> bool:
    return bool(_LOCAL_RANK.search(_text_of(program)))


def _text_of(program: Program) -> str:
    return "\n".join([*program.words, *map(without_comments, program.scripts.values())])


def own_numbering(program: Program) -> str | None:
    """Say how a launcher inside the job numbers its workers, if that ignores the ranks' order."""
    scripts = (t for name, t in program.scripts.items() if name.endswith(".sh") or _SHELL.match(t))
    text = "\n".join([" ".join(program.words), *map(without_comments, scripts)])
    follows_rank = _WORLD_RANK.search(text)
    by_node = (line for line in text.splitlines() if "SLURM_NODEID" in line)
    if _NODE_RANK.search("".join(by_node) if follows_rank else text) and "SLURM_NODEID" in text:
        return "the node rank comes from SLURM_NODEID, which ignores the order of the ranks"
    if _TORCHRUN.search(text) and (not follows_rank or re.search(r"backend[= ]\W?c10d", text)):
        return "torchrun numbers its workers without regard to the order of the ranks"
    return None
