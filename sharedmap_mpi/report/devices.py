"""A host's GPUs and NICs, as the tree and the page list them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..machine.devices import Device
from ..machine.hosts.ranges import fold, fold_numbers
from ..machine.parts import Host, Slot
from ..messages import printable


class DeviceRow(NamedTuple):
    """Devices that are near the same CPUs and NICs."""

    label: str  # as in "GPUs 0-1"
    cpus: str
    nics: str


def device_rows(host: Host) -> list[DeviceRow]:
    rows = []
    for noun, devices in (("GPU", host.gpus), ("NIC", host.nics)):
        alike = defaultdict(list)
        for device in devices:
            alike[device.os_cpus, device.nics].append(device.name)
        for (cpus, nics), names in alike.items():
            which = fold_numbers(names) if noun == "GPU" else _names(names)
            label = f"{noun}{'s' * (len(names) > 1)} {which}"
            rows.append(DeviceRow(label, fold_numbers(cpus), _names(nics)))
    return rows


def kinds_of_hosts(hosts: Sequence[Host]) -> list[tuple[str, list[DeviceRow]]]:
    """The names of the hosts that have the same devices, with those devices."""
    kinds = defaultdict(list)
    for host in hosts:
        if host.gpus or host.nics:
            kinds[host.gpus, host.nics].append(host)
    return [(fold(host.name for host in alike), device_rows(alike[0])) for alike in kinds.values()]


def device_facts(host: Host) -> dict[str, object]:
    """A host's GPUs and NICs for `--json`; empty if it has none."""
    gpus = [{"number": int(gpu.name), "cpus": gpu.os_cpus, "nics": gpu.nics} for gpu in host.gpus]
    nics = [{"name": nic.name, "cpus": nic.os_cpus} for nic in host.nics]
    return {"gpus": gpus, "nics": nics} if gpus or nics else {}


def gpus_near(slot: Slot, gpus: Sequence[Device]) -> str:
    """Name the GPUs near a slot, as in "GPU 4". Empty if it is near none, or all of several."""
    cpus = set(slot.os_cpus)
    near = [gpu.name for gpu in gpus if not cpus.isdisjoint(gpu.os_cpus)]
    if not near or 1 < len(near) == len(gpus):
        return ""
    return f"GPU{'s' * (len(near) > 1)} {fold_numbers(near)}"


def _names(names: Sequence[str]) -> str:
    return printable(", ".join(names))
