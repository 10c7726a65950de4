"""Carrying out a `Decision`: the only place that prints, stores and launches for the wrapper."""

from __future__ import annotations

import contextlib
import os
import signal
import time
from dataclasses import replace

from .. import processes
from ..errors import InputError, NotPlaced
from ..launchers.launcher import Command
from ..messages import complain, detail, say, shell_line
from ..profile import history
from ..profile.folders import has_running_notes
from ..profile.site_summary import withdraw_summary
from ..reasons import BLOCKED, LEARNING, NO_GAIN, Reason, because
from . import hangs, standard_input
from .announce import EXPECTED, announce, history_entry
from .decide import decide
from .decision import Decision
from .request import DRY_RUN, RUN, Request
from .scratch import Scratch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .record.finish import Recording


def run_job(request: Request) -> int:
    """Run the job, placed if possible, and return the launcher's `returncode`."""
    _run_bare_on_hang(request)
    try:
        _file_killed_recordings(request)
        with contextlib.closing(Scratch()) as scratch:
            decision = _with_report(decide(request, scratch))
            if request.mode == RUN:
                _update_caches(decision)
            return execute(decision, scratch)
    finally:
        hangs.on_hang(None)


def execute(decision: Decision, scratch: Scratch, *, is_fallback: bool = False) -> int:
    """Announce the decision, note it in the history, and launch."""
    request, name = decision.request, history.new_name()
    decision, recording = _start_recording(decision, name)
    with contextlib.closing(recording) if recording else contextlib.nullcontext():
        stop = decision.error or _strict_error(decision)
        entry = history.PastRun("", decision.is_placed, "", reason=decision.reason.code)
        try:
            entry = history_entry(decision)
            if not stop:
                _keep_decision(decision, announce(decision, briefly=is_fallback), entry)
        except Exception as fault:  # a fault of ours must not cost the job
            say(f"{'' if decision.is_placed else 'not '}placed; the summary failed ({fault!r}).")
        if request.mode == RUN and decision.reason.code != "folder-hangs":
            entry = replace(entry, delay=round(time.monotonic() - request.began, 3))
            history.save(name, replace(entry, status=2) if stop else entry)
        if stop:
            raise stop
        command = _command_to_launch(decision)
        if request.mode == DRY_RUN:
            return _print_command(decision, command, scratch)
        if not decision.is_placed:
            scratch.close()
        if command is None or not (recording or decision.is_placed or _is_timed(decision)):
            return _launch_bare(request, (command or request).argv)
        outcome = _launch(decision, command, scratch, recording, name, entry)
    if isinstance(outcome, int):
        return outcome
    history.remove(name)
    withdraw_summary(name)
    return execute(replace(decision, reason=outcome), scratch, is_fallback=True)


def _launch_bare(request: Request, argv: list[str]) -> int:
    """Become the launcher, or leave the step to the srun that has offered it."""
    if request.plugin is None:
        return processes.exec_launcher(argv, request.environment)
    if argv == request.argv:
        request.plugin.decline()
    hangs.on_hang(None)
    return processes.run(argv, request.environment, tell_parent=request.plugin.claim)


def _launch(
    decision: Decision,
    command: Command,
    scratch: Scratch,
    recording: Recording | None,
    name: str,
    entry: history.PastRun,
) -> int | Reason:
    """Run the job and file its result. Return its status, or the reason why it never started."""
    from .survey.run import forget_survey
    from .survey.trial import was_refused

    command = command.with_prefix(recording.prefix) if recording else command
    received: list[int] = []
    offset, began = standard_input.position(), time.monotonic()
    detail(f"running {shell_line(command.argv)}")
    try:
        hangs.on_hang(None)
        claim = plugin.claim if (plugin := decision.request.plugin) else None
        status = processes.run(command.argv, command.environment, scratch.folder, received, claim)
        seconds = round(time.monotonic() - began, 3)
        if plugin:
            plugin.report(status, seconds)
        _exit_on_hang(status)
        if received or not (decision.is_placed and was_refused(decision, status, seconds)):
            entry = replace(entry, status=status, seconds=seconds)
            history.save(name, replace(entry, seconds=round(seconds + (entry.delay or 0), 3)))
            # Ctrl-C is no time limit: the user has seen that the run was wrong.
            signalled = any(number != signal.SIGINT for number in received)
            hosts = recording.finish(entry, signalled) if recording else ()
            if _is_watched(decision) and (hosts or not (recording or status)):
                from .watch import note_possible_saving

                note_possible_saving(decision, name, seconds, hosts)
            if recording or _is_watched(decision):
                history.complete(name, time.monotonic() - decision.request.began, seconds)
            if decision.reason.code == "too-short" and seconds >= decision.request.min_run_time:
                _note_long_run(decision, seconds)
            return status
        problem = f"{command.launcher.title} refused the placement"
    except processes.NotStarted as error:
        if not decision.is_placed:
            _run_bare_on_hang(decision.request)
            return because("cannot-record", f"a recorded run cannot start ({error.strerror})")
        problem = f"the placed command cannot be started ({error.strerror})"
    assert decision.job
    standard_input.rewind(offset)
    _run_bare_on_hang(decision.request)
    forget_survey(decision.job.survey)
    return because("launch-refused", problem)


def _note_long_run(decision: Decision, seconds: float) -> None:
    """Let the next runs of a job that was taken to be short be placed."""
    source = decision.source
    assert source and source.identity and source.lookup
    with contextlib.suppress(Exception):  # the job's status must not be disturbed
        from ..profile.cache.learn import add_trials
        from ..profile.cache.regressions import Trial

        add_trials(source.identity, source.lookup, [Trial.timed(seconds)])


def _run_bare_on_hang(request: Request) -> None:
    def run_bare() -> None:
        problem = f"a file system has kept sharedmap waiting for {hangs.LIMIT_SECONDS} s"
        try:
            execute(Decision(request, reason=because("folder-hangs", problem)), Scratch())
        except (InputError, OSError) as error:
            complain(str(error))
            os._exit(2)

    matrix = request.traffic.matrix or ""
    if request.mode == RUN and not (matrix == "-" or matrix.startswith("/dev/")):  # a slow pipe
        hangs.on_hang(run_bare)


def _exit_on_hang(status: int) -> None:
    def give_up() -> None:
        say(f"this run is not stored: a file system has not answered in {hangs.LIMIT_SECONDS} s.")
        os._exit(processes.exit_like(status))

    hangs.on_hang(give_up)


def _command_to_launch(decision: Decision) -> Command | None:
    """The placed or recorded command, or None for the bare one as it was typed."""
    if decision.is_placed and decision.placed:
        return decision.placed.command
    if decision.job and decision.reason.kind == NO_GAIN and decision.request.site_ranks_per_host:
        return decision.job.command
    return decision.command if decision.records or _is_timed(decision) else None


def _is_timed(decision: Decision) -> bool:
    """True for a bare run that is not recorded, but whose time belongs in the history."""
    is_known = decision.kept and decision.source and decision.source.lookup
    is_short = decision.reason.code == "too-short" and decision.request.mode == RUN
    return _is_watched(decision) or is_short or bool(is_known and decision.reason.kind == NO_GAIN)


def _is_watched(decision: Decision) -> bool:
    return decision.reason.code == "record-only"


def _strict_error(decision: Decision) -> InputError | None:
    reason = decision.reason
    refused = reason.kind in (BLOCKED, LEARNING) and reason.code not in EXPECTED
    if refused and decision.request.strict:
        advice = f"{reason.advice} " if reason.kind == BLOCKED else ""
        return InputError(
            f"not placed: {reason.message}. {advice}Without --strict the job runs as it is."
        )
    return None


def _start_recording(decision: Decision, name: str) -> tuple[Decision, Recording | None]:
    """Prepare the recording, if one is wanted. If that fails, the decision says so."""
    if not decision.records:
        return decision, None
    source, obstacle = decision.source, decision.reason
    assert source and source.identity and source.lookup
    if obstacle.code != "cannot-record":
        try:
            from .record.finish import Recording

            run = source.identity, source.lookup.path, decision.is_placed, name
            return decision, Recording.start(decision.request, *run)
        except Exception as error:
            detail(f"this run is not recorded: {error}")
            obstacle = because("cannot-record", error)
    source = replace(source, recording_obstacle=obstacle)
    reason = obstacle if decision.reason.kind == LEARNING else decision.reason
    return replace(decision, source=source, reason=reason), None


def _with_report(decision: Decision) -> Decision:
    """Write the report that was asked for. If that fails, the decision says so."""
    request = decision.request
    if request.report is None or decision.placement is None or decision.error:
        return decision
    try:
        from ..report.page import write_report

        with request.fatal_if_typed("report"):
            source = request.traffic.matrix
            write_report(
                decision.placement, request.report, command=request.as_typed, source=source
            )
    except InputError as error:
        return replace(decision, reason=because("bad-setting", error), error=error)
    except NotPlaced as refusal:
        return replace(decision, reason=refusal.reason)
    except Exception as fault:
        say(f"the report was not written ({fault!r}).")
    return decision


def _update_caches(decision: Decision) -> None:
    """Keep the survey and the searches, and note the use or the damage of the cached profile."""
    if decision.job:
        from .kept_files import save_kept
        from .survey.run import forget_survey, keep_survey

        update = forget_survey if decision.reason.code == "trial-failed" else keep_survey
        update(decision.job.survey)
        for path, result in decision.searches.items():
            save_kept(path, result)
    if decision.source and decision.source.lookup:
        decision.source.lookup.note_use()


def _keep_decision(decision: Decision, lines: list[str], entry: history.PastRun) -> None:
    job, source = decision.job, decision.source
    if not (decision.kept_path and decision.placement and job and source):
        return

    from .kept_decision import KeptDecision, launch_digest, save_decision

    if decision.is_placed and not source.lookup:
        kept = KeptDecision(lines, entry, decision.slot_of_rank, launch_digest(job))
        save_decision(decision.kept_path, kept)
    elif decision.reason.kind == NO_GAIN and job.command.launcher.can_repeat(
        job.command, job.survey
    ):
        save_decision(decision.kept_path, KeptDecision(lines, entry, [], ""))


def _file_killed_recordings(request: Request) -> None:
    """Store what earlier runs of this program had recorded when their wrapper was killed."""
    wanted = request.mode == RUN and not (request.obstacle or request.traffic.is_given)
    with contextlib.suppress(Exception):  # `decide` meets the same fault, and reports it
        if wanted and has_running_notes() and request.command.ranks != 1:
            from .record.finish import file_orphans
            from .traffic_source import identify_job

            file_orphans(identify_job(request))


def _print_command(decision: Decision, command: Command | None, scratch: Scratch) -> int:
    if decision.is_placed:
        scratch.keep()  # the printed command needs its files
    old, launched = decision.request.environment, command or decision.request
    changes = [word for name in old if name not in launched.environment for word in ("-u", name)]
    changes += [f"{k}={v}" for k, v in launched.environment.items() if old.get(k) != v]
    print(shell_line(["env", *changes, *launched.argv] if changes else launched.argv))
    return 0
