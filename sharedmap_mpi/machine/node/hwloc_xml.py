"""The XML files of hwloc 1, 2 and 3, as `lstopo node.xml` writes them."""

from __future__ import annotations

import re
from collections import defaultdict
from xml.parsers import expat

from ...errors import InputError
from ...files import FilePath, read_text
from ...limits import MAX_CPUS_PER_HOST, MAX_NESTING, MAX_TEXT_BYTES
from ...messages import quoted
from .layout import CpuSet, Layout, label_cores

_NEWEST_VERSION = 3
_DOMAIN_OF_TYPE = {
    "package": "processor",
    "socket": "processor",
    "numanode": "NUMA",
    "l3cache": "L3",
}
_MASK = re.compile(r"(0xf\.\.\.f)?((?:,|0x[0-9a-f]{1,8}(?![0-9a-f]))*)", re.I)
_ADVICE = "Write one with 'lstopo node.xml' on a compute node."


def read_hwloc_xml(path: FilePath) -> Layout:
    return parse_hwloc_xml(read_text(path, limit=MAX_TEXT_BYTES), path)


def parse_hwloc_xml(text: str, source: FilePath) -> Layout:
    reader = _Reader()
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
    return Layout(cores, str(source))


def _refuse_declaration(*_: object) -> None:
    raise InputError(f"it declares XML entities or attributes, which hwloc never does. {_ADVICE}")


class _Reader:
    """Collects the cores in the file's order, which is hwloc's logical one."""

    def __init__(self) -> None:
        self.cores: list[list[int]] = []
        self.groups: dict[str, set[CpuSet]] = defaultdict(set)
        self.allowed: set[int] = set()
        self._open: list[str] = []  # the type of each object that has not ended yet
        self._seen: set[int] = set()
        self._usable = -1  # a bit for each CPU that is online and inside the cgroup

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._open:
            _check_root(tag, attributes.get("version", "1"))
        if len(self._open) >= MAX_NESTING:
            raise InputError(f"it nests deeper than {MAX_NESTING} levels. {_ADVICE}")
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
        self._open.append(kind)

    def end(self, _tag: str) -> None:
        self._open.pop()

    def _add_thread(self, index: str) -> None:
        if not re.fullmatch("[0-9]{1,5}", index) or int(index) >= MAX_CPUS_PER_HOST:
            raise InputError(f"a PU has the os_index {quoted(index)}. {_ADVICE}")
        cpu = int(index)
        if cpu in self._seen:
            raise InputError(f"CPU {cpu} appears twice; the file must be of one host. {_ADVICE}")
        self._seen.add(cpu)
        if "core" not in self._open:
            self.cores.append([])
        self.cores[-1].append(cpu)
        if self._usable >> cpu & 1:
            self.allowed.add(cpu)


def _check_root(tag: str, version: str) -> None:
    if tag != "topology":
        raise InputError(f"this XML is not an hwloc topology. {_ADVICE}")
    if version.partition(".")[0] not in map(str, range(1, _NEWEST_VERSION + 1)):
        raise InputError(
            f"hwloc XML version {quoted(version)} is unknown; versions 1 to {_NEWEST_VERSION} "
            "are read. Write the file with 'lstopo --export-xml-flags v2 node.xml'."
        )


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
