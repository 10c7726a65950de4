"""What a job's log and the history are told of a `Decision`."""

from __future__ import annotations

import os
import shlex
from dataclasses import asdict, replace

from ..messages import detail, is_verbose, say
from ..profile.history import PastRun
from ..program.files import is_container_runtime
from ..reasons import IGNORED, LEARNING, NO_GAIN
from .decision import Decision

_PLAIN = ("first-run", "record-asked")  # bare runs that need no reason
EXPECTED = (
    *_PLAIN,
    "new-size",
    "program-changed",
    "devices-unknown",
    "speed-check",
    "record-only",
)  # no refusal, even under --strict
_RECORDING = "recording this run's traffic, so that later runs can be placed."
_STARTERS = (
    "env",
    "time",
    "timeout",
    "nice",
    "stdbuf",
    "taskset",
    "numactl",
    "hwloc-bind",
    "mpi4py",
)
_AS_IT_IS = "running the command as it is."


def announce(decision: Decision, *, briefly: bool = False) -> list[str]:
    """Say what happens to the job, in three lines at most, or `briefly` in one. Return those."""
    if decision.reason.kind == IGNORED:
        detail(f"left alone: {decision.reason.message}. {decision.reason.advice}")
        return []
    if briefly:
        return _said([_bare_line(decision)])
    if (kept := decision.kept) and kept.reason.code == decision.reason.code:
        detail(
            f"reusing the decision for the same job on {kept.entry.started[:10]}. "
            "--record decides again."
        )
        return _said(kept.lines)
    notes = decision.source.notes if decision.source else ()
    first = _said([" ".join(notes)] if notes else [])
    if decision.placement and is_verbose():
        from ..report.summary import summary_lines

        for line in filter(None, summary_lines(decision.placement)):
            detail(line)
    lines = _placed_lines(decision) if decision.is_placed else [_bare_line(decision)]
    if decision.reason.code == "no-gain" and decision.placement:
        from ..report.amounts import lost_gain_remark

        lost = lost_gain_remark(decision.placement)
        lines += _as_line([*filter(None, [lost]), *_warnings(decision)])
    return first + _said(lines)


def _said(lines: list[str]) -> list[str]:
    for line in lines:
        say(line)
    return lines


def _bare_line(decision: Decision) -> str:
    reason = decision.reason
    if reason.code in _PLAIN:
        return _RECORDING
    if reason.code == "record-only":
        return "recording only, so the job runs in the launcher's own order."
    if reason.kind == LEARNING:
        if reason.code == "profile-damaged":
            return f"not placed: {reason.message}; {_RECORDING}"
        return f"not placed: {reason.message}; recording this run's traffic. {reason.advice}"
    start = "" if reason.code == "no-gain" else "not placed: "
    advice = reason.advice if reason.kind != NO_GAIN else "No action is needed."
    return f"{start}{reason.message}; {_AS_IT_IS} {advice}"


def _placed_lines(decision: Decision) -> list[str]:
    from ..profile.cache.regressions import work_varies
    from ..report.summary import brief_summary

    source = decision.source
    assert source and decision.placement
    varies = source.lookup and source.lookup.header and work_varies(source.lookup.header.trials)
    unit = "neighbour links" if decision.request.traffic.grid else None
    effect, remarks = brief_summary(decision.placement, volumes=not varies, unit=unit)
    remarks += ["the amount of work has differed between this job's runs"] * bool(varies)
    first, remarks = f"placed {_placed_by(decision)}: {effect}", [*remarks, *_warnings(decision)]
    if not (decision.request.traffic.is_given or (source.lookup and source.lookup.fits)):
        return _as_line([first, "collectives are not counted yet", *remarks])
    return [f"{first}.", *_as_line(remarks)]


def _placed_by(decision: Decision) -> str:
    lookup = decision.source.lookup if decision.source else None
    if lookup and lookup.fits and lookup.header:
        from ..profile.cache.store import format_time

        part = " of a run that was cut short," * lookup.header.partial
        return f"by the traffic{part} recorded on {format_time(lookup.recorded)}"
    given = decision.request.traffic.is_given
    return "by the given traffic" if given else "by the traffic derived from its input files"


def _warnings(decision: Decision) -> list[str]:
    placement = decision.placement
    assert placement
    warnings = () if placement._objection else (*placement.machine.warnings, *placement.warnings)
    return [f"warning: {warning}" for warning in warnings]


def _as_line(remarks: list[str]) -> list[str]:
    """Join the remarks into one line of the log, each as a sentence."""
    if not remarks:
        return []
    first, *rest = (f"{remark.rstrip('.')}." for remark in remarks)
    sentences = (r if r.startswith("warning:") else r[0].upper() + r[1:] for r in rest)
    return [" ".join([first, *sentences])]


def _application(decision: Decision) -> str:
    """The name of the first program or script that does more than start another."""
    if not (decision.command and decision.command.sections[0].program):
        return ""
    program = decision.command.programs[0]
    names = [os.path.basename(program.words[0])]
    if decision.source and decision.source.identity:  # else its files have not been read
        starters = {*_STARTERS, *map(os.path.basename, program.identity.scripts)}
        found = (str(n[0] if isinstance(n, list) else n) for n in program.identity.names)
        names[:0] = (n for n in found if n not in starters and not is_container_runtime(n))
    return names[0]


def history_entry(decision: Decision) -> PastRun:
    """The run as the history shows it before the job has ended."""
    request, command, source = decision.request, decision.command, decision.source
    label = request.name or (command and command.label) or shlex.join(request.argv)
    why = _placed_by(decision) if decision.is_placed else decision.reason.message
    entry = PastRun(label[:240], decision.is_placed, why, reason=decision.reason.code)
    entry = replace(entry, application=_application(decision))
    if (kept := decision.kept) and kept.reason.code == decision.reason.code:
        own = ("program", "application", "started")
        return replace(kept.entry, **{name: getattr(entry, name) for name in own})
    if source and command:
        ranks = len(decision.job.survey.slots) if decision.job else command.ranks
        entry = replace(entry, ranks=ranks)
    if source and source.lookup:
        entry = replace(entry, key=source.lookup.key, family=source.lookup.family)
    if source and source.identity:
        entry = replace(entry, build=source.identity.version_2_key)
    if source and source.lookup and source.lookup.fits and source.lookup.header:
        works = [trial.work for trial in source.lookup.header.trials if trial.is_in_profile]
        entry = replace(entry, mpi_bytes=works[-1] if works else None)
    if decision.job:
        entry = replace(entry, hosts=len({slot.host for slot in decision.job.survey.slots}))
    if (placement := decision.placement) is None:
        return entry

    from ..mapping.loads import counts_headers
    from ..verdict.saving import run_saving
    from ..verdict.scenarios import wire_crossings

    crossings = wire_crossings(placement)
    entry = replace(entry, crossings=list(map(asdict, crossings)))
    if decision.is_placed and (saving := run_saving(placement)):
        entry = replace(entry, predicted_saving=(round(saving.low, 3), round(saving.high, 3)))
    if not counts_headers(placement.traffic):
        return entry
    hosts = (c.after if decision.is_placed else c.before for c in crossings if c.level == "node")
    return replace(entry, predicted_bytes=int(sum(hosts)))
