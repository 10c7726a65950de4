"""The rules that a job must pass to be placed, however its traffic arrives.

`RULES` lists them in order, and reasons.py has the reasons that they give.
"""

from __future__ import annotations

import enum
import os
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError
from ..launchers import registry
from ..launchers.multi_prog import programs_run
from ..program.openfoam import ties_to_hosts
from ..program.rank_use import own_numbering
from ..reasons import Reason, because
from .decision import Facts
from .request import RUN, VERIFY

# Each stage is named after what has just become known.
Stage = enum.Enum("Stage", "REQUEST COMMAND EARLIER_RUN TRAFFIC SURVEY PLACEMENT LAUNCH")


@dataclass(frozen=True)
class Rule:
    stage: Stage
    check: Callable[[Facts], Reason | None]


def first_objection(stage: Stage, facts: Facts) -> Reason | None:
    return next(filter(None, (rule.check(facts) for rule in RULES if rule.stage == stage)), None)


def _report_spares_inputs(facts: Facts) -> Reason | None:
    """The report must not replace a file that we, the launcher or the program read."""
    request, command = facts.request, facts.request.command
    if request.report is None or not os.path.isfile(request.report):
        return None
    options = (*(o for section in command.sections for o in section.options), *command.settings)
    values = [part for option in options for value in option.values for part in value.split(",")]
    traffic, machine = request.traffic, request.machine
    switches = machine.topology if isinstance(machine.topology, list) else [machine.topology]
    ours = [traffic.matrix, traffic.partition, machine.node, *switches]
    ours += [request.needs.load, request.needs.memory]
    for path in map(str, (*ours, *values, *request.argv, *command.argv, "/dev/stdin")):
        if os.path.isfile(path) and os.path.samefile(path, request.report):
            with request.fatal_if_typed("report"):
                problem = "it is also an input of this command. Choose another name."
                raise InputError(problem, request.report)
    return None


def _starts_a_job(facts: Facts) -> Reason | None:
    command = facts.request.command
    program = command.sections[0].program
    daemons = {name for kind in registry.launchers().values() for name in kind.daemons}
    if not program or command.given("info") or os.path.basename(program[0]) in daemons:
        return because("no-job")
    return None


def _is_not_switched_off(facts: Facts) -> Reason | None:
    """The plugin's option also holds where a shim or the user has put us before srun."""
    if facts.request.command.value("plugin") == "off":
        return because("disabled", "--sharedmap=off is in effect", "Give --sharedmap to srun.")
    return None


def _has_several_ranks(facts: Facts) -> Reason | None:
    request = facts.request
    if request.command.ranks == 1 and "traffic" not in request.typed and not request.rebinds:
        return because("single-rank")
    return None


def _launcher_accepts_command(facts: Facts) -> Reason | None:
    command = facts.request.command
    return next(filter(None, command.launcher.command_rules(command)), None)


def _has_a_method(facts: Facts) -> Reason | None:
    """Spare the recording of a job that nothing could place."""
    if not facts.request.command.launcher.has_method:
        _ = facts.request.method  # raises `NotPlaced` if no library has one either
    return None


def _program_is_runnable(facts: Facts) -> Reason | None:
    """Leave the message and the exit status for such a program to the launcher.

    One that is missing here may be on the job's hosts, so given traffic still places it.
    """
    request, command = facts.request, facts.request.command
    if request.mode == VERIFY or command.given("programs") or command.starts_in_container:
        return None
    for program in command.programs:
        if not program.is_runnable and (program.path or not request.traffic.is_given):
            return because("not-runnable", f"{program.words[0]} is missing or cannot be run")
    return None


def _files_follow_ranks(facts: Facts) -> Reason | None:
    tie = next(filter(None, map(ties_to_hosts, facts.request.command.programs)), None)
    return because("files-on-hosts", tie) if tie else None


def _may_move_ranks(facts: Facts) -> Reason | None:
    """Stop a watched job before its survey. Unless its traffic is given, it needs a recording."""
    request, source = facts.request, facts.source
    if request.is_watched and (request.traffic.is_given or (source and source.identity)):
        return (source and source.recording_obstacle) or because("record-only")
    return None


def _not_known_to_gain_nothing(facts: Facts) -> Reason | None:
    return facts.kept.reason if facts.kept and not facts.kept.slot_of_rank else None


def _program_follows_ranks(facts: Facts) -> Reason | None:
    problem = next(filter(None, map(own_numbering, programs_run(facts.request.command))), None)
    advice = "Use torchrun's static rendezvous with --node-rank $SLURM_PROCID."
    return because("own-numbering", problem, advice) if problem else None


def _needs_fit_the_job(facts: Facts) -> Reason | None:
    """Check --load, --memory and --host-memory, also in a run that has no use for them yet."""
    request = facts.request
    with request.fatal_if_typed("needs"):
        request.needs.of_ranks(len(facts.job.survey.slots) if facts.job else request.command.ranks)
    return None


def _traffic_is_known(facts: Facts) -> Reason | None:
    assert facts.source
    return facts.source.why_no_traffic


def _sizes_agree(facts: Facts) -> Reason | None:
    assert facts.source and facts.source.traffic
    request, size = facts.request, facts.source.traffic.size
    counts = request.command.ranks, facts.job and len(facts.job.survey.slots)
    if not (ranks := next((count for count in counts if count not in (None, size)), None)):
        return None
    problem = f"the traffic has {size:,} ranks, but the job has {ranks:,}"
    if "traffic" in request.typed and request.command.ranks:
        advice = "Give the traffic of a run of this size."
        raise InputError(f"{problem}. {advice}", request.traffic.matrix)
    return because("size-mismatch", problem)


def _method_accepts_slots(facts: Facts) -> Reason | None:
    assert facts.job
    return next(filter(None, facts.request.method.survey_rules(facts.job)), None)


def _placement_gains(facts: Facts) -> Reason | None:
    from ..verdict.guard import wins

    placement, request = facts.placement, facts.request
    assert placement
    if request.rebinds or request.mode == VERIFY or wins(placement, request.mapping):
        return None
    return (
        because("might-harm", placement._objection) if placement._objection else because("no-gain")
    )


def _trial_gives_planned_slots(facts: Facts) -> Reason | None:
    from .survey.trial import trial_failure

    return trial_failure(facts) if facts.request.mode == RUN else None


RULES = (
    Rule(Stage.REQUEST, lambda facts: facts.request.obstacle),
    Rule(Stage.COMMAND, _report_spares_inputs),
    Rule(Stage.COMMAND, _starts_a_job),
    Rule(Stage.COMMAND, _is_not_switched_off),
    Rule(Stage.COMMAND, _has_several_ranks),
    Rule(Stage.COMMAND, _launcher_accepts_command),
    Rule(Stage.COMMAND, _has_a_method),
    Rule(Stage.COMMAND, _program_is_runnable),
    Rule(Stage.COMMAND, _files_follow_ranks),
    Rule(Stage.COMMAND, _program_follows_ranks),
    Rule(Stage.COMMAND, _needs_fit_the_job),
    Rule(Stage.COMMAND, _may_move_ranks),
    Rule(Stage.EARLIER_RUN, _not_known_to_gain_nothing),
    Rule(Stage.TRAFFIC, _may_move_ranks),
    Rule(Stage.TRAFFIC, _traffic_is_known),
    Rule(Stage.TRAFFIC, _sizes_agree),
    Rule(Stage.SURVEY, _needs_fit_the_job),
    Rule(Stage.SURVEY, _method_accepts_slots),
    Rule(Stage.PLACEMENT, _placement_gains),
    Rule(Stage.LAUNCH, _trial_gives_planned_slots),
)
