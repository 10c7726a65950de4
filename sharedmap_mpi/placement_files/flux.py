"""A task map of Flux's RFC 34: blocks of [first node, nodes, tasks on each, repeats]."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable

from ..errors import InputError
from ..files import FilePath
from .hosts import line_of_each_rank
from .lines import Lines

TYPE_CHECKING = False  # launchers import this before numpy is needed
if TYPE_CHECKING:
    from ..machine.model import Machine
    from ..mapping.placement import Placement


def task_map_text(placement: Placement) -> str:
    return f"{task_map(line_of_each_rank(placement))}\n"


def task_map(node_of_rank: Iterable[int]) -> str:
    blocks: list[list[int]] = []
    for node, run in itertools.groupby(node_of_rank):
        tasks = len(list(run))
        if blocks and sum(blocks[-1][:2]) == node and blocks[-1][2] == tasks:
            blocks[-1][1] += 1
        else:
            blocks.append([node, 1, tasks, 1])
    return json.dumps(blocks, separators=(",", ":"))


def read_task_map(path: FilePath, lines: Lines, machine: Machine, ranks: int) -> list[int]:
    """The index of each rank's host. Node i is the machine's i-th host."""
    try:
        blocks = json.loads("".join(line for _, line in lines))
    except (ValueError, RecursionError):
        blocks = None
    if not isinstance(blocks, list) or not all(map(_is_block, blocks)):
        raise InputError(
            "this is not a Flux task map. Write blocks of [first node, nodes, tasks, repeats], "
            "as in [[0,2,4,1]].",
            path,
        )
    tasks = sum(nodes * each * repeats for _, nodes, each, repeats in blocks)
    needed = max((first + nodes for first, nodes, _, _ in blocks), default=0)
    if tasks != ranks or needed > len(machine.hosts):
        raise InputError(
            f"it puts {tasks:,} tasks on {needed:,} nodes, but there are {ranks:,} ranks and "
            f"{len(machine.hosts):,} hosts. Give the traffic and the hosts of the same job.",
            path,
        )
    return [
        node
        for first, nodes, each, repeats in blocks
        for node in [*range(first, first + nodes)] * repeats
        for _ in range(each)
    ]


def _is_block(block: object) -> bool:
    whole = isinstance(block, list) and [type(number) for number in block] == [int] * 4
    return whole and isinstance(block, list) and block[0] >= 0 and min(block[1:]) > 0
