"""A host's layout from Linux's /sys. launch/native/host_files.c copies each file read here."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable

from ..devices import Devices, PciDevice, find_devices, is_gpu_or_nic
from ..host_files import THIS_HOST, HostFiles
from ..hosts.ranges import parse_numbers
from .layout import CpuSet, Layout, in_logical_order, label_cores

_SYSTEM = "/sys/devices/system"


def online_cpus(files: HostFiles = THIS_HOST) -> CpuSet:
    return _cpus_in(files, f"{_SYSTEM}/cpu/online")


def read_sysfs(files: HostFiles = THIS_HOST) -> Layout | None:
    """The layout with hwloc's logical numbering, or None where /sys does not tell."""
    online = online_cpus(files)
    siblings = _groups(files, online, "topology/thread_siblings_list")
    cores = [core for group in siblings for core in _split_by_core_id(files, group & online)]
    if not cores:
        return None
    nodes = files.matches(f"{_SYSTEM}/node/node[0-9]*/cpulist")
    groups = {
        "processor": _groups(files, online, "topology/core_siblings_list"),
        "NUMA": [_cpus_in(files, path) & online for path in nodes],
        # The rest only decides the order of the cores.
        "die": _groups(files, online, "topology/die_cpus_list"),
        "cluster": _groups(files, online, "topology/cluster_cpus_list"),
    }
    for cache in files.matches(f"{_SYSTEM}/cpu/cpu{min(online)}/cache/index[0-9]*"):
        if (level := files.text(f"{cache}/level")) in ("2", "3", "4"):
            file = f"cache/{os.path.basename(cache)}/shared_cpu_list"
            groups[f"L{level}"] = _groups(files, online, file)
    ordered = in_logical_order(cores, (group for kind in groups.values() for group in kind))
    usable = label_cores(ordered, groups, _cgroup_cpus(files) or online)
    return Layout(usable, "/sys") if usable else None


def read_devices(files: HostFiles = THIS_HOST) -> Devices:
    found = []
    for folder in files.matches("/sys/bus/pci/devices/*"):
        if is_gpu_or_nic(kind := files.text(f"{folder}/class")[2:6]):
            cpus = tuple(sorted(_cpus_in(files, f"{folder}/local_cpulist")))
            route = (cpus, *files.real_path(folder).split("/")[:-1])
            vendor = files.text(f"{folder}/vendor")[2:]
            device = PciDevice(os.path.basename(folder), kind, vendor, cpus, route)
            device.rdma_names = list(map(os.path.basename, files.matches(f"{folder}/infiniband/*")))
            device.interfaces = list(map(os.path.basename, files.matches(f"{folder}/net/*")))
            found.append(device)
    return find_devices(found)


def _groups(files: HostFiles, cpus: CpuSet, file: str) -> list[CpuSet]:
    """The distinct CPU lists that the CPUs have in `file`, read once for each group."""
    groups = []
    seen: set[int] = set()
    for cpu in sorted(cpus):
        if cpu not in seen and (group := _cpus_in(files, f"{_SYSTEM}/cpu/cpu{cpu}/{file}")):
            groups.append(group)
            seen |= group
    return groups


def _split_by_core_id(files: HostFiles, threads: CpuSet) -> Iterable[CpuSet]:
    """Split siblings by core id as hwloc does: Linux lists an AMD compute unit as one core."""
    ids = {cpu: files.text(f"{_SYSTEM}/cpu/cpu{cpu}/topology/core_id") for cpu in threads}
    return {frozenset(cpu for cpu in threads if ids[cpu] == core_id) for core_id in ids.values()}


def _cgroup_cpus(files: HostFiles) -> CpuSet:
    """The CPUs of our cpuset, under cgroups of version 2 or 1. Empty if there is none."""
    cgroup = files.text("/proc/self/cpuset")
    for line in files.text("/proc/mounts").splitlines():
        _, top, kind, options, *_ = line.split()
        if kind in ("cgroup2", "cpuset") or (kind == "cgroup" and "cpuset" in options.split(",")):
            # A container sees its own cgroup at the top of the mount.
            folder = top + cgroup if files.matches(glob.escape(top + cgroup)) else top
            for file in ("cpuset.cpus.effective", "cpuset.effective_cpus", "cpuset.cpus", "cpus"):
                if cpus := _cpus_in(files, f"{folder}/{file}"):
                    return cpus
    return frozenset()


def _cpus_in(files: HostFiles, path: str) -> CpuSet:
    return frozenset(parse_numbers(files.text(path)))
