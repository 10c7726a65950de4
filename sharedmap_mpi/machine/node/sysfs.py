"""This host's layout from Linux's /sys, for hosts without hwloc."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ..devices import Devices, PciDevice, find_devices, is_gpu_or_nic
from ..hosts.ranges import parse_numbers
from .layout import CpuSet, Layout, in_logical_order, label_cores

ROOT = Path("/")


def online_cpus(root: Path = ROOT) -> CpuSet:
    return _cpus_in(root / "sys/devices/system/cpu/online")


def read_sysfs(root: Path = ROOT) -> Layout | None:
    """The layout with hwloc's logical numbering, or None where /sys does not tell."""
    system = root / "sys/devices/system"
    online = online_cpus(root)
    folders = {cpu: system / f"cpu/cpu{cpu}" for cpu in sorted(online)}
    siblings = _groups(folders, "topology/thread_siblings_list")
    cores = [core for group in siblings for core in _split_by_core_id(group & online, folders)]
    if not cores:
        return None
    groups = {
        "processor": _groups(folders, "topology/core_siblings_list"),
        "NUMA": [_cpus_in(path) & online for path in system.glob("node/node[0-9]*/cpulist")],
        # The rest only decides the order of the cores.
        "die": _groups(folders, "topology/die_cpus_list"),
        "cluster": _groups(folders, "topology/cluster_cpus_list"),
    }
    for cache in folders[min(online)].glob("cache/index[0-9]*"):
        if (level := text_of(cache / "level")) in ("2", "3", "4"):
            groups[f"L{level}"] = _groups(folders, f"cache/{cache.name}/shared_cpu_list")
    ordered = in_logical_order(cores, (group for kind in groups.values() for group in kind))
    usable = label_cores(ordered, groups, _cgroup_cpus(root) or online)
    return Layout(usable, "/sys") if usable else None


def read_devices(root: Path = ROOT) -> Devices:
    found = []
    for folder in root.glob("sys/bus/pci/devices/*"):
        if is_gpu_or_nic(kind := text_of(folder / "class")[2:6]):
            cpus = tuple(sorted(_cpus_in(folder / "local_cpulist")))
            route = (cpus, *folder.resolve().parent.parts)
            device = PciDevice(folder.name, kind, text_of(folder / "vendor")[2:], cpus, route)
            device.rdma_names = sorted(path.name for path in folder.glob("infiniband/*"))
            device.interfaces = sorted(path.name for path in folder.glob("net/*"))
            found.append(device)
    return find_devices(found)


def _groups(folders: dict[int, Path], file: str) -> list[CpuSet]:
    """The distinct CPU lists that `file` holds, read once for each group."""
    groups = []
    seen: set[int] = set()
    for cpu, folder in folders.items():
        if cpu not in seen and (group := _cpus_in(folder / file)):
            groups.append(group)
            seen |= group
    return groups


def _split_by_core_id(threads: CpuSet, folders: dict[int, Path]) -> Iterable[CpuSet]:
    """Split siblings by core id as hwloc does: Linux lists an AMD compute unit as one core."""
    ids = {cpu: text_of(folders[cpu] / "topology/core_id") for cpu in threads}
    return {frozenset(cpu for cpu in threads if ids[cpu] == core_id) for core_id in ids.values()}


def _cgroup_cpus(root: Path) -> CpuSet:
    """The CPUs of our cpuset, under cgroups of version 2 or 1. Empty if there is none."""
    cgroup = text_of(root / "proc/self/cpuset").lstrip("/")
    for line in text_of(root / "proc/mounts").splitlines():
        _, point, kind, options, *_ = line.split()
        if kind in ("cgroup2", "cpuset") or (kind == "cgroup" and "cpuset" in options.split(",")):
            top = root / point.lstrip("/")
            # A container sees its own cgroup at the top of the mount.
            folder = top / cgroup if (top / cgroup).is_dir() else top
            for file in ("cpuset.cpus.effective", "cpuset.effective_cpus", "cpuset.cpus", "cpus"):
                if cpus := _cpus_in(folder / file):
                    return cpus
    return frozenset()


def _cpus_in(path: Path) -> CpuSet:
    return frozenset(parse_numbers(text_of(path)))


def text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
