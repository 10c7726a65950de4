"""Reading the files of `--topology`: detects each format, and joins them into one tree."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...errors import InputError, blaming
from ...files import read_text
from ...limits import MAX_FILE_BYTES, MAX_TEXT_BYTES, MAX_TEXT_ITEMS
from ...messages import listed
from ..findings import Findings
from ..levels import NVLINK
from .address import Address
from .clouds import add_document
from .documents import json_documents
from .fabric import Fabric
from .from_addresses import from_slingshot, from_xnames
from .groups import Network, network_of, with_inner_level
from .host_lines import add_host_lines
from .ibnetdiscover import RECORD, parse_ibnetdiscover
from .inventory import Inventory, Place
from .probe_file import measured_bandwidths, measured_distances
from .scontrol import Scontrol
from .slurm_topology import parse_conf
from .slurm_yaml import YAML, parse_yaml

# A title or a prompt may stand above pasted output.
_JSON = re.compile(r'(?:[^\n{\[]*\n){0,5}?[ \t]*(?=\{\s*["}]|\[\s*[\[{\]])')
_FENCE = re.compile(r"^```\w*[ \t]*$", re.M)  # around text that is copied from a chat or a page
_SLURM_AS_JSON = re.compile(r"""\s*\[\s*\{\s*["']?topology["']?\s*:""")
_CLOUD_YAML = re.compile(r"^(?:apiVersion|Instances|Reservations|resourceStatus):", re.M)


@dataclass
class SavedTopology:
    files: Sequence[str]
    fabrics: dict[str, Fabric] = field(default_factory=dict)  # by file
    inventory: Inventory = field(default_factory=Inventory)

    @property
    def source(self) -> str:
        return listed(self.files)

    def network(
        self, names: Sequence[str], addresses: Mapping[str, Address], findings: Findings
    ) -> Network | None:
        """The groups above the hosts: switches from the first file with a host, NVLink from any."""
        networks = [
            (fabric, network)
            for file, fabric in self.fabrics.items()
            if (network := fabric.network(file, names, findings))
        ]
        with blaming(self.source):
            places = self.inventory.look_up(names, addresses, findings)
        trees = [network for fabric, network in networks if not fabric.blocks]
        blocks = [network for fabric, network in networks if fabric.blocks]
        if listed_hosts := _from_places(places, names, findings):
            trees.append(listed_hosts)
        domains = [place.nvlink for place in places]
        if trees:  # beside switches, Slurm's blocks can only be NVLink domains
            for network in blocks:
                own = ("".join(path[-1:]) for path in network.paths)
                domains = [one or other for one, other in zip(domains, own, strict=True)]
        if not (trees or blocks or any(domains)):
            return None
        network = _joined(trees or blocks or [Network((), [()] * len(names))])
        if any(domains) and NVLINK not in network.levels:
            network = with_inner_level(network, NVLINK, domains)
        elif max(Counter(place.server for place in places if place.server).values(), default=1) > 1:
            servers = [place.server or name for place, name in zip(places, names, strict=True)]
            known = [
                server if path else "" for server, path in zip(servers, network.paths, strict=True)
            ]
            network = with_inner_level(network, "chassis", known)
        return replace(network, source=self.source)


def read_topology(files: Sequence[str]) -> SavedTopology:
    saved = SavedTopology(files)
    for file in files:
        path, name = file, None
        if "#" in file and not os.path.exists(file):
            path, _, name = file.rpartition("#")
        text = _FENCE.sub("", read_text(path, limit=MAX_FILE_BYTES))
        if not text.strip():
            raise InputError("it is empty. Save it again.", path)
        if (start := _JSON.match(text)) and not _SLURM_AS_JSON.match(text):
            for document, _ in json_documents(text, path, start.end()):
                with blaming(path):
                    add_document(document, saved.inventory)
        elif len(text) > MAX_TEXT_BYTES:
            limit = f"{MAX_TEXT_BYTES >> 20} MiB"
            raise InputError(f"it is larger than the limit of {limit}. Check the name.", path)
        elif text.count("\n") > MAX_TEXT_ITEMS:
            raise InputError(f"it has more than {MAX_TEXT_ITEMS:,} lines. Check the name.", path)
        elif (fabric := _parse_switches(text, path, name, saved.inventory)) is not None:
            saved.fabrics[file] = fabric
    return saved


def _parse_switches(text: str, path: str, name: str | None, hosts: Inventory) -> Fabric | None:
    """Parse a switch file. For a listing of hosts, add it to `hosts` and return None."""
    if text.lstrip().startswith("<"):
        raise InputError("this is XML, not a switch file. Give hwloc files to --node.", path)
    if RECORD.search(text):
        return parse_ibnetdiscover(text, path)
    if _CLOUD_YAML.search(text):
        raise InputError("a cloud's topology is read as JSON, not YAML. Save it as JSON.", path)
    if YAML.search(text) or _SLURM_AS_JSON.match(text):
        return parse_yaml(text, path, lambda: name or _topology_of_job(text))
    if add_host_lines(text, path, hosts):
        return None
    distances = measured_distances(text, path)
    bandwidths = measured_bandwidths(text, len(distances))
    return replace(parse_conf(text, path), distances=distances, bandwidths=bandwidths)


def _topology_of_job(text: str) -> str | None:
    if len(YAML.findall(text)) < 2:
        return None
    try:
        return Scontrol().topology_of_partition()
    except TimeoutError:
        message = "scontrol does not say which topology the job has. Name it, as in FILE#NAME."
        raise InputError(message) from None


def _from_places(
    places: Sequence[Place], names: Sequence[str], findings: Findings
) -> Network | None:
    if not any(place.zone or any(place.path) for place in places):
        addresses = [place.address for place in places]
        return from_slingshot(addresses, least=1) or from_xnames(addresses, least=1)
    zone_only = [name for name, p in zip(names, places, strict=True) if p.zone and not any(p.path)]
    if zone_only:
        findings.warnings.append(f"Only the zone is known for {listed(zone_only, 10)}.")
    return network_of([(p.zone, *p.path) if p.zone or any(p.path) else () for p in places], "")


def _joined(networks: Sequence[Network]) -> Network:
    """Join the networks of several files as sibling subtrees. A host goes to the first with it."""
    first = networks[0]
    owners = [
        next((number for number, path in enumerate(paths) if path), 0)
        for paths in zip(*(network.paths for network in networks), strict=True)
    ]
    if not any(owners):
        return first
    depth = max(len(network.levels) for network in networks)
    paths = [networks[owner].paths[host] for host, owner in enumerate(owners)]
    joined = [
        path and (f"file {owner + 1}", *path[:1] * (depth - len(path)), *path)
        for owner, path in zip(owners, paths, strict=True)
    ]
    return network_of(joined, first.source)
