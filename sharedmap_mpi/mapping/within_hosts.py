"""Lowers J by rearranging the ranks of each host among its own PEs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.model import Traffic
from .cost import meeting_levels
from .kernel import _native as kernel
from .loads import hosts_of
from .presets import Cooling
from .problem import Layout, build_graph
from .tree import Labels

_SWEEPS = (10, 100)  # the fewest and the most
_EDGE_VISITS = 1_000_000  # in all sweeps together


def arranged_within_hosts(
    traffic: Traffic, machine: Machine, pe: Labels, chosen: NDArray[Any], seed: int
) -> Labels:
    """Anneal the hosts that are True in `chosen`. Each keeps its order unless J falls there."""
    hosts, level = hosts_of(machine, pe), machine.node_level or 0
    if traffic.size > machine.size or machine.groups[0].max() == machine.groups[level].max():
        return pe
    sources, targets = traffic.sources, traffic.indices
    kept = (hosts[sources] == hosts[targets]) & chosen[hosts[sources]] & (sources != targets)
    if not kept.any():
        return pe
    # Annealing moves ranks along edges, so with these edges alone none leaves its host.
    inner = Traffic._from_entries(traffic.size, sources[kept], targets[kept], traffic.weights[kept])
    graph = build_graph(inner, np.ones(traffic.size, np.int64), kernel.Threads(1))[0]
    layout = Layout(machine, pe)
    costs = layout.tree.cut_costs[layout.tree.groups[:, -1] >= len(np.unique(hosts))]
    if not len(costs):
        return pe
    sweeps = int(np.clip(_EDGE_VISITS // len(inner.weights), *_SWEEPS))
    cooling = Cooling(sweeps, 0.3 * costs.sum() / costs[0] * traffic.size / chosen[hosts].sum())
    leaves = kernel.anneal_swaps(
        graph, layout.tree, layout.leaf_of[pe], None, cooling, seed % 2**63, kernel.Deadline(np.inf)
    )
    annealed = layout.pes_for(leaves, pe)
    distances = np.array([0, *(level.distance for level in machine.levels)], float)

    def by_host(pe: Labels) -> NDArray[Any]:
        apart = meeting_levels(machine, pe[inner.sources], pe[inner.indices])
        return np.bincount(hosts[inner.sources], inner.weights * distances[apart], len(chosen))

    return np.where((by_host(annealed) < by_host(pe))[hosts], annealed, pe)
