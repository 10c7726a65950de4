"""The XML files of hwloc 1, 2 and 3, as `lstopo node.xml` writes them, and those of NCCL."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple
from xml.parsers import expat

from ...errors import InputError
from ...files import FilePath, read_text
from ...limits import MAX_CPUS_PER_HOST, MAX_NESTING, MAX_TEXT_BYTES, MAX_TEXT_ITEMS
from ...messages import quoted
from ..devices import PciDevice, find_devices, is_gpu_or_nic
from .layout import CpuSet, Layout, label_cores

_NEWEST_VERSION = 3
_DOMAIN_OF_TYPE = {
    "package": "processor",
    "socket": "processor",
    "numanode": "NUMA",
    "l3cache": "L3",
}
_MASK = re.compile(r"(0xf\.\.\.f)?((?:,|0x[0-9a-f]{1,8}(?![0-9a-f]))*)", re.I)
_PCI_TYPE = re.compile(r"([0-9a-f]{4}) \[([0-9a-f]{4}):", re.I)
_INTERFACE, _RDMA = "16", "32"  # the types of OS devices, from version 3
_OLD_TYPES = {"2": _INTERFACE, "3": _RDMA}
_MAX_DEVICES = 4096
_ADVICE = "Write one with 'lstopo node.xml' on a compute node."


def read_hwloc_xml(path: FilePath) -> Layout:
    return parse_hwloc_xml(read_text(path, limit=MAX_TEXT_BYTES), path)


def parse_hwloc_xml(text: str, source: FilePath) -> Layout:
    if text.count("<") > MAX_TEXT_ITEMS:
        raise InputError(f"it has more than {MAX_TEXT_ITEMS:,} tags. {_ADVICE}", source)
    reader = _NcclReader() if re.search(r"<system\b", text[:4096]) else _Reader()
    parser = expat.ParserCreate()
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.EntityDeclHandler = parser.AttlistDeclHandler = _refuse_declaration
    body = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"this is not a whole hwloc XML file ({expat.ErrorString(error.code)}). {_ADVICE}"
        raise InputError(cause, source, error.lineno + skipped_lines) from None
    except InputError as error:
        raise InputError(str(error), source, parser.CurrentLineNumber + skipped_lines) from None
    if not (cores := label_cores(reader.cores, reader.groups, reader.allowed)):
        raise InputError(f"it describes no usable cores. {_ADVICE}", source)
    return Layout(cores, str(source), devices=find_devices(reader.pci))


def _refuse_declaration(*_: object) -> None:
    raise InputError(f"it declares XML entities or attributes, which hwloc never does. {_ADVICE}")


class _Object(NamedTuple):
    kind: str
    number: int  # tells it from all others
    cpuset: str | None
    device: PciDevice | None


class _Reader:
    """Collects the cores in the file's order, which is hwloc's logical one."""

    def __init__(self) -> None:
        self.cores: list[list[int]] = []
        self.groups: dict[str, set[CpuSet]] = defaultdict(set)
        self.allowed: set[int] = set()
        self.pci: list[PciDevice] = []
        self._open: list[_Object] = []  # those that have not ended yet
        self._started = 0
        self._version = ""
        self._seen: set[int] = set()
        self._usable = -1  # a bit for each CPU that is online and inside the cgroup

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._open:
            self._version = attributes.get("version", "1")
            self._check_root(tag)
        if len(self._open) >= MAX_NESTING:
            raise InputError(f"it nests deeper than {MAX_NESTING} levels. {_ADVICE}")
        self._started += 1
        self._open.append(self._take(tag, attributes))

    def end(self, _tag: str) -> None:
        self._open.pop()

    def _check_root(self, tag: str) -> None:
        if tag != "topology":
            raise InputError(f"this XML is not an hwloc topology. {_ADVICE}")
        if self._version.partition(".")[0] not in map(str, range(1, _NEWEST_VERSION + 1)):
            raise InputError(
                f"hwloc XML version {quoted(self._version)} is unknown; versions 1 to "
                f"{_NEWEST_VERSION} are read. Write the file with "
                "'lstopo --export-xml-flags v2 node.xml'."
            )

    def _take(self, tag: str, attributes: dict[str, str]) -> _Object:
        device = None
        kind = attributes.get("type", "").lower() if tag == "object" else ""
        if kind == "cache":  # version 1 has one type for all caches
            kind = f"l{attributes.get('depth')}cache"
        if kind in ("machine", "system"):
            for key in ("allowed_cpuset", "online_cpuset"):
                self._usable &= _parse_mask(attributes.get(key, "0xf...f"))
        elif kind in _DOMAIN_OF_TYPE:
            self.groups[_DOMAIN_OF_TYPE[kind]].add(_cpus_of(attributes.get("cpuset", "")))
        elif kind == "core":
            self.cores.append([])
        elif kind == "pu":
            self._add_thread(attributes.get("os_index", ""))
        elif kind == "pcidev" and (ids := _PCI_TYPE.match(attributes.get("pci_type", ""))):
            device = self._add_device(attributes.get("pci_busid", ""), ids[1], ids[2])
        elif kind == "osdev" and (parent := self._open[-1].device):
            self._name_device(parent, attributes.get("name", ""), attributes.get("osdev_type", ""))
        return _Object(kind, self._started, attributes.get("cpuset"), device)

    def _add_device(self, address: str, kind: str, vendor: str) -> PciDevice | None:
        """Add a GPU or NIC, near the CPUs of the lowest object above it that has any."""
        if not is_gpu_or_nic(kind.lower()):
            return None
        if len(self.pci) >= _MAX_DEVICES:
            raise InputError(f"it has more than {_MAX_DEVICES:,} GPUs and NICs. {_ADVICE}")
        near = (_cpus_of(above.cpuset) for above in reversed(self._open) if above.cpuset)
        cpus = tuple(sorted(next(filter(None, near), ())))
        route = tuple(above.number for above in self._open)
        self.pci.append(PciDevice(address, kind.lower(), vendor.lower(), cpus, route))
        return self.pci[-1]

    def _name_device(self, device: PciDevice, name: str, kind: str) -> None:
        if not self._version.startswith("3"):
            kind = _OLD_TYPES.get(kind, "")
        names = {_INTERFACE: device.interfaces, _RDMA: device.rdma_names, "48": device.rdma_names}
        names.get(kind, device.other_names).append(name)

    def _add_thread(self, index: str) -> None:
        if not re.fullmatch("[0-9]{1,5}", index) or int(index) >= MAX_CPUS_PER_HOST:
            raise InputError(f"a PU has the os_index {quoted(index)}. {_ADVICE}")
        cpu = int(index)
        if cpu in self._seen:
            raise InputError(f"CPU {cpu} appears twice; the file must be of one host. {_ADVICE}")
        self._seen.add(cpu)
        if all(above.kind != "core" for above in self._open):
            self.cores.append([])
        self.cores[-1].append(cpu)
        if self._usable >> cpu & 1:
            self.allowed.add(cpu)


class _NcclReader(_Reader):
    """Reads NCCL's topology files, which clouds supply as a virtual machine hides the PCI tree.

    They list no cores or caches, so each NUMA domain counts as a processor, and its CPUs as cores.
    """

    def _check_root(self, tag: str) -> None:
        if tag != "system":
            super()._check_root(tag)

    def _take(self, tag: str, attributes: dict[str, str]) -> _Object:
        cpuset = None
        if tag == "cpu":
            cpuset = ",".join(f"0x{word}" for word in attributes.get("affinity", "").split(","))
            self._add_domain(sorted(_cpus_of(cpuset) - self.allowed))
        elif tag == "pci":
            self._add_device(attributes.get("busid", ""), attributes.get("class", "")[2:6], "")
        return _Object(tag, self._started, cpuset, None)

    def _add_domain(self, cpus: list[int]) -> None:
        """Add a NUMA domain. Two equal runs of CPUs, as in 0-23,48-71, are sibling threads."""
        self.allowed.update(cpus)
        self.groups["processor"].add(frozenset(cpus))
        gaps = [i for i in range(1, len(cpus)) if cpus[i] > cpus[i - 1] + 1]
        step = gaps[0] if len(gaps) == 1 and 2 * gaps[0] == len(cpus) else len(cpus)
        self.cores += [cpus[i::step] for i in range(step)]


def _parse_mask(text: str) -> int:
    """Read hwloc's 32-bit words. An empty word is 0, and `0xf...f` sets all higher bits."""
    match = _MASK.fullmatch(text) if text.count(",") <= MAX_CPUS_PER_HOST // 32 else None
    if not match or any(word.count("x") > 1 for word in match[2].lower().split(",")):
        raise InputError(f"{quoted(text)} is not a set of CPUs. {_ADVICE}")
    mask = -1 if match[1] else 0
    for word in match[2].split(",")[1 if match[1] else 0 :]:
        mask = mask << 32 | int(word or "0", 16)
    return mask


def _cpus_of(text: str) -> CpuSet:
    bits = f"{max(_parse_mask(text), 0):b}"
    return frozenset(cpu for cpu, bit in enumerate(reversed(bits)) if bit == "1")
