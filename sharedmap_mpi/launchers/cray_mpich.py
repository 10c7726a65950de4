"""Cray MPICH, which renumbers the launcher's processes by a file, and moves none of them."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Mapping, Sequence

from ..errors import InputError, NotPlaced, refuse
from ..messages import printable
from ..placement_files.cray import cray_order_text, rank_order_text
from ..placement_files.hosts import line_of_each_rank
from ..program.files import without_comments
from ..program.mpi_names import is_cray_mpich
from ..reasons import Reason, because
from .command import Option
from .launcher import (
    PROGRAM,
    Command,
    LibraryMethod,
    MethodLimits,
    Objections,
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
    """The rank order file, whose entry i is the MPI rank of the launcher's task i."""

    name, title = "cray", "Cray MPICH"
    keeps_counts = True

    @classmethod
    def fits(cls, command: Command, named: bool) -> bool:
        if command.launcher.name not in _LAUNCHERS:
            return False
        is_cray = named or any(map(is_cray_mpich, command.libraries))
        if command.libraries and not is_cray:
            return False
        refuse(own_rank_order(command))
        on_cray = any(name in command.environment for name in _MODULE_VARIABLES)
        if not (is_cray or on_cray) and command.launcher.has_method:
            return False
        # Cray MPICH is not known to work with srun's arbitrary distribution, so that is no way out.
        program = command.programs[0]
        if command.has_several_programs:
            problem = "Cray MPICH's rank order is not used for jobs of several programs"
            raise NotPlaced("unsupported-option", problem)
        if command.find("container") or program.enters_container:
            raise NotPlaced("unsupported-option", "a container might not see the rank order file")
        if not is_cray:
            problem = f"it is not clear which MPI library {printable(program.words[0])} loads"
            raise NotPlaced("unknown-library", problem, "For Cray MPICH, give --launcher cray.")
        return True

    def survey_rules(self, job: SurveyedJob) -> Objections:
        launcher = job.command.launcher
        if job.rebinds:
            yield because("cannot-rebind", "Cray MPICH's rank order cannot bind ranks to cores")
        if any(a.host > b.host for a, b in itertools.pairwise(job.survey.slots)):
            flag = "--distribution=block" if launcher.has_method else launcher.per_host_flag
            problem = "Cray MPICH's rank order needs the ranks in blocks"
            yield because("unsupported-option", problem, f"Give {flag}.")
        yield job.unshared_folder
        if job.command.may_spawn:
            problem = "the program may call MPI_Comm_spawn, whose ranks would read the order"
            yield because("may-spawn", problem, "No action is needed.")

    def limits(self, job: SurveyedJob) -> MethodLimits:
        return MethodLimits(renumbers=True)

    def place(self, job: SurveyedJob, slot_of_rank: Sequence[int]) -> Placed:
        path = job.shared_path(_FILE_NAME)
        hosts = [job.survey.slots[slot].host for slot in slot_of_rank]
        command = _exporting(job.command, {_METHOD: "3", _FILE: path})
        return Placed(command, {path: rank_order_text(hosts, slot_of_rank)})

    def probe_library(self, job: SurveyedJob) -> str:
        library = next(filter(is_cray_mpich, job.command.libraries), "")
        if ".so" not in os.path.basename(library):
            problem = "only Cray MPICH knows the new ranks"
            raise NotPlaced("unknown-library", problem, "Name a program that loads it.")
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


def own_rank_order(command: Command) -> Reason | None:
    """The reason to give if the user has chosen a rank order. Method 1 is the launcher's own."""
    environment = command.environment
    for name, default in ((_METHOD, "1"), (_FILE, "")):
        if environment.get(name, "") not in ("", default):
            return already_fixed(Option((f"{name}={environment[name]}",)))
    scripts = {word: text for program in command.programs for word, text in program.scripts.items()}
    for word in command.argv[1:]:
        text = word + without_comments(scripts.get(word, ""))
        if _METHOD in text or _FILE in text:
            return because("already-placed", f"{printable(word)} sets its own rank order")
    return None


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
