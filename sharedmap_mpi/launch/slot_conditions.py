"""What a command's slots may depend on besides its words: variables, and the files it names."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os

from ..launchers.launcher import Command

# The starts of all variables that may bear on the slots.
_HEEDED = (
    *("SLURM", "SRUN", "_SLURM", "PBS", "LSB", "PE_", "JOB_ID", "FLUX", "PALS", "HWLOC", "MPIBIND"),
    *("OMPI", "OPAL", "PRTE", "PMIX", "HYDRA", "MPI", "I_MPI", "MV2", "MVP", "OMP_", "KMP", "MKL"),
    *("CUDA", "ROCR", "HIP", "ZE_", "GPU"),
)
_LARGEST_READ = 1 << 24  # bytes


def heeded_variables(command: Command) -> list[tuple[str, str]]:
    return sorted(item for item in command.environment.items() if item[0].startswith(_HEEDED))


def content_of(paths: str) -> list[str]:
    """A hash of each file among the names, which commas part. A large one goes by its date."""
    found = []
    for path in filter(os.path.isfile, paths.split(",")):
        with contextlib.suppress(OSError), open(path, "rb") as file:
            status = os.stat(path)
            is_small = status.st_size < _LARGEST_READ
            stamp = file.read() if is_small else b"%d %d" % (status.st_size, status.st_mtime_ns)
            found.append(hashlib.sha256(stamp).hexdigest())
    return found


def digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
