"""Slurm's topology.yaml: several named topologies, each a tree, blocks, rings, tori or flat."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ...errors import InputError, blaming
from ...files import FilePath
from ...limits import MAX_NESTING
from ...messages import listed, quoted
from ..hosts import ranges
from .boxes import boxes_around
from .fabric import Fabric
from .slurm_topology import Switch, block_sizes, fabric_of, fabric_of_blocks

YAML = re.compile(r"""^[-\[{ \t"']*topology["']?[ \t]*:(?![ \t]*\w+[ \t]+\w)""", re.M)


def parse_yaml(text: str, source: FilePath, wanted: Callable[[], str | None]) -> Fabric:
    """Of several topologies, read the one that `wanted` names, else the cluster's default."""
    topologies = _load_yaml(text, source)
    try:
        with blaming(source):
            chosen = _choose(topologies, wanted())
        fabric = _fabric_in(chosen, source)
        if len(topologies) > 1:
            names = listed([topology["topology"] for topology in topologies])
            fabric.notes.append(f"Of the topologies {names}, {quoted(chosen['topology'])} is read.")
    except (TypeError, LookupError, AttributeError):
        raise InputError("this YAML is not laid out as a topology.yaml of Slurm.", source) from None
    return fabric


def _choose(topologies: Any, name: str | None) -> Any:
    names = [topology["topology"] for topology in topologies]
    if name is None:
        return next(filter(_is_default, topologies), topologies[0])
    if name not in names:
        raise InputError(f"it has no topology {quoted(name)}. Choose one of {listed(names, 10)}.")
    return topologies[names.index(name)]


def _is_default(topology: Any) -> bool:
    return topology.get("cluster_default", "").lower() in ("true", "yes", "on")


def _fabric_in(topology: Any, source: FilePath) -> Fabric:
    if "tree" in topology:
        return fabric_of([_switch(item, "switch") for item in topology["tree"]["switches"]], source)
    if "ring" in topology:
        rings = [_switch(item, "ring") for item in topology["ring"]["rings"]]
        return replace(fabric_of(rings, source), rings=True)
    if "block" in topology:
        with blaming(source):
            sizes = block_sizes(topology["block"].get("block_sizes", []))
        blocks = [_switch(item, "block") for item in topology["block"]["blocks"]]
        return fabric_of_blocks(blocks, sizes, source)
    if "torus3d" in topology:
        with blaming(source):
            return _tori(topology["torus3d"]["toruses"])
    if "flat" in topology:
        return Fabric(notes=[f"The topology {quoted(topology['topology'])} is flat."])
    raise InputError(
        f"its topology {quoted(topology['topology'])} is not a tree, blocks, rings, tori or flat. "
        "Name another, as in topology.yaml#NAME.",
        source,
    )


def _switch(item: Any, key: str) -> Switch:
    values = (item[key], item.get("nodes", ""), item.get("children", ""))
    name, hosts, below = map(_joined, values)
    return Switch(name, hosts, below)


def _joined(value: Any) -> str:
    return value if isinstance(value, str) else ",".join(value)


def _tori(tori: Any) -> Fabric:
    regions = [(torus, region) for torus in tori for region in torus.get("regions") or [torus]]
    ranges.check_total(sum(ranges.count(_joined(region.get("nodes", ""))) for _, region in regions))
    fabric = Fabric()
    sides = [max(_triple(torus["dims"])) for torus in tori]
    for torus, region in regions:
        name = _joined(torus["name"])
        for host, place in _places(name, region):
            fabric.add_host(host, boxes_around(name, place, sides))
    return fabric


def _places(torus: str, region: Any) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield each host of a region with its coordinates, x running fastest."""
    hosts, dims = ranges.expand(_joined(region.get("nodes", ""))), _triple(region["dims"])
    if len(hosts) > math.prod(dims):
        raise InputError(f"the torus {quoted(torus)} has more nodes than places. Check its dims.")
    anchor = _triple(region.get("anchor", {}))
    x, y, z = (range(start, start + size) for start, size in zip(anchor, dims, strict=True))
    return zip(hosts, (place[::-1] for place in itertools.product(z, y, x)), strict=False)


def _triple(values: Any) -> list[int]:
    words = [values.get(axis, "0") for axis in "xyz"]
    if not all(re.fullmatch("[0-9]{1,5}", word) for word in words):
        raise InputError("x, y and z in a torus must be whole numbers below 100,000.")
    return [int(word) for word in words]


def _load_yaml(text: str, source: FilePath) -> Any:
    import yaml

    # The base loader keeps every value as text, builds no objects and merges no aliases.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    text = text.expandtabs(2).replace("\N{NO-BREAK SPACE}", " ")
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
