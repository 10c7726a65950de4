"""Where a job's traffic comes from: a flag, an earlier run, or the program's input files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from ..errors import NotPlaced, SharedMapError
from ..launchers.launcher import Command
from ..launchers.multi_prog import programs_run
from ..program.inspect import Program
from ..program.openfoam import case_traffic
from ..program.rank_use import may_bind_by_world_rank
from ..reasons import BLOCKED, IGNORED, Reason, because
from .request import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..profile.cache.match import CacheLookup, JobIdentity
    from ..traffic.model import Traffic
    from ..traffic.recorded import Measures


@dataclass(frozen=True)
class TrafficSource:
    traffic: Traffic | None
    why_no_traffic: Reason | None = None
    notes: tuple[str, ...] = ()  # from reading it, for the user
    identity: JobIdentity | None = None  # None if the run is not to be filed in the cache
    lookup: CacheLookup | None = None
    recording_obstacle: Reason | None = None
    measures: Measures | None = None  # that tell what each rank used


def locate_traffic(request: Request, ranks: int | None) -> TrafficSource:
    """Look the job up in the cache, unless its traffic is given. This loads no numpy."""
    if request.traffic.is_given:
        return TrafficSource(None)
    return _unless_refused(lambda: _look_up(request, ranks))


def find_traffic(
    request: Request, ranks: int | None, located: TrafficSource | None = None
) -> TrafficSource:
    """Find the traffic for a job of `ranks` ranks, or of any size if that is None."""
    source = _find(request, ranks, located)
    if source.traffic is None:
        return source

    from ..verdict.needs import measures_in

    source = replace(source, measures=measures_in(source.traffic))
    script = next(filter(may_bind_by_world_rank, programs_run(request.command)), None)
    return _with_devices(request, source, script) if script else source


def _with_devices(request: Request, source: TrafficSource, script: Program) -> TrafficSource:
    """Add what a recording saw the script pick. If there is none, this run is to make it."""
    assert source.traffic
    used, ranks = source.measures and source.measures.usage, source.traffic.size
    # A given profile may be of a run without the script.
    if used and (source.lookup or (used.cpus, used.gpus) != (used.slot_cpus, used.slot_gpus)):
        return source
    cached = _unless_refused(lambda: _from_cache(request, _look_up(request, ranks)))
    if measures := _stored_measures(request, cached):
        return replace(source, measures=measures)
    problem = f"{os.path.basename(script.words[0])} may pick CPUs or GPUs by the world rank"
    if obstacle := cached.recording_obstacle or (not cached.identity and cached.why_no_traffic):
        problem += f", and what it picks cannot be measured: {obstacle.message}"
        reason = because("slots-would-change", problem, "Pick them by the local rank.")
        return TrafficSource(None, reason)
    advice = "Later runs are placed so that each host keeps what its ranks pick."
    return replace(cached, traffic=None, why_no_traffic=because("devices-unknown", problem, advice))


def _stored_measures(request: Request, cached: TrafficSource) -> Measures | None:
    """Those of the entry that fits the run, whatever is said against its traffic."""
    from ..profile.cache.store import load

    if cached.lookup and cached.lookup.path and not request.force_record:
        with contextlib.suppress(SharedMapError):
            profile = load(cached.lookup.path)
            if profile and profile.measures and profile.measures.usage:
                return profile.measures
    return None


def _find(request: Request, ranks: int | None, located: TrafficSource | None) -> TrafficSource:
    command = request.command
    if request.traffic.is_given:
        notes: list[str] = []
        with request.fatal_if_typed("traffic"):
            traffic = request.traffic.load(ranks, lambda note: notes.append(f"note: {note}"))
        return TrafficSource(_for_command(traffic, command), notes=tuple(notes))
    source = _unless_refused(lambda: _from_cache(request, located or _look_up(request, ranks)))
    if _may_use_case_files(request, source) and (found := case_traffic(command.programs[0], ranks)):
        return replace(source, traffic=found[0], why_no_traffic=None, notes=found[1:])
    return source


def _unless_refused(find: Callable[[], TrafficSource]) -> TrafficSource:
    try:
        return find()
    except NotPlaced as refusal:
        return TrafficSource(None, refusal.reason)
    except (SharedMapError, OSError) as error:
        return TrafficSource(None, because("cache-unusable", error))


def _may_use_case_files(request: Request, source: TrafficSource) -> bool:
    """True if traffic derived from the job's input may serve until a run is recorded."""
    reason = source.why_no_traffic
    if (
        reason is None
        or request.force_record
        or request.is_watched
        or len(request.command.programs) > 1
    ):
        return False
    held_back = source.lookup and source.lookup.reason and source.lookup.reason.kind == BLOCKED
    return reason.kind != IGNORED and reason.code != "speed-check" and not held_back


def _look_up(request: Request, ranks: int | None) -> TrafficSource:
    from ..profile.cache.match import look_up
    from ..profile.cache.no_mpi import used_no_mpi
    from ..profile.cache.regressions import too_short
    from ..profile.recorder.library import LIBRARY_NAME

    if LIBRARY_NAME in request.command.environment.get("LD_PRELOAD", ""):
        raise NotPlaced("cannot-record", "`sharedmap profile` is recording this run")
    if ranks == 1:
        raise NotPlaced("single-rank")
    identity = identify_job(request)
    lookup = look_up(identity, ranks, exact=request.exact)
    if request.force_record:
        lookup = replace(lookup, reason=because("record-asked"))
    elif request.is_tuning:
        if lookup.reason and lookup.reason.code in ("did-worse", "speed-check"):
            lookup = replace(lookup, reason=None)
    elif not lookup.path and used_no_mpi(identity):
        raise NotPlaced("no-mpi")
    elif lookup.header and not (lookup.is_shared or request.is_watched):
        short = too_short(lookup.header.trials, request.min_run_time)
        lookup = replace(lookup, reason=short or lookup.reason)
    return TrafficSource(None, identity=identity, lookup=lookup)


def _from_cache(request: Request, located: TrafficSource) -> TrafficSource:
    from ..profile.cache.store import DamagedEntry

    command, options = request.command, request.traffic
    identity, lookup = located.identity, located.lookup
    if lookup is None:
        return located

    from .record.start import recording_obstacle

    try:
        profile = None if request.is_watched else lookup.profile
    except DamagedEntry as error:
        profile, lookup = None, lookup.as_damaged(error.entry)
    obstacle, traffic, reason = recording_obstacle(command), None, lookup.reason
    if profile:
        traffic = _for_command(profile.traffic(options.weigh, options.latency), command)
        _note_if_placed(traffic, lookup)
    elif reason and reason.kind not in (BLOCKED, IGNORED):
        reason = obstacle or reason
    return TrafficSource(traffic, reason, (), identity, lookup, obstacle)


def _note_if_placed(traffic: Traffic, lookup: CacheLookup) -> None:
    """A placed run waits less than a bare one would, which an estimate of the gain must know."""
    from ..traffic.collectives.traffic import RecordedTraffic

    trials = [t for t in lookup.header.trials if t.is_in_profile] if lookup.header else []
    if trials and isinstance(traffic, RecordedTraffic):
        traffic.was_placed = trials[-1].placed
        shares = [t.mpi_share for t in trials if not t.placed and t.mpi_share is not None]
        traffic.bare_mpi_share = max(shares, default=None)


def _for_command(traffic: Traffic, command: Command) -> Traffic:
    """The traffic, with all models likely if the command may change the library's algorithms."""
    from ..traffic.collectives.traffic import under_launcher

    settings = [f"{name}={value}" for name, value in command.environment.items()]
    options = [word for s in command.sections for option in s.options for word in option.words]
    settings += [f"{word}={after}" for word, after in pairwise([*options, ""])]
    return under_launcher(traffic, command.launcher.name, settings)


def identify_job(request: Request) -> JobIdentity:
    """Return the job's identity in the cache. Changing its hashes would orphan users' entries."""
    from ..profile.cache.inputs import Invocation
    from ..profile.cache.kinds import digest
    from ..profile.cache.match import JobIdentity

    command, name, shared = request.command, request.name, request.shared_profiles
    if name:
        named = digest(key := ["name", name])
        return JobIdentity(
            named, name, None, version_1_key=key, version_2_key=named, shared_folders=shared
        )
    several = len(command.sections) > 1  # then it matters how the ranks are divided
    counts = [[o.value for o in s.having("ranks") if several] for s in command.sections]
    parts = list(zip(counts, command.programs, command.sections, strict=True))
    identities = [program.identity for program in command.programs]
    invocation = Invocation.of(
        [word for section in command.sections for word in (*section.program[1:], ":")][:-1],
        command.programs[0].context.directory,
        build=digest([program.build for program in command.programs]),
        code=[path for identity in identities for path in identity.code],
        scripts=[path for identity in identities for path in identity.scripts],
        variables={name: value for i in identities for name, value in i.variables.items()},
    )
    return JobIdentity(
        digest([counts, [identity.names for identity in identities]]),
        command.label,
        invocation,
        invocation.named_files(),
        sketches=[sketch for identity in identities for sketch in identity.sketches],
        is_wrapped=command.starts_in_container or any(i.is_wrapped for i in identities),
        main_scripts=[path for identity in identities for path in identity.main_scripts],
        version_1_key=[[count, [*p.checksums, "--", *s.program[1:]]] for count, p, s in parts],
        version_2_key=digest([[count, program.checksums] for count, program, _ in parts]),
        shared_folders=shared,
    )
