"""The inside of the host that we run on, as hwloc and so the launchers see it."""

from __future__ import annotations

import contextlib
import os
from dataclasses import replace

from ...errors import InputError
from ..host_files import THIS_HOST, HostFiles
from ..shape_syntax import is_shape
from .layout import CpuSet, Layout, label_cores
from .shapes import parse_shape
from .sysfs import online_cpus, read_devices, read_sysfs

_LSTOPO_SECONDS = 0.5  # /sys gives the same answer, so a slow hwloc is not worth waiting for


def live_layout(*, ask_hwloc: bool = True) -> Layout:
    """This host's cores inside our cgroup, its devices, and the affinity of this process."""
    layout = _from_hwloc_variables(THIS_HOST)
    if layout is None:
        # Looking at devices slows hwloc down, but it alone knows the driver's numbers of GPUs.
        devices = read_devices()
        layout = _from_lstopo(bool(devices.gpus)) if ask_hwloc else None
        layout = layout or read_sysfs() or _from_cpu_count()
        devices = layout.devices if layout.devices.gpus else devices
        layout = replace(layout, partial=layout.os_cpus < online_cpus(), devices=devices)
    elif os.environ.get("HWLOC_THISSYSTEM") != "1":
        return layout  # hwloc takes it for some other host, on which our affinity means nothing
    affinity = allowed_cpus() & layout.os_cpus
    return replace(layout, affinity=affinity) if affinity and affinity < layout.os_cpus else layout


def copied_layout(files: HostFiles) -> Layout | None:
    """The layout of the host whose files these are, if they tell."""
    if layout := _from_hwloc_variables(files):
        return layout
    if not (layout := read_sysfs(files)):
        return None
    return replace(layout, partial=layout.os_cpus < online_cpus(files), devices=read_devices(files))


def allowed_cpus() -> CpuSet:
    """The OS numbers of the CPUs that this process is bound to."""
    if not hasattr(os, "sched_getaffinity"):
        return frozenset(range(os.cpu_count() or 1))
    return frozenset(os.sched_getaffinity(0))


def _from_hwloc_variables(files: HostFiles) -> Layout | None:
    """The layout in HWLOC_SYNTHETIC or HWLOC_XMLFILE. As in hwloc, a bad value is ignored."""
    with contextlib.suppress(InputError):
        if is_shape(description := files.variable("HWLOC_SYNTHETIC")):
            return replace(parse_shape(description), source="HWLOC_SYNTHETIC")
        if path := files.variable("HWLOC_XMLFILE"):
            from .hwloc_xml import read_hwloc_xml

            return read_hwloc_xml(path)
    return None


def _from_lstopo(with_devices: bool) -> Layout | None:
    # Imported late: the survey's probe needs neither, and must start fast.
    from ...processes import output_of
    from .hwloc_xml import parse_hwloc_xml

    command = ["lstopo-no-graphics", *([] if with_devices else ["--no-io"]), "--of", "xml", "-"]
    with contextlib.suppress(InputError):
        return parse_hwloc_xml(output_of(command, seconds=_LSTOPO_SECONDS) or "", "hwloc")
    return None


def _from_cpu_count() -> Layout:
    cpus = range(max(os.cpu_count() or 1, max(allowed_cpus()) + 1))
    return Layout(label_cores(([cpu] for cpu in cpus), {}), "the CPU count")
