"""Files for launchers that the wrapper does not drive: Cray's rank order and Flux's task map."""

from __future__ import annotations

from collections import Counter

from ..errors import InputError
from ..placement_files.hosts import line_of_each_rank
from .binding import helper_words
from .launcher import PROGRAM, Plan, Target, with_variables

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement


class CrayOrder(Target):
    """Entry i of MPICH_RANK_ORDER is the rank in slot i, and slots fill node after node."""

    name, title = "cray", "Cray MPICH"
    keeps_counts = True

    def file_text(self, placement: Placement) -> str:
        from ..placement_files.cray import cray_order_text

        return cray_order_text(placement)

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
        from ..placement_files.flux import task_map_text

        return task_map_text(placement)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        counts = _counts(plan.placement)
        size = ["-N", str(len(counts)), "-n", str(sum(counts))]
        task_map = f"--taskmap=manual:{self.file_text(plan.placement).strip()}"
        helper = helper_words("FLUX_TASK_RANK", table, relay=False)
        return ["flux", "run", *size, task_map, "-o", "cpu-affinity=off", *helper, PROGRAM]


def _counts(placement: Placement) -> list[int]:
    return [count for _, count in sorted(Counter(line_of_each_rank(placement)).items())]
