"""The JSON that AWS, Google, Kubernetes, topograph and Slurm's `show nodes` save."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...errors import InputError
from .documents import at, list_at, text_at
from .inventory import Inventory, Place
from .kubernetes import add_node, add_pod, nvlink_in_labels

_SEE_DOCS = "Save it with one of the commands in the guide to clouds and training."


def add_document(document: Any, inventory: Inventory) -> None:
    """Add the hosts of a JSON document: a whole API response, a list from one, or one entry."""
    if at(document, "NextToken") or at(document, "Instances") or at(document, "Reservations"):
        kind = "describe-instances" if "Reservations" in document else "describe-instance-topology"
        inventory.page(f"answer of {kind}", more=bool(document.get("NextToken")))
    elif at(document, "items") is not None:
        more = document.get("nextPageToken") or at(document, "metadata", "continue")
        kind = text_at(next(iter(_entries(document)), None), "kind") or text_at(document, "kind")
        inventory.page(f"list of {kind.removesuffix('List') or 'host'}s", more=bool(more))
    entries = _entries(document)
    readers = [_reader_of(entry) for entry in entries]
    if entries and not any(readers):
        raise InputError(f"this JSON describes no hosts in a form that is known. {_SEE_DOCS}")
    for entry, read in zip(entries, readers, strict=True):
        if read:
            read(entry, inventory)
    _add_topograph([e for e in entries if at(e, "network_layers") is not None], inventory)


def _entries(document: Any, depth: int = 0) -> list[Any]:
    if depth > 8:
        return []
    if isinstance(document, list):
        return [entry for item in document for entry in _entries(item, depth + 1)]
    for key in ("Reservations", "Instances", "items", "instances", "nodes"):
        if isinstance(inner := at(document, key), list):
            return _entries(inner, depth + 1)
    if isinstance(by_zone := at(document, "items"), dict):  # Google's aggregated list
        return [entry for zone in by_zone.values() for entry in list_at(zone, "instances")]
    return [document]


def _reader_of(entry: Any) -> Callable[[Any, Inventory], None] | None:
    if not isinstance(entry, dict):
        return None
    if "InstanceId" in entry:
        return _add_aws
    if "network_layers" in entry:
        return _add_topograph_name
    if at(entry, "metadata", "name") is not None:
        return add_pod if entry.get("kind") == "Pod" or at(entry, "spec", "nodeName") else add_node
    if "name" in entry and entry.keys() & {"resourceStatus", "zone", "machineType"}:
        return _add_google
    if "name" in entry and entry.keys() & {"address", "instance_id"}:
        return _add_slurm_node
    if any(key.startswith("customer") or key == "rdmaTopologyData" for key in entry):
        raise InputError("Oracle's data names no host. Put 'HOST: ' before each, as pdsh does.")
    return None


def _add_aws(entry: Any, inventory: Inventory) -> None:
    instance = text_at(entry, "InstanceId")
    if switches := tuple(map(text_at, list_at(entry, "NetworkNodes"))):
        zone = text_at(entry, "AvailabilityZone") or text_at(entry, "ZoneId")
        inventory.put(instance, Place(switches, zone, text_at(entry, "CapacityBlockId")))
        inventory.hints[
            "AWS's topology has no host names: also give what 'aws ec2 describe-instances' "
            "or 'scontrol show nodes' prints."
        ] = None
    if text_at(entry, "State", "Name") == "terminated":  # its address may be another's by now
        return
    for holder in (entry, *list_at(entry, "NetworkInterfaces")):
        address = text_at(holder, "PrivateIpAddress")
        inventory.link(address, instance)
        inventory.link(address and f"ip-{address.replace('.', '-')}", instance)
        inventory.link(text_at(holder, "PrivateDnsName"), instance)
    for tag in list_at(entry, "Tags"):
        if at(tag, "Key") == "Name":
            inventory.link(text_at(tag, "Value"), instance)


def _add_google(entry: Any, inventory: Inventory) -> None:
    name, status = text_at(entry, "name"), at(entry, "resourceStatus")
    keys = ("cluster", "block", "subblock", "host")
    parts = [text_at(status, "physicalHostTopology", key) for key in keys]
    if not any(parts):
        parts = ["", "", "", "", *text_at(status, "physicalHost").split("/")][-4:]
    *switches, server = parts
    zone = text_at(entry, "zone").rpartition("/")[2]
    nvlink = "/".join(filter(None, switches)) if "a4x" in text_at(entry, "machineType") else ""
    inventory.put(name, Place(tuple(switches), zone, nvlink, "/".join(parts) if server else ""))
    if not any(parts):
        inventory.hints["Google reports a host's rack only under a placement policy."] = None
    inventory.link(text_at(entry, "hostname"), name)
    for interface in list_at(entry, "networkInterfaces"):
        inventory.link(text_at(interface, "networkIP"), name)


def _add_slurm_node(entry: Any, inventory: Inventory) -> None:
    others = (text_at(entry, key) for key in ("instance_id", "address", "hostname"))
    inventory.link(text_at(entry, "name"), *others)


def _add_topograph_name(entry: Any, inventory: Inventory) -> None:
    inventory.link(text_at(entry, "name"), text_at(entry, "id"))


def _add_topograph(entries: list[Any], inventory: Inventory) -> None:
    """Add topograph's hosts. Their layers run from the leaf up, so a short list lacks the top."""
    layers = [[text_at(layer) for layer in list_at(entry, "network_layers")] for entry in entries]
    depth = max(map(len, layers), default=0)
    for entry, own in zip(entries, layers, strict=True):
        path = ("",) * (depth - len(own)) + tuple(reversed(own))
        nvlink = nvlink_in_labels(at(entry, "labels"))
        inventory.put(text_at(entry, "id"), Place(path, nvlink=nvlink))


def oracle_place(document: Any) -> Place:
    """Read a host's position from its `rdmaTopologyData`, or from all of its metadata."""
    data = at(document, "rdmaTopologyData") or document
    keys = ("customerHPCIslandId", "customerNetworkBlock", "customerLocalBlock")
    fabric = "customerGpuMemoryFabric"
    path = tuple(text_at(data, key) for key in keys)
    return Place(
        path if any(path) else (), nvlink=text_at(data, fabric) or text_at(document, fabric)
    )
