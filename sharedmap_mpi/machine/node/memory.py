"""How much memory a job may use on a host."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from ..host_files import THIS_HOST, HostFiles

# By the controllers that /proc/self/cgroup names: none in version 2.
_LIMIT_FILES = {
    "": "/sys/fs/cgroup{}/memory.max",
    "memory": "/sys/fs/cgroup/memory{}/memory.limit_in_bytes",
}


def usable_memory(files: HostFiles = THIS_HOST) -> int:
    """The least of the host's size, its cgroups' limits and Slurm's, in bytes; 0 if not known."""
    total = re.match(r"MemTotal:\s*([0-9]+) kB", files.text("/proc/meminfo"))
    if not total:
        return 0
    limits = [int(total[1]) << 10]
    for controllers, group in re.findall(r"(?m)^\d+:(.*?):(/.*)", files.text("/proc/self/cgroup")):
        for kind in _LIMIT_FILES.keys() & controllers.split(","):
            folders = (str(f).rstrip("/") for f in (group, *PurePosixPath(group).parents))
            limits += [_number(files.text(_LIMIT_FILES[kind].format(f))) for f in folders]
    names = ("SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")
    per_node, per_cpu, cpus = (_number(files.variable(name)) for name in names)
    return min(filter(None, [*limits, per_node << 20, per_cpu * cpus << 20]), default=0)


def _number(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,20}", text) else 0
