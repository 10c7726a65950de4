"""Picking a host's GPUs and fast NICs out of its PCI devices, and numbering them."""

from __future__ import annotations

import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

_GPU_CLASSES = ("0300", "0302", "0380", "1200")
_INTEL = "8086"
_GPU_VENDORS = ("10de", "1002", _INTEL, "")  # NCCL's files name no vendor
_FABRIC_CLASSES = ("0207", "0208", "0c06")  # InfiniBand, Omni-Path, old InfiniBand
_ETHERNET, _SLINGSHOT_VENDOR = "0200", "17db"
# Unlike cudaN and openclN, these count every GPU whatever the *_VISIBLE_DEVICES say.
_DRIVER_NAME = re.compile(r"(?:nvml|rsmi|ze)([0-9]{1,4})")


class Device(NamedTuple):
    """A GPU, named by its number, or a NIC."""

    name: str
    os_cpus: tuple[int, ...]  # the CPUs nearest to it
    nics: tuple[str, ...] = ()  # of a GPU: the NICs nearest to it


class Devices(NamedTuple):
    gpus: tuple[Device, ...] = ()  # in the order of their numbers
    nics: tuple[Device, ...] = ()


@dataclass
class PciDevice:
    address: str
    kind: str  # its class and subclass, as four hex digits
    vendor: str
    os_cpus: tuple[int, ...]
    route: tuple[object, ...]  # what lies above it, from the top down
    rdma_names: list[str] = field(default_factory=list)
    interfaces: list[str] = field(default_factory=list)
    other_names: list[str] = field(default_factory=list)


def is_gpu_or_nic(kind: str) -> bool:
    return kind in (*_GPU_CLASSES, *_FABRIC_CLASSES, _ETHERNET)


def find_devices(pci: Sequence[PciDevice]) -> Devices:
    pci = sorted(pci, key=lambda device: device.address.lower().zfill(16))
    nics = [device for device in pci if _is_fabric(device)]
    nics = nics or [device for device in pci if device.kind == _ETHERNET and device.rdma_names]
    gpus = tuple(
        Device(str(number), gpu.os_cpus, _nearest(gpu, nics))
        for number, gpu in _numbered(_gpus(pci))
    )
    return Devices(gpus, tuple(Device(_nic_name(nic), nic.os_cpus) for nic in nics))


def _is_fabric(device: PciDevice) -> bool:
    is_slingshot = device.kind == _ETHERNET and device.vendor == _SLINGSHOT_VENDOR
    return is_slingshot or device.kind in _FABRIC_CLASSES


def _nic_name(nic: PciDevice) -> str:
    return (*nic.rdma_names, *nic.interfaces, nic.address)[0]


def _gpus(pci: Sequence[PciDevice]) -> list[PciDevice]:
    """The GPUs of the vendor with most, as each numbers from 0. Skips Intel's built-in graphics."""
    by_vendor = defaultdict(list)
    for device in pci:
        built_in = device.vendor == _INTEL and device.address.startswith("0000:00:")
        if device.kind in _GPU_CLASSES and not built_in:
            by_vendor[device.vendor].append(device)
    return max((by_vendor[vendor] for vendor in _GPU_VENDORS), key=len)


def _numbered(gpus: Sequence[PciDevice]) -> list[tuple[int, PciDevice]]:
    """Number the GPUs as the driver does (a split GPU has several), else in PCI order."""
    numbers = [
        [int(match[1]) for match in map(_DRIVER_NAME.fullmatch, gpu.other_names) if match]
        for gpu in gpus
    ]
    if not all(numbers):
        return list(enumerate(gpus))
    pairs = ((number, gpu) for own, gpu in zip(numbers, gpus, strict=True) for number in own)
    return sorted(pairs, key=lambda pair: pair[0])


def _nearest(gpu: PciDevice, nics: Sequence[PciDevice]) -> tuple[str, ...]:
    shared = [
        len(list(itertools.takewhile(bool, map(operator.eq, gpu.route, nic.route)))) for nic in nics
    ]
    most = max(shared, default=0)
    return tuple(_nic_name(nic) for nic, depth in zip(nics, shared, strict=True) if depth == most)
