"""The nodes and pods that `kubectl get -o json` saves."""

from __future__ import annotations

import re
from typing import Any

from .documents import at, list_at, text_at
from .groups import Path
from .inventory import Inventory, Place

_GOOGLE = "cloud.google.com/gce-topology-"
_NVIDIA = "network.topology.nvidia.com/"
# Labels that are numbered, and whether the lowest number is the top.
_NUMBERED = (
    ("fabric.topograph.run/tier-", False),
    (f"{_NVIDIA}tier-", False),
    ("topology.k8s.aws/network-node-layer-", True),
)
# Labels that are named, from the top down.
_NAMED = (
    (_NVIDIA, ("datacenter", "core", "spine", "block", "leaf")),
    (_GOOGLE, ("block", "subblock")),
    ("oci.oraclecloud.com/rdma.", ("hpc_island_id", "network_block_id", "local_block_id")),
)
_NVLINK = (
    "nvidia.com/gpu.clique",
    "accelerator.topograph.run/domain",
    f"{_NVIDIA}accelerator",
    "topology.k8s.aws/ultraserver-id",
    "topology.k8s.aws/capacity-block-id",
)
_MAX_TIERS = 8


def add_node(node: Any, inventory: Inventory) -> None:
    name, labels = text_at(node, "metadata", "name"), at(node, "metadata", "labels")
    zone, server = text_at(labels, "topology.kubernetes.io/zone"), text_at(labels, f"{_GOOGLE}host")
    inventory.put(name, Place(_switches(labels), zone, nvlink_in_labels(labels), server))
    inventory.link(name, name, text_at(node, "spec", "providerID").rpartition("/")[2])
    inventory.link(text_at(labels, "kubernetes.io/hostname"), name)
    for address in list_at(node, "status", "addresses"):
        inventory.link(text_at(address, "address"), name)
    hint = "If the hosts are pods, also give what 'kubectl get pods -o json' prints."
    inventory.hints[hint] = None


def add_pod(pod: Any, inventory: Inventory) -> None:
    if text_at(pod, "status", "phase") in ("Succeeded", "Failed"):
        return
    node = text_at(pod, "spec", "nodeName")
    inventory.link(text_at(pod, "metadata", "name"), node)
    inventory.link(text_at(pod, "status", "podIP"), node)
    # A pod's full name tells it from its namesakes in other namespaces.
    name = text_at(pod, "spec", "hostname")
    inventory.link(name, node)
    if name and (service := text_at(pod, "spec", "subdomain")):
        full = f"{name}.{service}.{text_at(pod, 'metadata', 'namespace')}.svc"
        for spelling in (f"{name}.{service}", full, f"{full}.cluster.local"):
            inventory.link(spelling, node)
    inventory.hints["Pods need their nodes: give 'kubectl get nodes -o json' as well."] = None


def nvlink_in_labels(labels: Any) -> str:
    if "a4x" in text_at(labels, "node.kubernetes.io/instance-type"):
        return text_at(labels, _NVLINK[0]) or text_at(labels, f"{_GOOGLE}subblock")
    domain = next(filter(None, (text_at(labels, key) for key in _NVLINK)), "")
    return "" if re.match(r"0{8}-[0-]*\.", domain) else domain  # the clique of no fabric


def _switches(labels: Any) -> Path:
    """The switches in a node's labels, with "" for missing ones so that all paths line up."""
    for prefix, top_first in _NUMBERED:
        tiers = tuple(text_at(labels, f"{prefix}{tier}") for tier in range(_MAX_TIERS))
        if any(tiers):
            return tiers if top_first else tiers[::-1]
    for prefix, levels in _NAMED:
        if any(path := tuple(text_at(labels, prefix + level) for level in levels)):
            return path
    return ()
