"""Files for launchers that the wrapper does not drive: Cray's rank order and Flux's task map."""

from __future__ import annotations

import itertools
import json
from collections import Counter

from ..errors import InputError
from .binding import helper_words, line_of_each_rank
from .launcher import PROGRAM, Plan, Target, with_variables

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement


class CrayOrder(Target):
    """Entry i of MPICH_RANK_ORDER is the rank in slot i, and slots fill node after node."""

    name, title = "cray", "Cray MPICH"
    keeps_counts = True

    def file_text(self, placement: Placement) -> str:
        pe, nodes = placement.pe.tolist(), line_of_each_rank(placement)
        by_slot = sorted(range(len(pe)), key=lambda rank: (nodes[rank], pe[rank]))
        lines = itertools.groupby(by_slot, nodes.__getitem__)
        return "".join(",".join(map(str, ranks)) + "\n" for _, ranks in lines)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        *full, last = counts = _counts(plan.placement)
        if len(set(full)) > 1 or last > counts[0]:
            raise InputError(
                "a Cray rank order needs the same number of ranks on every host but the last. "
                "Give --ranks-per-host."
            )
        order = "block:block" if last == counts[0] else f"plane={counts[0]}"
        variables = {"MPICH_RANK_REORDER_METHOD": "3", "MPICH_RANK_REORDER_FILE": path}
        size = ["-N", str(len(counts)), "-n", str(sum(counts))]
        return with_variables(variables, ["srun", *size, f"--distribution={order}", PROGRAM])


class FluxMap(Target):
    """A task map of Flux's RFC 34: blocks of [first node, nodes, tasks on each, repeats]."""

    name, title = "flux", "Flux"
    binds_cores = False
    keeps_counts = True

    def file_text(self, placement: Placement) -> str:
        blocks: list[list[int]] = []
        for node, run in itertools.groupby(line_of_each_rank(placement)):
            tasks = len(list(run))
            if blocks and sum(blocks[-1][:2]) == node and blocks[-1][2] == tasks:
                blocks[-1][1] += 1
            else:
                blocks.append([node, 1, tasks, 1])
        return json.dumps(blocks, separators=(",", ":")) + "\n"

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        counts = _counts(plan.placement)
        size = ["-N", str(len(counts)), "-n", str(sum(counts))]
        task_map = f"--taskmap=manual:{self.file_text(plan.placement).strip()}"
        helper = helper_words("FLUX_TASK_RANK", table, relay=False)
        return ["flux", "run", *size, task_map, "-o", "cpu-affinity=off", *helper, PROGRAM]


def _counts(placement: Placement) -> list[int]:
    return [count for _, count in sorted(Counter(line_of_each_rank(placement)).items())]
