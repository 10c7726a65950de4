"""A machine whose PEs are whole hosts, for work that does not look inside them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .assemble import groups_above, levels_of
from .findings import Findings
from .hosts.entries import HostEntry
from .model import Machine
from .network.find import find_network
from .options import MachineOptions
from .parts import Host, Slot

_ONE_SLOT = (Slot((0,), ()),)


def machine_of_hosts(
    entries: Sequence[HostEntry], options: MachineOptions
) -> tuple[Machine, Sequence[int]]:
    """PE `i` is `entries[i]`. Also return each host's position on its ring, if they form rings."""
    findings = Findings()
    network = find_network(entries, options, findings, {})
    levels = levels_of((), network, options.distance, findings)
    hosts = tuple(
        Host(entry.name, _ONE_SLOT, path, "unknown", entry.user)
        for entry, path in zip(entries, network.paths, strict=True)
    )
    each = np.arange(len(hosts), dtype=np.int32)
    groups = np.array([each, each, *groups_above(network)], np.int32)
    notes, warnings = tuple(findings.notes), tuple(findings.warnings)
    machine = Machine(levels, groups, hosts, each, np.zeros_like(each), notes, warnings)
    return machine, network.ring_positions
