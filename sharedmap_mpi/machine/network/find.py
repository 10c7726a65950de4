"""The groups above the hosts, from the most trusted source that knows them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError, blaming
from ...files import FilePath, read_text
from ...limits import MAX_TEXT_BYTES
from ...messages import counted, listed
from ...processes import output_of
from ..findings import Findings
from ..hosts.entries import HostEntry
from ..hosts.names import match_names
from ..levels import tier_names
from .fabric import Fabric
from .ibnetdiscover import RECORD, parse_ibnetdiscover
from .probe_file import measured_distances
from .schemes import Paths, apply_pattern, guess_scheme
from .slurm_topology import parse_conf, parse_yaml

_SCONTROL = ("scontrol", "show", "topology")
_YAML = re.compile(r"""^[-\[{ \t"']*topology["']?[ \t]*:(?![ \t]*\w+[ \t]+\w)""", re.M)
_FLAT_HINT = (
    "No racks are known, so all hosts are taken to share one. To say more, give --topology or "
    "--host-pattern, or put lines like '# rack=r1' above the hosts in a hostfile."
)


@dataclass(frozen=True)
class Network:
    levels: tuple[str, ...]  # outermost first
    paths: Paths  # for each host; empty where nothing is known
    source: str = ""
    distances: tuple[float, ...] = ()  # if they were measured, innermost first


def find_network(
    entries: Sequence[HostEntry],
    topology: FilePath | None,
    host_pattern: str | None,
    findings: Findings,
) -> Network:
    """What was found, and from where, is added to `findings`."""
    names = [entry.name for entry in entries]
    # A file that the user named is read in any case, so that a wrong one is always an error.
    fabric = None if topology is None else read_fabric(topology)
    network = _from_user(entries, host_pattern)
    if fabric is not None and network is not None:
        findings.warnings.append(f"{topology} is not used, as {network.source} names the groups.")
    elif fabric is not None:
        network = _from_fabric(fabric, str(topology), names, findings)
    elif network is None and len(names) > 1 and os.environ.get("SLURM_JOB_ID"):
        network = _from_slurm(names, findings)
    if network := network or _from_names(names):
        _report(network, names, findings)
        return network
    if len(names) > 1:
        findings.notes.append(_FLAT_HINT)
    return Network((), [()] * len(names))


def read_fabric(path: FilePath) -> Fabric:
    """Read a switch file of any kind, known by its content."""
    text = read_text(path, limit=MAX_TEXT_BYTES)
    if text.lstrip().startswith("<"):
        raise InputError("this is XML, not a switch file. Give hwloc files to --node.", path)
    if RECORD.search(text):
        return parse_ibnetdiscover(text, path)
    if _YAML.search(text):
        return parse_yaml(text, path)
    distances = measured_distances(text, path)
    fabric = parse_conf(text, path)
    fabric.distances = distances
    return fabric


def _from_user(entries: Sequence[HostEntry], host_pattern: str | None) -> Network | None:
    if host_pattern is not None:
        names = [entry.name for entry in entries]
        return Network(*apply_pattern(host_pattern, names), "the host pattern")
    placed = max(entries, key=lambda entry: len(entry.path))
    if not placed.path:
        return None
    depth = len(placed.path)
    paths = [entry.path and ("",) * (depth - len(entry.path)) + entry.path for entry in entries]
    return Network(placed.levels or tier_names(depth), paths, "the hostfile")


def _from_slurm(names: Sequence[str], findings: Findings) -> Network | None:
    """Many sites describe no switches, and no job is to fail for that."""
    source = " ".join(_SCONTROL)
    text = output_of(_SCONTROL, seconds=2) or ""
    if "Nodes=" not in text:
        return None
    try:
        return _from_fabric(parse_conf(text, source), source, names, findings)
    except InputError as error:
        findings.warnings.append(f"Slurm's switches are not used: {error}")
        return None


def _from_fabric(
    fabric: Fabric, source: str, names: Sequence[str], findings: Findings
) -> Network | None:
    plugs = fabric.switches_of_hosts()
    with blaming(source):
        switches = {name: plugs[known] for name, known in match_names(names, plugs).items()}
        if not switches:
            findings.warnings.append(f"{source} is not used, as it lacks {listed(names)}.")
            return None
        leaves = dict.fromkeys(first for first, *_ in switches.values())
        routes = fabric.paths(leaves, {first for first, *_ in plugs.values()})
    findings.warnings += fabric.warnings
    if doubled := [name for name, found in switches.items() if len(set(found)) > 1]:
        findings.notes.append(f"Of several switches, the first counts for {listed(doubled)}.")
    paths = [routes[switches[name][0]] if name in switches else () for name in names]
    return Network(tier_names(max(map(len, paths))), paths, source, fabric.distances)


def _from_names(names: Sequence[str]) -> Network | None:
    if not (guess := guess_scheme(names)):
        return None
    example, levels, paths = guess
    return Network(levels, paths, f"names like {example} (a guess; --host-pattern overrides it)")


def _report(network: Network, names: Sequence[str], findings: Findings) -> None:
    known = set(filter(None, network.paths))
    counts = [
        counted(len({path[: i + 1] for path in known if path[i]}), level)
        for i, level in enumerate(network.levels)
    ]
    measured = ", with measured distances" if network.distances else ""
    findings.notes.append(f"Above the hosts: {', '.join(counts)}, from {network.source}{measured}.")
    if missing := [name for name, path in zip(names, network.paths, strict=True) if not path]:
        level = network.levels[-1]
        findings.warnings.append(
            f"No {level} is known for {listed(missing, 10)} from {network.source}. "
            f"Such hosts count as one more {level}."
        )
