"""Deciding whether a job is placed, recorded or left alone. This stores only a count of surveys."""

from __future__ import annotations

import contextlib
import functools
import importlib
import signal
import time
from collections.abc import Generator, Iterator
from dataclasses import replace

from .. import processes
from ..errors import InputError, NotPlaced, refuse
from ..reasons import because
from .decision import Decision, Facts
from .request import DRY_RUN, Request
from .rules import Stage, first_objection
from .scratch import Scratch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .traffic_source import TrafficSource

# Loaded while the launcher is busy with the survey. numpy.unique needs the last.
_FOR_PLACING = ("..machine.facts", "..placement_files.rankfile_lines", ".survey.trial")
_FOR_MAPPING = (".slots.planner", "..machine.build", "..report.summary", "numpy.ma")
_MAPPING_SHARE = 0.5  # of the time that --max-delay leaves: a search overruns its limit a little


class _DeadlineExceeded(BaseException):
    """Raised by a timer. No `Exception`, so that the handlers of single steps let it pass."""


def decide(request: Request, scratch: Scratch) -> Decision:
    """Gather facts stage by stage, until a rule objects or the placed command is ready."""
    facts, reason, error = Facts(request), because("placed"), None
    try:
        with _deadline(request.max_delay), contextlib.closing(_stages(request, scratch)) as stages:
            for stage, facts in stages:
                refuse(first_objection(stage, facts))
    except NotPlaced as refusal:
        reason = refusal.reason
    except _DeadlineExceeded:
        reason = because("too-slow", f"placing takes over {request.max_delay:g} s (max_delay)")
    except InputError as wrong:
        reason, error = because("bad-setting", wrong), wrong if request.typed else None
    except Exception as fault:  # a fault of ours must not cost the job
        reason = because("internal-error", f"placing failed ({fault!r})")
    return Decision(**vars(facts), reason=reason, error=error)


def _stages(request: Request, scratch: Scratch) -> Generator[tuple[Stage, Facts], None, None]:
    """Yield what is known after each stage. Imports wait, so that a job left alone loads little."""
    began = time.monotonic()
    yield Stage.REQUEST, (facts := Facts(request))

    command = request.command
    yield Stage.COMMAND, (facts := replace(facts, command=command))

    from .kept_decision import decision_path, launch_digest, load_decision
    from .traffic_source import find_traffic, locate_traffic

    located = locate_traffic(request, ranks := command.ranks)
    facts = replace(facts, kept_path=decision_path(request, located))
    kept = load_decision(facts.kept_path) if facts.kept_path and not request.force_record else None
    if has_run := bool(kept or (facts.kept_path and located.lookup)):
        facts = replace(facts, source=located)
        yield Stage.EARLIER_RUN, replace(facts, kept=kept)

    from .survey.job import estimate_job, survey_job

    @functools.cache
    def source_for(size: int | None) -> TrafficSource:
        return find_traffic(request, size, located if size == ranks else None)

    def get_ready() -> None:
        if ranks and not kept:
            source_for(ranks)
        for module in _FOR_PLACING if kept else _FOR_PLACING + _FOR_MAPPING:
            importlib.import_module(module, __package__)

    # Typed or recorded traffic is for this job, so it is read while the survey runs. Without a size
    # it has to wait for the survey, as an edge list leaves out the last ranks if they are silent.
    waits = request.traffic.is_given and ("traffic" in request.typed or not ranks)
    if request.mode == DRY_RUN or not (waits or has_run):
        yield Stage.TRAFFIC, (facts := replace(facts, source=source_for(ranks)))

    if request.site_ranks_per_host:
        command = command.with_ranks_per_host(request.site_ranks_per_host)
    folder = scratch.make(command.launcher)
    with processes.group_signal_watcher(folder):
        size = facts.source.traffic.size if facts.source and facts.source.traffic else 0
        if request.mode == DRY_RUN:
            job = estimate_job(request, command, folder, size)
        else:
            job = survey_job(request, command, folder, get_ready)
        facts = replace(facts, job=job)
        if kept and kept.launch == launch_digest(job):
            yield Stage.SURVEY, (facts := replace(facts, kept=kept))
            yield Stage.LAUNCH, _with_placed_command(facts, scratch)
            return
        _ = job.machine  # a wrong description of it must stop the job here
        if size != len(job.survey.slots):
            yield Stage.TRAFFIC, (facts := replace(facts, source=source_for(len(job.survey.slots))))
        yield Stage.SURVEY, facts

        from .slots.kept_searches import KeptSearches
        from .slots.planner import plan_job

        assert facts.source and facts.source.traffic
        left = request.max_delay and max(request.max_delay - (time.monotonic() - began), 0)
        searches = KeptSearches(request, facts.source)
        placement = plan_job(request, job, facts.source, left and left * _MAPPING_SHARE, searches)
        yield Stage.PLACEMENT, (facts := replace(facts, placement=placement, searches=searches.new))

        yield Stage.LAUNCH, _with_placed_command(facts, scratch)


def _with_placed_command(facts: Facts, scratch: Scratch) -> Facts:
    assert facts.job
    placed = facts.request.method.place(facts.job, facts.slot_of_rank)
    scratch.write(placed.files)
    return replace(facts, placed=placed)


@contextlib.contextmanager
def _deadline(seconds: float | None) -> Iterator[None]:
    def expire(*_: object) -> None:
        raise _DeadlineExceeded

    if seconds is None:
        yield
        return
    before = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
