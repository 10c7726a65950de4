"""PRRTE's `prterun`, which the mpirun of Open MPI 5 starts, and which takes the same rankfile."""

from __future__ import annotations

import re

from .openmpi import OpenMpi5


class Prterun(OpenMpi5):
    name, title = "prterun", "PRRTE"
    commands = ("prterun",)
    asks_version = False  # as a part of Open MPI, it may answer as mpirun does
    # Open MPI's variables are set only when it is called as mpirun.
    rank_variable = "PMIX_RANK"
    local_rank_variable = size_variable = universe_variable = ""

    @classmethod
    def version_in(cls, text: str, executable: str) -> str | None:
        match = re.search(r"^prterun \(PRRTE\) (\S+)", text)
        return match[1] if match else None
