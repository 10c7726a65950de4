"""Lowers J while each rank keeps its host, or its group above the hosts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..machine.model import Machine
from ..traffic.model import Traffic
from .cost import meeting_levels
from .kernel import _native as kernel
from .migration import Migration
from .presets import Cooling
from .problem import Layout, build_graph
from .tree import Labels

_SWEEPS = (10, 400)  # the fewest and the most
_EDGE_VISITS = 1_000_000  # in all sweeps together
_HOT, _COLD = 0.25, 0.04
_PINNED = 1e200  # as the cost of a move


def arranged_within_hosts(
    traffic: Traffic, machine: Machine, pe: Labels, chosen: NDArray[Any], seed: int
) -> Labels:
    """Rearrange the ranks of the hosts that are True in `chosen`."""
    return _annealed(traffic, machine, pe, machine.node_level or 0, chosen, seed)


def arranged_within_groups(
    traffic: Traffic, machine: Machine, pe: Labels, height: int, seed: int
) -> Labels:
    """Share out the ranks of each group `height` levels above the hosts anew. Rank 0 stays."""
    above = slice(machine.node_level, None)
    hosts = replace(machine, levels=machine.levels[above], groups=machine.groups[above])
    everywhere = np.ones(hosts.groups[height].max() + 1, bool)
    return _annealed(traffic, hosts, pe, height, everywhere, seed, keep_rank0=True)


def _annealed(
    traffic: Traffic,
    machine: Machine,
    pe: Labels,
    level: int,
    chosen: NDArray[Any],
    seed: int,
    keep_rank0: bool = False,
) -> Labels:
    """Anneal the `chosen` groups of a level. Each keeps its order unless J falls there."""
    groups, sources, targets = machine.groups[level, pe], traffic.sources, traffic.indices
    if traffic.size > machine.size or machine.groups[0].max() == machine.groups[level].max():
        return pe
    kept = (groups[sources] == groups[targets]) & chosen[groups[sources]] & (sources != targets)
    layout = Layout(machine, pe)
    costs = layout.tree.cut_costs[layout.tree.groups[:, -1] >= len(np.unique(groups))]
    if not (kept.any() and len(costs)):
        return pe
    # Annealing moves ranks along edges, so with these edges alone none leaves its group.
    inner = Traffic._from_entries(traffic.size, sources[kept], targets[kept], traffic.weights[kept])
    graph = build_graph(inner, np.ones(traffic.size, np.int64), kernel.Threads(1))[0]
    leaves, zeros = layout.leaf_of[pe], np.zeros(traffic.size)
    pinned = Migration(leaves, _PINNED * np.eye(1, len(zeros))[0], zeros) if keep_rank0 else None
    sweeps = int(np.clip(_EDGE_VISITS // len(inner.weights), *_SWEEPS))
    scale = traffic.size / chosen[groups].sum()  # temperatures count the ranks without edges too
    cooling = Cooling(sweeps, _HOT * scale * costs.sum() / costs[0], _COLD * scale)
    leaves = kernel.anneal_swaps(
        graph, layout.tree, leaves, pinned, cooling, int(seed) % 2**63, kernel.Deadline(np.inf)
    )
    annealed = layout.pes_for(leaves, pe)
    distances = np.array([0, *(level.distance for level in machine.levels)], float)

    def by_group(pe: Labels) -> NDArray[Any]:
        apart = meeting_levels(machine, pe[inner.sources], pe[inner.indices])
        return np.bincount(groups[inner.sources], inner.weights * distances[apart], len(chosen))

    return np.where((by_group(annealed) < by_group(pe))[groups], annealed, pe)
