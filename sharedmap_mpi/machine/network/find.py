"""The groups above the hosts, from the most trusted source that knows them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import InputError
from ...messages import counted, listed
from ..findings import Findings
from ..hosts.entries import HostEntry
from ..hosts.ranges import fold, split_list
from ..levels import NVLINK, tier_names
from ..options import MachineOptions
from .address import Address
from .from_addresses import from_slingshot, from_slurm_addresses, from_xnames
from .groups import Network
from .saved import SavedTopology, read_topology
from .schemes import apply_pattern, guess_scheme
from .scontrol import SOURCE, Scontrol

_FLAT_HINT = (
    "No racks are known, so all hosts are taken to share one. To say more, give --topology or "
    "--host-pattern, or put lines like '# rack=r1' above the hosts in a hostfile."
)


def find_network(
    entries: Sequence[HostEntry],
    options: MachineOptions,
    findings: Findings,
    addresses: Mapping[str, Address],
) -> Network:
    """Return the groups above the hosts, and add to `findings` where they came from."""
    names = [entry.name for entry in entries]
    network = _from_user(entries, options.host_pattern)
    advice = ""
    if files := options.topology_files:
        # Files that the user named are read in any case, so that a wrong one is always an error.
        try:
            saved = read_topology(files)
        except InputError as error:
            raise InputError(f"{error} It was to give the racks of {_list_hosts(names)}.") from None
        if network is not None and (sized := _with_bandwidths(network, saved, names)):
            network = sized
            findings.notes.append(f"The links' bandwidths are from {saved.source}.")
        elif network is not None:
            unused = f"{saved.source} is not used, as {network.source} names the groups."
            findings.warnings.append(unused)
        else:
            network = saved.network(names, addresses, findings)
            advice = "".join(f" {hint}" for hint in saved.inventory.hints)
            if network is None:
                unused = f"{saved.source} is not used, as it lacks {_list_hosts(names)}.{advice}"
                findings.warnings.append(unused)
                advice = ""
    if network is None and len(names) > 1:
        seen = [addresses.get(name, Address()) for name in names]
        network = (
            from_slingshot(seen)
            or (None if files else _from_slurm(names, findings))
            or from_slurm_addresses(seen)
            or from_xnames(seen)
        )
    if not network and (guess := guess_scheme(names)):
        example, levels, paths = guess
        source = f"names like {example} (a guess; --host-pattern overrides it)"
        network = Network(levels, paths, source)
    if network:
        _report(network, names, advice, findings)
        return network
    if len(names) > 1:
        findings.notes.append(_FLAT_HINT)
    return Network((), [()] * len(names))


def _with_bandwidths(named: Network, saved: SavedTopology, names: Sequence[str]) -> Network | None:
    """Add the bandwidths that a file knows, if its groups are those that the user has named."""
    for file, fabric in saved.fabrics.items():
        found = (fabric.bandwidths or fabric.cables) and fabric.network(file, names, Findings())
        if found and _grouping(found) == _grouping(named):
            return replace(named, bandwidth=found.bandwidth, uplinks=found.uplinks)
    return None


def _grouping(network: Network) -> list[list[int]]:
    """For each level that parts the hosts, innermost first: the first host of each one's group."""
    levels = []
    for depth in range(len(network.levels), 0, -1):
        first: dict[tuple[str, ...], int] = {}
        levels.append([first.setdefault(p[:depth], host) for host, p in enumerate(network.paths)])
    return [level for level in levels if any(level)]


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
    """The groups that scontrol reports, or None. Never fails, as many sites list no switches."""
    if not os.environ.get("SLURM_JOB_ID"):
        return None
    try:
        if not (fabric := Scontrol().fabric()):
            return None
        if network := fabric.network(SOURCE, names, findings):
            return network
        findings.warnings.append(f"{SOURCE} is not used, as it lacks {_list_hosts(names)}.")
    except InputError as error:
        findings.warnings.append(f"Slurm's switches are not used: {error}")
    except TimeoutError:
        findings.warnings.append(
            f"Slurm's switches are not used, as scontrol did not answer in time. "
            f"Save what '{SOURCE}' prints, and give it to --topology."
        )
    return None


def _report(network: Network, names: Sequence[str], advice: str, findings: Findings) -> None:
    known = set(filter(None, network.paths))
    nouns = ["NVLink domain" if level == NVLINK else level for level in network.levels]
    counts = [
        counted(len({path[: i + 1] for path in known if path[i]}), noun)
        for i, noun in enumerate(nouns)
    ]
    measured = ", with measured distances" if network.distances else ""
    findings.notes.append(f"Above the hosts: {', '.join(counts)}, from {network.source}{measured}.")
    switches = [level for level in network.levels if level != NVLINK]
    paths = zip(names, network.paths, strict=True)
    if missing := [name for name, path in paths if not any(path[: len(switches) or None])]:
        level = switches[-1] if switches else None
        effect = f"count as one more {level}" if level else "each stand alone"
        findings.warnings.append(
            f"No {level or nouns[-1]} is known for {_list_hosts(missing)} from {network.source}. "
            f"Such hosts {effect}.{advice}"
        )


def _list_hosts(names: Sequence[str]) -> str:
    """List the hosts for a message, folded into ranges if there are many."""
    if len(names) > 10:
        folded = split_list(fold(names))
        if len(folded) <= 10 and sum(map(len, folded)) < 500:
            return listed(folded, 10)
    return listed(names, 10)
