"""Which cached profile fits a run. Nothing stored is changed here, and no numpy is loaded.

A run gets the shape of its family's nearest run if all that differs is of harmless kinds.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ...errors import SharedMapError
from ...messages import detail, joined
from ...reasons import Reason, because
from ..folders import PROFILES, cache_folder
from . import families, older, store
from .comparison import Comparison
from .families import Family, Sketch
from .inputs import Conditions, FileState, Invocation, whole_file
from .kinds import BUILD, digest, is_never_guessed
from .regressions import needs_bare_run, regression
from .store import EntryHeader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ...traffic.formats.profile import Profile

_LIKE_RUNS_TO_SETTLE, _MOST_TO_SETTLE = 3, 24  # it doubles with each change of unknown cause
_MOST_NAMED = 2  # changes in one message
_NEXT_IS_PLACED = "The next run like this one will be placed."


@dataclass(frozen=True)
class JobIdentity:
    program: str  # stands for what a rebuild leaves alone, or for the user's --name
    label: str
    invocation: Invocation | None  # None under a name, which all runs share whatever they read
    named_files: Sequence[FileState] = ()
    sketches: Sequence[Sketch] = ()  # which tell programs of one name apart
    is_wrapped: bool = False  # a script or a container starts the program
    main_scripts: Sequence[str] = ()  # that an interpreter may be started with
    version_1_key: Sequence[object] = ()
    version_2_key: str = ""
    shared_folders: Sequence[str] = ()

    @property
    def build(self) -> str:
        return self.invocation.build if self.invocation else ""


@dataclass(frozen=True)
class CacheLookup:
    path: Path | None = None  # the entry that fits
    header: EntryHeader | None = None
    reason: Reason | None = None  # why the job is not to be placed
    family: str | None = None
    damaged: Path | None = None  # an entry that has to be recorded again
    is_shared: bool = False  # the entry is in a group's folder
    has_changes: bool = False  # which are taken to be harmless, in more than the run's place

    @property
    def fits(self) -> bool:
        """True if the job is to be placed by the entry's profile."""
        return self.path is not None and self.reason is None

    @property
    def key(self) -> str | None:
        return store.key_of(self.path) if self.path else None

    @property
    def shape(self) -> str | None:
        """A hash that changes when a placement made for the entry no longer serves."""
        return self.header.shape if self.header else None

    @property
    def recorded(self) -> float:
        return self.header.recorded if self.header else 0.0

    @cached_property
    def profile(self) -> Profile | None:
        """The profile to place by, which is read on first use. Raises `store.DamagedEntry`."""
        if not (self.fits and self.path):
            return None
        if (profile := store.load(self.path)) is None:
            raise store.DamagedEntry(self.path)
        return profile

    def as_damaged(self, entry: Path) -> CacheLookup:
        reason = because("profile-damaged", f"the cached profile {store.key_of(entry)} is damaged")
        return CacheLookup(reason=reason, family=self.family, damaged=entry)

    def note_use(self) -> None:
        """Remove the damaged entry, or save the one that fits from expiring."""
        with contextlib.suppress(OSError, SharedMapError):
            if self.damaged:
                self.damaged.unlink()
            elif self.path and not self.is_shared and store.header_fields(self.path):
                os.utime(self.path)  # but version 1 is dated by its file


@dataclass(frozen=True)
class Candidate:
    """An entry, and how a run differs from the entry's last one."""

    path: Path
    header: EntryHeader
    family: Family  # whose lessons apply
    changes: set[str]
    obstacles: set[str]  # the changes that are not known to be harmless
    is_shared: bool = False

    @property
    def distance(self) -> tuple[int, int, int, float]:
        harmful = sum(map(self.family.is_harmful, self.obstacles))
        return harmful, len(self.obstacles), len(self.changes), -self.header.recorded


@dataclass
class Search:
    """Finds the entries near one run."""

    job: JobIdentity
    ranks: int | None
    compare: Comparison
    exact: bool = False
    damaged: list[Path] = field(default_factory=list)

    def nearest(self, own: Sequence[Family]) -> list[Candidate]:
        """The candidates, the nearest first. Other places are tried only while none fits."""
        root = cache_folder(PROFILES).parent
        found = [candidate for family in own for candidate in self.in_family(root, family)]
        for more in (self._older, self._shared):
            if all(candidate.obstacles for candidate in found):
                found += more(own)
        return sorted(found, key=lambda candidate: candidate.distance)

    def in_family(self, root: Path, family: Family) -> Iterator[Candidate]:
        """The family's latest shapes, and those that match the run in the kinds of their keys."""
        recent = dict(family.recent_runs(self.ranks))
        wanted = list(recent)
        for key in wanted:  # which grows
            path, header = store.entry_path(root, key), None
            with self._noting_damage():
                header = store.load_header(path)
            if not header or self.ranks not in (None, header.ranks):
                continue
            now, changes = self.compare(header.conditions)
            yield self._judged(path, header, family, now, changes)
            for kinds in family.keyed_by if key in recent else ():
                if (other := store.new_key(family.id, header.ranks, now, kinds)) not in wanted:
                    wanted.append(other)

    def named(self, kinds: Iterable[str]) -> str:
        """The first few of some changes, for a message."""
        subjects = sorted({self.compare.subject(kind) for kind in kinds})
        if (more := len(subjects) - _MOST_NAMED) > 1:
            subjects[_MOST_NAMED:] = [f"{more:,} more"]
        return joined(subjects)

    def _older(self, own: Sequence[Family]) -> list[Candidate]:
        job = self.job
        entries: list[tuple[Path, EntryHeader, Family]] = []
        for path, _ in store.entries(job.version_2_key) if job.version_2_key else ():
            with self._noting_damage():
                entries += older.version_2(path, self.ranks, job.invocation)
        with self._noting_damage():
            if job.version_1_key:
                named = job.named_files
                entries += older.version_1(job.version_1_key, self.ranks, job.invocation, named)
        return [
            self._judged(path, header, _with_lessons(family, own), *self.compare(header.conditions))
            for path, header, family in entries
        ]

    def _shared(self, own: Sequence[Family]) -> list[Candidate]:
        """The nearest entry of each group's folder, if it is whole."""
        found = []
        for root in map(Path, self.job.shared_folders):
            try:
                theirs = families.matching(families.load(root, self.job.program), self.job.sketches)
                search = replace(self, damaged=[])
                near = [c for f in theirs for c in search.in_family(root, _with_lessons(f, own))]
                near.sort(key=lambda candidate: candidate.distance)
                whole = next(filter(_is_whole, near), None)
                found += [replace(whole, is_shared=True)] if whole else []
            except Exception as error:  # another's files must not cost the job its own cache
                detail(f"passed over the shared profiles in {root}: {error}")
        return found

    def _judged(
        self, path: Path, header: EntryHeader, family: Family, now: Conditions, changes: set[str]
    ) -> Candidate:
        places = header.conditions.places
        if all(content.digest for content in now.inputs.values()):
            if now.fingerprint in header.seen:  # an earlier run of the entry had all the rest
                changes = changes & {BUILD, *places}
            if run_mark(now) in header.seen:
                changes = changes - {BUILD}
        must_match = {BUILD, *map(whole_file, now.inputs)} if self.exact else set()
        obstacles = {
            kind
            for kind in changes
            if (kind not in places or kind in family.harmful)
            and (kind in must_match or not family.is_harmless(kind, header.ranks))
        }
        return Candidate(path, header, family, changes, obstacles)

    @contextlib.contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except store.DamagedEntry as error:
            self.damaged.append(error.entry)


def run_mark(conditions: Conditions) -> str:
    """What `EntryHeader.seen` holds of one run."""
    return f"{conditions.fingerprint}.{digest(conditions.options.get(BUILD), 8)}"


def _with_lessons(family: Family, own: Iterable[Family]) -> Family:
    for other in own:
        family.learn_from(other)
    return family


def _is_whole(candidate: Candidate) -> bool:
    try:
        profile = store.load(candidate.path)
    except SharedMapError as error:
        detail(f"passed over a shared profile: {error}")
        return False
    return profile is not None and profile.size == candidate.header.ranks


def look_up(job: JobIdentity, ranks: int | None, *, exact: bool = False) -> CacheLookup:
    """Find the entry that fits a job. With `exact`, the build and binary inputs must match."""
    namesakes = families.load(cache_folder(PROFILES).parent, job.program)
    own = families.matching(namesakes, job.sketches)
    search = Search(job, ranks, Comparison(job.invocation), exact)
    found = search.nearest(own)
    nearest = found[0] if found else None
    if nearest and any(nearest.family is family for family in own):
        lookup = CacheLookup(family=nearest.family.id)
    else:
        new = families.unused_id(job.program, job.build, namesakes)
        lookup = CacheLookup(family=own[0].id if own else new)
    if nearest and not nearest.obstacles:
        if nearest.changes:
            detail(f"changed, and taken to be harmless: {search.named(nearest.changes)}.")
        reason = _other_solver(found) or held_back(nearest.header)
        fit = replace(lookup, path=nearest.path, header=nearest.header, reason=reason)
        has_changes = bool(nearest.changes - nearest.header.conditions.places)
        return replace(fit, is_shared=nearest.is_shared, has_changes=has_changes)
    if search.damaged:
        return lookup.as_damaged(search.damaged[0])
    return replace(lookup, reason=_changed(nearest, search) if nearest else _unknown(own, ranks))


def runs_to_settle(header: EntryHeader) -> int:
    """How many more similar runs an entry needs after an unexplained change of its shape."""
    needed = min(_LIKE_RUNS_TO_SETTLE << min(header.misfits, 9) >> 1, _MOST_TO_SETTLE)
    return max(needed - header.like_runs, 0) if header.misfits else 0


def is_unconfirmed(header: EntryHeader) -> bool:
    return header.may_be_chance and header.like_runs < 2


def held_back(header: EntryHeader) -> Reason | None:
    """Why an entry that fits is not to be placed by."""
    if worse := regression(header.trials, header.ranks):
        return because("did-worse", worse)
    if left := runs_to_settle(header):
        advice = f"It is placed again after {left} more similar run{'s' * (left > 1)}."
        return because("unstable-traffic", advice=advice)
    if is_unconfirmed(header):
        reason = "nearly all its ranks send to each other, so a second run must confirm the pattern"
        return because("unconfirmed", reason, "If it does, the next run will be placed.")
    if needs_bare_run(header.trials):
        advice = "This bare run shows whether the network or the placement is the cause."
        return because("speed-check", advice=advice)
    return None


def _other_solver(found: Sequence[Candidate]) -> Reason | None:
    """Object if runs of another solver behind the same script are just as near."""
    nearest = found[0]
    solvers = {c.family.executables for c in found if c.distance[:3] == nearest.distance[:3]}
    if len(solvers - {""}) < 2:
        return None
    problem = "this command has started different programs, and which one is next cannot be seen"
    return because("unstable-traffic", problem, "Give each its own --name.")


def _changed(nearest: Candidate, search: Search) -> Reason:
    obstacles = nearest.obstacles
    harmful = set(filter(nearest.family.is_harmful, obstacles))
    named = harmful or obstacles
    problem = f"{search.named(named)} changed since the nearest recorded run"
    if any(nearest.family.is_harmless(kind, nearest.header.ranks) for kind in named):
        problem, advice = f"{problem}, and --exact is set", _NEXT_IS_PLACED
    elif harmful:
        has_harmed = not all(map(is_never_guessed, harmful))
        cause = "may alter the traffic"
        cause = "has altered its traffic or memory before" if has_harmed else cause
        problem, advice = f"{problem}, which {cause}", _NEXT_IS_PLACED
    elif search.exact:
        advice = _NEXT_IS_PLACED
    else:
        advice = f"{_NEXT_IS_PLACED} If the traffic is the same, such a change no longer matters."
    if any(map(search.compare.is_in_input, named)):
        return because("input-changed", problem, advice)
    if named == {BUILD}:
        return because("program-changed", problem, advice)
    return because("arguments-changed", problem, advice)


def _unknown(own: Sequence[Family], ranks: int | None) -> Reason:
    sizes = [size for family in own for _, size in family.recent]
    if not (ranks and sizes) or ranks in sizes:
        return because("first-run")
    problem = f"the program has run on {sizes[0]:,} ranks, but not yet on {ranks:,}"
    advice = (
        f"{_NEXT_IS_PLACED} To place the first run of a size, precede it with `sharedmap tune`."
    )
    return because("new-size", problem, advice)
