"""The wrapper's evidence: what is known of a job's traffic, the verdict, and the recording."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise

from ..errors import LeftAlone, NotPlaced, SharedMapError
from ..launchers.launcher import Command
from ..mapping.loads import counts_headers
from ..mapping.placement import Placement
from ..messages import detail, is_verbose, say
from ..profile import history
from ..profile.cache import store
from ..profile.cache.inputs import Invocation
from ..profile.cache.match import CacheLookup, JobIdentity, recall
from ..profile.cache.no_mpi import used_no_mpi
from ..profile.cache.pending import Pending
from ..profile.recorder.library import LIBRARY_NAME
from ..program.checksums import fingerprint
from ..report.summary import brief_summary, summary_lines
from ..traffic.collectives.traffic import RecordedTraffic, under_launcher
from ..traffic.model import Traffic
from ..verdict.scenarios import wins_clearly, wire_crossings
from .record.finish import StartedRun, file_orphans
from .record.start import describe, prepare_recording

_RECORDING = "recording this run's traffic, so that later runs can be placed"
_AS_IT_IS = "running the command as it is"


@dataclass
class TrafficSource:
    """`TrafficSource(traffic)` is for traffic that the user gave, whose runs are not recorded."""

    traffic: Traffic | None
    dry_run: bool = False
    job: JobIdentity | None = None
    ranks: int | None = None
    recalled: CacheLookup = field(default_factory=CacheLookup)
    afresh: bool = False
    _declined: Placement | None = None
    _has_spoken: bool = False

    @property
    def may_use_case_files(self) -> bool:
        """Whether traffic that was derived from the job's input may serve until one is recorded."""
        return self.traffic is None and not (self.afresh or self.recalled.held)

    def accepts(self, placement: Placement) -> bool:
        recorded = isinstance(placement.traffic, RecordedTraffic)
        wins = wins_clearly(placement) if recorded else placement.cost < placement.default_cost
        self._declined = None if wins else placement
        return wins

    def start(
        self,
        command: Command,
        placement: Placement | None = None,
        why: str = "",
        notes: Sequence[str] = (),
    ) -> StartedRun:
        """Say what happens to the job, in two lines at most, and have it recorded."""
        run = StartedRun(command)
        obstacle = self._record(run, placed=placement is not None)
        try:
            self._announce(run, placement, why, obstacle, notes)
        except Exception as error:  # a fault of ours must not cost the job
            say(f"{'placed' if placement else 'not placed'}; the summary failed ({error!r}).")
        run.began = time.monotonic()
        return run

    def _announce(
        self,
        run: StartedRun,
        placement: Placement | None,
        why: str,
        obstacle: str,
        notes: Sequence[str],
    ) -> None:
        mapped = placement or self._declined
        if mapped and is_verbose():
            for line in filter(None, summary_lines(mapped)):
                detail(line)
        if placement:
            why, lines = self._placed_lines(placement, notes)
        else:
            why, lines = self._bare_lines(why, obstacle, notes)
        for line in lines[: 1 if self._has_spoken else 2]:
            say(f"{line}.")
        self._has_spoken = True
        if not self.dry_run:
            run.entry = self._history_entry(run.command, placement, why)
            history.save(run.name, run.entry)

    def _record(self, run: StartedRun, placed: bool) -> str:
        """Returns what prevents it, if anything does."""
        if self.job is None or self.dry_run:
            return ""
        try:
            folder, wrap = prepare_recording(run.command)
            used = str(self.recalled.path or "")
            run.pending = Pending(run.name, self.job, str(folder), used, placed, self.afresh)
            run.note = run.pending.write()
            run.command = wrap(run.command)
        except Exception as error:
            if run.pending:
                run.pending.remove()
            run.pending = None
            detail(f"this run is not recorded: {error}")
            return str(error).rstrip(".")
        return ""

    def _placed_lines(self, placement: Placement, notes: Sequence[str]) -> tuple[str, list[str]]:
        source = "the traffic that its input implies" if self.job else "the given traffic"
        if profile := self.recalled.profile:
            part = " of a run that was cut short" * bool(profile.partial)
            source = f"the traffic{part} recorded on {store.format_time(self.recalled.recorded)}"
        effect, remarks = brief_summary(placement)
        first, remarks = f"placed by {source}: {effect}", [*remarks, *_warnings(placement, notes)]
        if self.job and not profile:  # a line has already named that input
            return f"by {source}", _as_line([first, "collectives are not counted yet", *remarks])
        return f"by {source}", [first, *_as_line(remarks)]

    def _bare_lines(self, why: str, obstacle: str, notes: Sequence[str]) -> tuple[str, list[str]]:
        if why:
            return why, [f"not placed: {why}; {_AS_IT_IS}"]
        if declined := self._declined:
            kept = [declined._objection] * bool(declined._objection)
            why = kept[0] if kept else "nothing to gain over the launcher's own order"
            line = f"{'not placed: ' * bool(kept)}{why}; {_AS_IT_IS}"
            return why, [line, *_as_line(_warnings(declined, notes))]
        why = self.recalled.reason
        if obstacle:
            why = "; ".join(filter(None, [why, obstacle]))
            return why, [f"not placed: {why}; {_AS_IT_IS}"]
        if not why:
            return "--record was given" if self.afresh else "first run", [_RECORDING]
        return why, [f"not placed: {why}" + ("" if self.recalled.held else f"; {_RECORDING}")]

    def _history_entry(
        self, command: Command, placement: Placement | None, why: str
    ) -> history.PastRun:
        label = self.job.label if self.job else describe(command)
        key = store.key_of(self.recalled.path) if self.recalled.path else None
        entry = history.PastRun(label[:240], placement is not None, why, key, ranks=self.ranks)
        if (mapped := placement or self._declined) is None:
            return entry
        crossings = wire_crossings(mapped)
        entry = replace(entry, ranks=mapped.traffic.size, crossings=list(map(asdict, crossings)))
        if not counts_headers(mapped.traffic):
            return entry
        hosts = (c.after if placement else c.before for c in crossings if c.level == "node")
        return replace(entry, predicted_bytes=int(sum(hosts)))


def _warnings(placement: Placement, notes: Sequence[str]) -> list[str]:
    warnings = (*placement.machine.warnings, *placement.warnings)
    return [*(f"warning: {warning}" for warning in warnings if not placement._objection), *notes]


def _as_line(remarks: Sequence[str]) -> list[str]:
    return ["; ".join(remark.rstrip(".") for remark in remarks)] if remarks else []


def for_command(traffic: Traffic, command: Command) -> Traffic:
    """The traffic, with all models likely if the command may change the library's algorithms."""
    settings = [f"{name}={value}" for name, value in command.environment.items()]
    options = [word for s in command.sections for option in s.options for word in option.words]
    settings += [f"{word}={after}" for word, after in pairwise([*options, ""])]
    return under_launcher(traffic, command.launcher.name, settings)


def find_evidence(
    command: Command,
    ranks: int | None,
    *,
    name: str | None = None,
    afresh: bool = False,
    weigh: str = "bytes",
    latency: float | None = None,
    dry_run: bool = False,
) -> TrafficSource:
    """Look for a profile that fits the job. Whatever stands in the way is a `NotPlaced`."""
    if LIBRARY_NAME in command.environment.get("LD_PRELOAD", ""):
        raise NotPlaced("`sharedmap profile` is recording this run")
    if ranks == 1:
        raise NotPlaced("the job has a single rank")
    if not all(section.program for section in command.sections):
        raise NotPlaced("a part of the command names no program")
    try:
        job, identity = _identify(command, name)
        if not dry_run:
            file_orphans(job.family)
        recalled = recall(job, ranks, identity)
        silent = not (afresh or recalled.path) and used_no_mpi(job)
    except (SharedMapError, OSError) as error:
        raise NotPlaced(str(error).rstrip(".")) from None
    if silent:
        raise LeftAlone("the command made no MPI calls when it last ran; --record tries again")
    if afresh:
        recalled = CacheLookup(recalled.path)
    profile = recalled.profile
    traffic = for_command(profile.traffic(weigh, latency), command) if profile else None
    return TrafficSource(traffic, dry_run, job, ranks, recalled, afresh)


def _identify(command: Command, name: str | None) -> tuple[JobIdentity, list[object]]:
    """The job, and what entries of version 1 were filed under."""
    if name:
        return JobIdentity(store.family_of(["name", name]), name, None), ["name", name]
    several = len(command.sections) > 1  # then it matters how the ranks are divided
    code: list[object] = []
    identity: list[object] = []
    for section in command.sections:
        counts = [option.value for option in section.having("ranks") if several]
        checksums = fingerprint(section.program, command.directory_of(section))
        code.append([counts, checksums])
        identity.append([counts, [*checksums, "--", *section.program[1:]]])
    arguments = [word for section in command.sections for word in (*section.program[1:], ":")]
    invocation = Invocation.of(arguments[:-1], command.directory_of(command.sections[0]))
    family = store.family_of(code)
    return JobIdentity(family, describe(command), invocation, invocation.named_files()), identity
