"""Working out what placing would have saved, after a run that was only recorded."""

from __future__ import annotations

import contextlib
import logging
import os
import selectors
from collections.abc import Sequence
from dataclasses import replace

from ..messages import log, say
from ..profile import history
from ..reasons import BLOCKED, NO_GAIN
from .announce import history_entry
from .decide import decide
from .decision import Decision
from .request import DRY_RUN, Request
from .scratch import Scratch

_WAIT_SECONDS, _WAIT_SHARE = 2, 0.001  # the longer of the two; the share is of the run's time
_MOST_SECONDS = 120  # for the search, which may go on beside the job's next step
_UNDECIDED = ("too-slow", "internal-error", "cache-unusable", "bad-setting")


def note_possible_saving(
    watched: Decision, name: str, seconds: float, host_of_rank: tuple[str, ...]
) -> None:
    """Add the estimate to the run `name` in the history, from a child that is not waited for long.

    Without `host_of_rank`, the hosts are taken to be filled in order.
    """
    lookup = watched.source.lookup if watched.source else None
    unknown = lookup.reason.code if lookup and lookup.reason else None  # such as first-run
    request = replace(
        watched.request,
        mode=DRY_RUN,
        is_estimate=True,
        force_record=False,
        recorded_hosts=host_of_rank,
        max_delay=_MOST_SECONDS,
        mapping=replace(watched.request.mapping, threads=1),
    )
    with contextlib.suppress(OSError):
        answer, tell = os.pipe()
        if (child := os.fork()) == 0:
            try:
                _close_files_but(tell)
                os.write(tell, _estimate(request, name, unknown).encode(errors="replace"))
            finally:
                os._exit(0)
        os.close(tell)
        with open(answer, "rb", buffering=0) as pipe, selectors.DefaultSelector() as selector:
            selector.register(pipe, selectors.EVENT_READ)
            if not selector.select(max(_WAIT_SECONDS, _WAIT_SHARE * seconds)):
                os.setpriority(os.PRIO_PROCESS, child, 19)
                say("`sharedmap history` will show what placing would have saved.")
            elif finding := pipe.read(4096):
                say(f"{finding.decode(errors='replace')}.")


def _close_files_but(kept: int) -> None:
    """Whoever reads the job's output must not wait for this process."""
    log.setLevel(logging.CRITICAL)
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in {0, 1, 2} - {kept}:
        os.dup2(nothing, descriptor)
    os.closerange(3, kept)
    os.closerange(max(kept + 1, 3), os.sysconf("SC_OPEN_MAX"))


def _estimate(request: Request, name: str, why_unknown: str | None) -> str:
    """Decide as for the next run, store the result with this one, and return it as a clause."""
    with contextlib.closing(Scratch()) as scratch:
        decision = decide(request, scratch)
    planned, code = history_entry(decision), decision.reason.code
    if decision.is_placed:
        code = why_unknown or code
    elif decision.reason.kind in (NO_GAIN, BLOCKED) and code not in _UNDECIDED:
        planned = replace(planned, crossings=(), predicted_saving=(0, 0))
    finding = _finding(decision, planned.predicted_saving)
    if run := history.load(name):
        run = replace(run, why=f"{run.why}; {finding}", hosts=run.hosts or planned.hosts)
        run = replace(run, crossings=planned.crossings, predicted_saving=planned.predicted_saving)
        history.save(name, replace(run, reason_if_on=code))
    return finding


def _finding(decision: Decision, saving: Sequence[float] | None) -> str:
    from ..report.summary import traffic_clause

    if not (decision.is_placed and decision.placement):
        return f"it would not have been placed: {decision.reason.message}"
    guess = "" if decision.request.recorded_hosts else ", if its ranks fill the hosts in order"
    time = "{:.0%} to {:.0%} of the run time".format(*saving) if saving else "traffic"
    return f"placing may save {time}{guess}: {traffic_clause(decision.placement)}"
