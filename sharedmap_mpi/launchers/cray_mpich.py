"""Cray MPICH, which renumbers the launcher's processes by a file, and moves none of them."""

from __future__ import annotations

import itertools
import os
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence

from ..errors import InputError, NotPlaced
from ..messages import printable
from ..placement_files.cray import cray_order_text, rank_order_text
from ..placement_files.hosts import line_of_each_rank
from ..program.files import MOST_WORDS, is_container_runtime, script_text, without_comments
from .command import Option
from .cray_library import is_cray_mpich
from .launcher import (
    PROGRAM,
    Command,
    LibraryMethod,
    MethodLimits,
    Placed,
    Plan,
    SurveyedJob,
    Target,
    already_fixed,
    with_variables,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

_METHOD, _FILE = "MPICH_RANK_REORDER_METHOD", "MPICH_RANK_REORDER_FILE"
_FILE_NAME = "MPICH_RANK_ORDER"
_MODULE_VARIABLES = ("CRAY_MPICH_VERSION", "CRAY_MPICH_DIR", "CRAY_MPICH2_VER")
_LAUNCHERS = ("slurm", "pals", "aprun")


class CrayMpich(Target, LibraryMethod):
    """Entry i of the file is the MPI rank of the launcher's task i."""

    name, title = "cray", "Cray MPICH"
    keeps_counts = True

    @classmethod
    def fits(cls, command: Command, libraries: Sequence[str], named: bool) -> bool:
        if command.launcher.name not in _LAUNCHERS:
            return False
        is_cray = named or any(map(is_cray_mpich, libraries))
        if libraries and not is_cray:
            return False
        refuse_own_order(command)
        on_cray = any(name in command.environment for name in _MODULE_VARIABLES)
        if not (is_cray or on_cray) and command.launcher.has_method:
            return False
        # Cray MPICH is not known to work with srun's arbitrary distribution, so that is no way out.
        program = command.sections[0].program
        if command.has_several_programs:
            raise NotPlaced("Cray MPICH's rank order is not used for jobs of several programs")
        if command.find("container") or any(map(is_container_runtime, program)):
            raise NotPlaced("a container might not see the rank order file")
        if not is_cray:
            raise NotPlaced(
                f"it is not clear which MPI library {printable(program[0])} loads "
                "(for Cray MPICH, give --launcher cray)"
            )
        return True

    def rules(self, job: SurveyedJob) -> MethodLimits:
        launcher, survey = job.command.launcher, job.survey
        if job.rebinds:
            raise NotPlaced("a rank order binds no rank; leave that to the launcher's options")
        if any(a.host > b.host for a, b in itertools.pairwise(survey.slots)):
            flag = "--distribution=block" if launcher.has_method else launcher.per_host_flag
            raise NotPlaced(f"Cray MPICH's rank order needs the ranks in blocks: give {flag}")
        job.shared_path(_FILE_NAME)
        if job.may_spawn():
            raise NotPlaced("the program may call MPI_Comm_spawn, whose ranks would read the order")
        return MethodLimits(renumbers=True)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        path = job.shared_path(_FILE_NAME)
        hosts = [job.survey.slots[slot].host for slot in slot_of_rank]
        command = _exporting(job.command, {_METHOD: "3", _FILE: path})
        return Placed(command, {path: rank_order_text(hosts, slot_of_rank)})

    def probe_library(self, job: SurveyedJob) -> str:
        library = next(filter(is_cray_mpich, job.libraries), "")
        if ".so" not in os.path.basename(library):
            raise NotPlaced("only Cray MPICH knows the new ranks: name a program that loads it")
        return library

    def file_text(self, placement: Placement) -> str:
        return cray_order_text(placement)

    def command_line(self, plan: Plan, path: str, table: str) -> list[str]:
        *full, last = counts = list(Counter(sorted(line_of_each_rank(plan.placement))).values())
        if len(set(full)) > 1 or last > counts[0]:
            raise InputError(
                "a Cray rank order needs the same number of ranks on every host but the last. "
                "Give --ranks-per-host."
            )
        order = "block:block" if last == counts[0] else f"plane={counts[0]}"
        size = ["-N", str(len(counts)), "-n", str(sum(counts))]
        words = ["srun", *size, f"--distribution={order}", PROGRAM]
        return with_variables({_METHOD: "3", _FILE: path}, words)


def refuse_own_order(command: Command) -> None:
    """Raise `NotPlaced` if the user has chosen a rank order. Method 1 is the launcher's own."""
    environment = command.environment
    if environment.get(_METHOD, "") not in ("", "1"):
        raise already_fixed(Option((f"{_METHOD}={environment[_METHOD]}",)))
    if environment.get(_FILE):
        raise already_fixed(Option((f"{_FILE}={environment[_FILE]}",)))
    for word in command.argv[1:MOST_WORDS]:
        text = word + without_comments(script_text(shutil.which(word) or word))
        if _METHOD in text or _FILE in text:
            raise NotPlaced(f"{printable(word)} sets its own rank order")


def _exporting(command: Command, variables: Mapping[str, str]) -> Command:
    """Set variables for the ranks, also where the command keeps its environment from them."""
    command = command.with_environment(variables)
    if command.launcher.name == "slurm":
        listed = command.value("export").split(",")
        if listed[0].upper() in ("", "ALL"):
            return command
        kept = [item for item in listed if item.upper() not in ("NONE", "NIL")]
        return command.without("export").with_options(f"--export={','.join([*kept, *variables])}")
    if command.find("hides_environment") or "PALS_ENVALL" in command.environment:
        for name, value in variables.items():
            command = command.with_options("--env", f"{name}={value}")
    return command
