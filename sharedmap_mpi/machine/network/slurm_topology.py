"""Slurm's topology.conf, and what `scontrol show topology` prints."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import InputError, blaming
from ...files import FilePath
from ...limits import MAX_HOSTS, MAX_NESTING
from ...messages import listed, quoted
from ..hosts import ranges
from .fabric import Fabric

_NAMES = ("switchname", "blockname", "aggregatedblock", "ringname", "torusname")
_KEYS = (
    *_NAMES,
    *("nodes", "switches", "level", "linkspeed"),
    *("blocksizes", "blockindex", "blocksize"),
    *("ringsize", "dims", "placementdims", "anchors"),
)
_MAX_MENTIONS = 4 * MAX_HOSTS  # scontrol repeats every host on each level
_NVL72_HOSTS = 18
_DOMAIN_COMMENT = re.compile(r'^# ?([^\s=]+) ?= ?\S+ ?\nBlockName ?= ?"?\1[" ]', re.M | re.I)
_EXAMPLE = "'SwitchName=s0 Nodes=n[0-3]'"


class Switch(NamedTuple):
    """A switch, block, ring or torus, with its lists not yet expanded."""

    name: str
    hosts: str
    below: str = ""
    line: int | None = None


def parse_conf(text: str, source: FilePath) -> Fabric:
    switches: list[Switch] = []
    sizes: list[int] = []
    keys: set[str] = set()
    for number, line in _logical_lines(text):
        if "=" not in line and not switches and not line.lower().startswith("include"):
            continue  # a title, or the prompt above pasted output
        with blaming(source, number):
            values = _parse_pairs(line)
            keys.update(values)
            if "placementdims" in values:  # a shape that jobs may take in a torus
                continue
            if "blocksizes" in values:
                sizes = block_sizes(values["blocksizes"].split(","))
            elif name := next((values[key] for key in _NAMES if values.get(key)), None):
                below = values.get("switches") or values.get("aggregatedblock", "")
                switches.append(Switch(name, values.get("nodes", ""), below, number))
            else:
                raise InputError(f"the line names no switch. Write it like {_EXAMPLE}.")
    if "blockname" not in keys:
        return replace(fabric_of(switches, source), rings="ringname" in keys)
    fabric = fabric_of_blocks(switches, sizes, source)
    # NVIDIA's topograph names the NVLink domain in a comment above each block.
    lines = (" ".join(line.split()) for line in text.split("\n"))
    fabric.nvlink |= _DOMAIN_COMMENT.search("\n".join(filter(None, lines))) is not None
    return fabric


def fabric_of_blocks(blocks: list[Switch], sizes: list[int], source: FilePath) -> Fabric:
    fabric = fabric_of(blocks + _aggregated_blocks(blocks, sizes), source)
    fabric.blocks = True
    hosts = (len(hosts) for block, hosts in fabric.hosts.items() if not fabric.below[block])
    fabric.nvlink = max(hosts, default=0) == _NVL72_HOSTS or sizes[:1] == [_NVL72_HOSTS]
    return fabric


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without their comments, joined where they end in a backslash."""
    pieces: list[str] = []
    for number, raw in enumerate([*text.split("\n"), ""], 1):
        piece = raw.partition("#")[0].replace(";", " ").rstrip()
        pieces.append(piece.removesuffix("\\"))
        if not piece.endswith("\\"):
            if line := " ".join("".join(pieces).split()):
                yield number - len(pieces) + 1, line
            pieces = []


def _parse_pairs(line: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for word in re.sub(r" ?([=,]) ?(?!\w+ ?=)", r"\1", line.replace('"', "")).split():
        key, equals, value = word.partition("=")
        if key.lower() == "include":
            raise InputError("Include is not followed. Save what 'scontrol show topology' prints.")
        if not equals or key.lower() not in _KEYS or key.lower() in values:
            raise InputError(
                f"{quoted(word)} is not understood. A switch file has lines like {_EXAMPLE}."
            )
        values[key.lower()] = "" if value == "(null)" else value
    return values


def block_sizes(words: Sequence[str]) -> list[int]:
    if len(words) > MAX_NESTING or not all(re.fullmatch("[1-9][0-9]{0,8}", w) for w in words):
        raise InputError("the block sizes must be a few whole numbers, like 4,16.")
    return sorted({int(word) for word in words})


def _aggregated_blocks(blocks: list[Switch], sizes: list[int]) -> list[Switch]:
    """The larger blocks that each size above the first makes of consecutive blocks."""
    aggregates: list[Switch] = []
    lower, lower_span = [block.name for block in blocks], 1
    for size in sizes[1:]:
        span = size // sizes[0]
        if (step := span // lower_span) < 2:
            continue
        upper = []
        for i in range(0, len(lower), step):
            members = blocks[i * lower_span : i * lower_span + span]
            if len(parts := lower[i : i + step]) > 1:
                name = f"{members[0].name}..{members[-1].name}"
                aggregates.append(Switch(name, "", ",".join(parts)))
            upper.append(aggregates[-1].name if len(parts) > 1 else parts[0])
        lower, lower_span = upper, lower_span * step
    return aggregates


def fabric_of(switches: list[Switch], source: FilePath) -> Fabric:
    mentions = 0
    for switch in switches:  # counted first, so that a huge range costs no time
        with blaming(source, switch.line):
            mentions += ranges.count(switch.hosts) + ranges.count(switch.below)
            ranges.check_total(mentions, _MAX_MENTIONS)
    fabric = Fabric()
    for switch in switches:
        with blaming(source, switch.line):
            if switch.name in fabric.hosts:
                raise InputError(f"{quoted(switch.name)} is defined twice. Keep one.")
            fabric.hosts[switch.name] = ranges.expand(switch.hosts)
            fabric.below[switch.name] = ranges.expand(switch.below)
    if not any(fabric.hosts.values()):
        raise InputError(f"it puts no host under a switch. Write lines like {_EXAMPLE}.", source)
    mentioned = dict.fromkeys(name for names in fabric.below.values() for name in names)
    if undefined := [name for name in mentioned if name not in fabric.below]:
        fabric.warnings.append(f"{source} uses switches that it lacks: {listed(undefined)}.")
        fabric.below.update((name, []) for name in undefined)
    return fabric
