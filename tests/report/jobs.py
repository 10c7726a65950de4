"""Placements made by hand, whose every figure can be checked on paper."""

import numpy as np

from sharedmap_mpi import Machine, Placement, Traffic
from sharedmap_mpi.machine.hosts.entries import HostEntry
from sharedmap_mpi.machine.model import build_machine
from sharedmap_mpi.machine.options import MachineOptions
from sharedmap_mpi.mapping.place import default_order


def placed(traffic, machine, pe):
    return Placement(traffic, machine, np.array(pe, np.int32), default_order(traffic, machine))


def racked(*hosts, node="2x1"):
    """A machine of (name, rack) hosts."""
    entries = [HostEntry(name, path=(rack,), levels=("rack",)) for name, rack in hosts]
    return build_machine(entries, MachineOptions(node=node))


def pairs():
    """Six ranks on ragged racks whose hosts are not listed together. Three pairs talk.

    By default 0>2 (6 GB) and 3>4 (1 GB) cross racks, and 1>5 (2 GB) crosses nodes.
    Placed, each pair has a node, and only 2>1 (1 MB) crosses racks, before and after.
    """
    volumes = [6 * 10**9, 2 * 10**9, 10**9, 10**6, 99]
    traffic = Traffic._from_entries(6, [0, 1, 3, 2, 4], [2, 5, 4, 1, 4], volumes, unit="bytes")
    machine = racked(("ash", "left"), ("elm", "right"), ("oak", "left"))
    return placed(traffic, machine, [2, 0, 3, 4, 5, 1])


def noise(ranks, entries, hierarchy):
    """Random traffic, randomly placed: nothing in it can be compressed."""
    random = np.random.default_rng(0)
    sources, targets = random.integers(ranks, size=(2, entries))
    traffic = Traffic._from_entries(ranks, sources, targets, 10 ** random.uniform(-6, 12, entries))
    return placed(traffic, Machine.uniform(hierarchy), random.permutation(ranks))
