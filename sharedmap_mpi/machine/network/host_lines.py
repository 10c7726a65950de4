"""Listings with a line for each host, as `pdsh`, `clush` and `scontrol show nodes` print them.

gpu-7: {"customerLocalBlock": "l5", ...}    Oracle's metadata, also over several lines
nid001: 02:00:00:00:30:72                   the address of a Slingshot NIC
nid001: x1000c0s0b0n0                       an xname
gpu-7: i-0a1b2c3d                           an instance id of AWS
"""

from __future__ import annotations

import re
from collections import defaultdict

from ...errors import InputError, blaming
from ...files import FilePath
from .address import INSTANCE_ID, SLINGSHOT_ADDRESS, XNAME, Address
from .clouds import oracle_place
from .documents import json_documents
from .inventory import Inventory, Place

_LINE = re.compile(r"^[ \t]*([\w.-]{1,255})(?::[ \t]*|[ \t,;]+)(.*)", re.M)
_ORACLE = re.compile(r'^[ \t]*[\w.-]{1,255}:?[ \t]+(?:\{.*)?"(?:customer[A-Z]|rdmaTopo)', re.M)
_SLURM_NODE = re.compile(r"^[ \t]*NodeName=(\S+)", re.M)
_SLURM_OTHER = re.compile(r"\b(?:InstanceId|NodeAddr|NodeHostName)=(\S+)")
_PDSH_ERROR = re.compile(r"(pdsh|clush)\b")


def add_host_lines(text: str, source: FilePath, inventory: Inventory) -> bool:
    """Add the hosts of such a listing, except those that failed. False if the text is none."""
    if _SLURM_NODE.search(text):
        _, *pieces = _SLURM_NODE.split(text)
        for name, rest in zip(pieces[::2], pieces[1::2], strict=True):
            inventory.link(name, *_SLURM_OTHER.findall(rest))
        return True
    if oracle := _ORACLE.search(text) is not None:
        _add_oracle(text, source, inventory)
    return oracle or ("=" not in text and _add_words(text, inventory))


def _lines_by_host(text: str) -> dict[str, list[tuple[int, str]]]:
    """Each host's lines, with their numbers. pdsh mixes those of different hosts."""
    found = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if (match := _LINE.match(line)) and not _PDSH_ERROR.match(line):
            found[match[1]].append((number, match[2]))
    return found


def _add_oracle(text: str, source: FilePath, inventory: Inventory) -> None:
    for name, lines in _lines_by_host(text).items():
        answer = "\n".join(line for _, line in lines)
        if (start := answer.find("{")) < 0:
            continue
        try:
            document, _ = next(json_documents(answer, source, start))
        except InputError:
            message = f"the JSON of {name} is cut off or damaged. Gather it again."
            raise InputError(message, source, lines[-1][0]) from None
        with blaming(source, lines[0][0]):
            inventory.put(name, oracle_place(document))


def _add_words(text: str, inventory: Inventory) -> bool:
    found = False
    for name, lines in _lines_by_host(re.sub("#.*", "", text)).items():
        words = [word for _, line in lines for word in line.split()]
        nics, xnames, instances = (
            list(filter(form.fullmatch, words)) for form in (SLINGSHOT_ADDRESS, XNAME, INSTANCE_ID)
        )
        inventory.put(name, Place(address=Address(" ".join(sorted(nics)), "".join(xnames[:1]))))
        inventory.link(name, *instances[:1])
        found |= any((nics, xnames, instances))
    return found
