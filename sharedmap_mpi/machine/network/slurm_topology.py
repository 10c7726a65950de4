"""Slurm's topology.conf and topology.yaml, and what `scontrol show topology` prints."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...errors import InputError, blaming
from ...files import FilePath
from ...limits import MAX_HOSTS, MAX_NESTING
from ...messages import listed, quoted
from ..hosts import ranges
from .fabric import Fabric

_NAMES = ("switchname", "blockname", "aggregatedblock")
_KEYS = (
    *_NAMES,
    "nodes",
    "switches",
    "blocksizes",
    "level",
    "linkspeed",
    "blockindex",
    "blocksize",
)
_MAX_MENTIONS = 4 * MAX_HOSTS  # scontrol repeats every host on each level
_EXAMPLE = "'SwitchName=s0 Nodes=n[0-3]'"


class _Switch(NamedTuple):
    """A switch or a block, with its lists not yet expanded."""

    name: str
    hosts: str
    below: str = ""
    line: int | None = None


def parse_conf(text: str, source: FilePath) -> Fabric:
    switches: list[_Switch] = []
    sizes: list[int] = []
    for number, line in _logical_lines(text):
        if "=" not in line and not switches and not line.lower().startswith("include"):
            continue  # a title, or the prompt above pasted output
        with blaming(source, number):
            values = _parse_pairs(line)
            if "blocksizes" in values:
                sizes = _block_sizes(values["blocksizes"].split(","))
            elif name := next((values[key] for key in _NAMES if values.get(key)), None):
                below = values.get("switches") or values.get("aggregatedblock", "")
                switches.append(_Switch(name, values.get("nodes", ""), below, number))
            else:
                raise InputError(f"the line names no switch. Write it like {_EXAMPLE}.")
    return _fabric(switches + _aggregated_blocks(switches, sizes), source)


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


def _block_sizes(words: Sequence[str]) -> list[int]:
    if len(words) > MAX_NESTING or not all(re.fullmatch("[1-9][0-9]{0,8}", w) for w in words):
        raise InputError("the block sizes must be a few whole numbers, like 4,16.")
    return sorted({int(word) for word in words})


def _aggregated_blocks(blocks: list[_Switch], sizes: list[int]) -> list[_Switch]:
    """Each size above the first joins that many hosts' worth of consecutive blocks."""
    aggregates: list[_Switch] = []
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
                aggregates.append(_Switch(name, "", ",".join(parts)))
            upper.append(aggregates[-1].name if len(parts) > 1 else parts[0])
        lower, lower_span = upper, lower_span * step
    return aggregates


def _fabric(switches: list[_Switch], source: FilePath) -> Fabric:
    mentions = 0
    for switch in switches:  # counted first, so that a huge range costs no time
        with blaming(source, switch.line):
            mentions += ranges.count(switch.hosts) + ranges.count(switch.below)
            if mentions > _MAX_MENTIONS:
                raise InputError(f"more than {MAX_HOSTS:,} hosts are listed. Check the ranges.")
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


def parse_yaml(text: str, source: FilePath) -> Fabric:
    """Read the cluster's default topology, or else the first."""
    topologies = _load_yaml(text, source)
    try:
        chosen = next(filter(_is_default, topologies), topologies[0])
        with blaming(source):
            switches = _switches_in(chosen)
    except (TypeError, LookupError, AttributeError):
        raise InputError("this YAML is not laid out as a topology.yaml of Slurm.", source) from None
    return _fabric(switches, source)


def _is_default(topology: Any) -> bool:
    return topology.get("cluster_default", "").lower() in ("true", "yes", "on")


def _switches_in(topology: Any) -> list[_Switch]:
    if "tree" in topology:
        return [_yaml_switch(item, "switch") for item in topology["tree"]["switches"]]
    if "ring" in topology:
        return [_yaml_switch(item, "ring") for item in topology["ring"]["rings"]]
    if "block" in topology:
        blocks = [_yaml_switch(item, "block") for item in topology["block"]["blocks"]]
        sizes = _block_sizes(topology["block"].get("block_sizes", []))
        return blocks + _aggregated_blocks(blocks, sizes)
    raise InputError(
        f"its topology {quoted(topology['topology'])} is not a tree, blocks or rings. "
        "Mark another as cluster_default, or leave --topology out."
    )


def _yaml_switch(item: Any, key: str) -> _Switch:
    values = (item[key], item.get("nodes", ""), item.get("children", ""))
    name, hosts, below = (v if isinstance(v, str) else ",".join(v) for v in values)
    return _Switch(name, hosts, below)


def _load_yaml(text: str, source: FilePath) -> Any:
    import yaml

    # The base loader keeps every value as text, builds no objects and merges no aliases.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    text = text.expandtabs(2)
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING or isinstance(event, yaml.AliasEvent):
                raise InputError(
                    f"YAML aliases and more than {MAX_NESTING} levels are not read. Write it out.",
                    source,
                    event.start_mark.line + 1,
                )
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        raise InputError(
            f"this is not valid YAML: {problem or 'it holds a character that YAML forbids'}.",
            source,
            mark.line + 1 if mark else None,
        ) from None
