"""A host's layout, network address and memory, as one word that a probe or a rank can send.

The word is from `describe`, or it is the copy of the host's files that the rank helper prints.
This module may run on every host of a job, so it loads no numpy.
"""

from __future__ import annotations

import base64
import json
import sys
import zlib
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .devices import Device, Devices
from .host_files import CopiedFiles
from .network.address import Address, own_address
from .node.hwloc import copied_layout, live_layout
from .node.layout import DOMAINS, Core, Layout
from .node.memory import usable_memory

_MAX_BYTES = 4 << 20
_DAMAGED = (ValueError, TypeError, zlib.error, RecursionError, InputError)


def describe_host(*, ask_hwloc: bool = False) -> str:
    """Encode this host's layout, network address and memory as printable ASCII without spaces.

    hwloc takes longer, but knows more exactly which GPU has which number and which cores.
    """
    try:
        return describe(live_layout(ask_hwloc=ask_hwloc), own_address(), usable_memory())
    except (OSError, InputError):
        return "."


def describe(layout: Layout, address: Address, memory: int = 0) -> str:
    return f"{_pack([layout.cores, layout.partial, layout.devices])}.{_pack(address)}.{memory}"


def memory_in(word: str) -> int:
    """Return the bytes that the job may use on the described host, or 0."""
    try:
        if word.startswith("&"):
            return usable_memory(CopiedFiles(_copied_parts(word)[1]))
        return int(word.split(".")[2])
    except (*_DAMAGED, IndexError):
        return 0


def read_descriptions(words: Mapping[str, str]) -> tuple[dict[str, Layout], dict[str, Address]]:
    """Decode each host's layout and address, skipping damaged words. Equal layouts are shared."""
    layouts, addresses = {}, {}
    seen: dict[str, Layout] = {}
    for host, word in words.items():
        try:
            is_copy = word.startswith("&")
            inside, place = _copied_parts(word) if is_copy else word.split(".")[:2]
            if inside not in seen:
                seen[inside] = _copied(inside) if is_copy else _layout(*_unpack(inside))
            layouts[host] = seen[inside]
            if is_copy:
                addresses[host] = own_address(CopiedFiles(place))
            else:
                addresses[host] = Address(*map(str, _unpack(place)))
        except _DAMAGED:
            continue
    return layouts, addresses


def _copied_parts(word: str) -> tuple[str, str]:
    inside, place, length = word.split("!")
    if int(length) != len(inside) + len(place):  # the launcher has lost a line
        raise ValueError
    return inside, place


def _copied(inside: str) -> Layout:
    if (layout := copied_layout(CopiedFiles(inside))) is None:
        raise ValueError
    return Layout(layout.cores, partial=layout.partial, devices=layout.devices)


def _layout(cores: Any, partial: Any, devices: Any) -> Layout:
    read = tuple(Core(_numbers(cpus), _numbers(domains)) for cpus, domains in cores)
    if not read or not all(core.os_cpus and len(core.domains) == len(DOMAINS) for core in read):
        raise ValueError
    gpus, nics = (
        tuple(Device(str(name), _numbers(cpus), tuple(map(str, near))) for name, cpus, near in kind)
        for kind in devices
    )
    return Layout(read, partial=bool(partial), devices=Devices(gpus, nics))


def _numbers(values: Any) -> tuple[int, ...]:
    return tuple(map(int, values))


def _pack(value: object) -> str:
    text = json.dumps(value, separators=(",", ":"))
    return base64.urlsafe_b64encode(zlib.compress(text.encode(), 9)).decode()


def _unpack(word: str) -> Any:
    unpacker = zlib.decompressobj()
    text = unpacker.decompress(base64.urlsafe_b64decode(word), _MAX_BYTES)
    if not unpacker.eof:
        raise ValueError
    return json.loads(text)


if __name__ == "__main__":
    print(describe_host(ask_hwloc="--hwloc" in sys.argv))
