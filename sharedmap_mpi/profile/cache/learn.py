"""Storing a finished run, and what it teaches its family about the kinds of change.

A kind is harmless once a run with such a change has kept the shape, and harmful for good once one
has not.
"""

from __future__ import annotations

import os
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...messages import detail
from ...traffic.formats.profile import Profile
from ..folders import PROFILES, cache_folder
from . import families, store
from .comparison import Comparison, unequal
from .families import Family
from .inputs import Conditions, FileState, whole_file
from .kinds import digest
from .match import (
    CacheLookup,
    Candidate,
    JobIdentity,
    Search,
    is_unconfirmed,
    run_mark,
    runs_to_settle,
)
from .regressions import Trial, recent, regression, whole_runs
from .shapes import ALIKE, Difference, difference, may_be_chance, says_less
from .store import EntryHeader

_MOST_COMPARED = 3
_MOST_SEEN = 1000  # runs of one entry that are recognised exactly


@dataclass(frozen=True)
class StoreResult:
    path: Path  # the entry that the run belongs to
    family: str
    news: str = ""  # what the user should know


def remember(
    job: JobIdentity, profile: Profile, used: Path | None, *, placed: bool, force_record: bool
) -> StoreResult:
    """Store a run's profile. `used` is the entry that was taken to fit it.

    The run is compared with what is stored now, which includes jobs that started after it.
    """
    conditions = _conditions(job, profile)
    header = EntryHeader(
        *(profile.size, time.time(), conditions),
        shape=digest([time.time_ns(), conditions.fingerprint]),
        seen=run_mark(conditions),
        may_be_chance=may_be_chance(profile),
        partial=bool(profile.partial),
        trials=[replace(Trial.of(profile, placed), inputs=run_mark(conditions))],
    )
    root = cache_folder(PROFILES).parent
    with families.locked(job.program):
        namesakes = families.load(root, job.program)
        family = _family_of(job, profile, namesakes)
        search = Search(job, profile.size, Comparison(job.invocation, conditions))
        filing = _Filing(root, family, search, profile, header, placed, force_record)
        for other in families.matching(namesakes, job.sketches):
            if other is not family and used and used.name.startswith(other.id):
                filing.note_other_solver(other, used)
        path = filing.store(used)
        family.sketches = job.sketches
        families.save(job.program, [family, *(f for f in namesakes if f is not family)])
    return StoreResult(path, family.id, filing.news)


def add_trials(job: JobIdentity, lookup: CacheLookup, trials: Sequence[Trial]) -> bool:
    """Add runs to the user's entry that fits. Those of `tune` replace its earlier ones."""
    if lookup.path is None or lookup.is_shared:
        return False
    with families.locked(job.program):
        header, profile = store.load_header(lookup.path), _load(lookup.path)
        if header is None or profile is None:
            return False
        known = whole_runs(header.trials) if trials[0].tuned else header.trials
        store.save(lookup.path, profile, replace(header, trials=recent([*known, *trials])))
    return True


def _conditions(job: JobIdentity, profile: Profile) -> Conditions:
    if job.invocation is None:
        return Conditions()
    seen = profile.measures
    read = [FileState(file.path, file.size, file.mtime_ns) for file in seen.inputs] if seen else []
    return Conditions.of(job.invocation, read, job.named_files, seen.outputs if seen else ())


def _family_of(job: JobIdentity, profile: Profile, namesakes: Sequence[Family]) -> Family:
    """The run's family, which may be a new one."""
    executables = _solvers(job, profile)
    for family in families.matching(namesakes, job.sketches):
        if executables in ("", family.executables) or not family.executables:
            family.executables = family.executables or executables
            return family
    return Family(families.unused_id(job.program, job.build, namesakes), executables=executables)


def _solvers(job: JobIdentity, profile: Profile) -> str:
    """A hash of the names of what the ranks ran behind a script. Empty if there is no script."""
    seen = profile.measures
    if not (job.is_wrapped and seen and seen.usage):
        return ""
    # A link or a module may lead to the next release, as from python3.11 to python3.12.
    names = {re.sub(r"\d+\.[\d.]+", "", os.path.basename(path)) for path in seen.usage.executables}
    read = {os.path.realpath(file.path) for file in seen.inputs}
    names.update(map(os.path.basename, read & set(map(os.path.realpath, job.main_scripts))))
    return digest(sorted(names))


@dataclass
class _Filing:
    """One run on its way into its family."""

    root: Path
    family: Family
    search: Search
    profile: Profile
    header: EntryHeader
    placed: bool
    force_record: bool
    news: str = ""

    def store(self, used: Path | None) -> Path:
        """Compare the run with the nearest ones, learn from that, and save it."""
        near = sorted(self.search.nearest([self.family]), key=lambda known: known.path != used)
        apart_by: set[str] = set()
        for known in near[:_MOST_COMPARED]:
            if (old := _load(known.path)) is None:
                continue
            if known.family is not self.family:
                self.family.learn_from(known.family)
            if says_less(self.profile, old) and not known.obstacles:
                return known.path
            gap = difference(self.profile, old)
            detail(f"its {gap.subject} is {gap.amount:.0%} apart from {store.key_of(known.path)}.")
            if gap.amount <= ALIKE:
                return self._store_alike(known, old, gap, apart_by)
            if known.path == used:
                self._note_wrong_guess()
            is_unsure = says_less(old, self.profile) or says_less(self.profile, old)
            if not known.obstacles and (not known.changes or is_unsure or _varies(known.header)):
                return self._replace(known, gap, is_expected=is_unsure)
            apart_by |= known.obstacles
            if not is_unsure and not _varies(known.header):
                apart_by |= self._blame(known, gap, was_used=known.path == used)
        return self._save(None, self.header, apart_by)

    def note_other_solver(self, other: Family, used: Path) -> None:
        """Stop `other` from claiming runs like this one, in which its script ran another solver."""
        for known in self.search.in_family(self.root, other):
            if known.path == used:
                other.note_harmful(_suspects(known))
        self.news = "its script started another program than in the recorded run" * self.placed
        self._note_wrong_guess()

    def _note_wrong_guess(self) -> None:
        """Drop the figures of a run placed by another shape: they do not show what placing does."""
        if self.placed:
            self.header = replace(self.header, trials=[])

    def _store_alike(
        self, known: Candidate, old: Profile, gap: Difference, apart_by: set[str]
    ) -> Path:
        before, header = known.header, self.header
        # The files that only this run read could not be compared before it. The next run's can.
        new_files = header.conditions.inputs.keys() - before.conditions.inputs.keys()
        unseen = set(map(whole_file, new_files)) & header.conditions.values.keys()
        kept = (known.changes | unseen if known.changes else set()) - before.conditions.places
        self.family.note_harmless(kept, header.ranks)
        header = replace(header, like_runs=before.like_runs + 1)
        lasting = set(filter(self.family.is_harmful, known.obstacles))
        if lasting and (
            before.seen or before.trials
        ):  # else it is of version 1, and knows no inputs
            return self._save(None, header, apart_by | lasting)
        marks = dict.fromkeys([header.seen, *before.seen.split()])
        header = replace(header, seen=" ".join(list(marks)[:_MOST_SEEN]))
        if self.force_record:
            return self._save(known, header)
        if not known.is_shared:  # another user's clock says nothing about this one's runs
            header = replace(header, trials=recent([*before.trials, *header.trials]))
        header = replace(header, misfits=before.misfits)
        if before.drift + gap.amount <= ALIKE and _models(old) == _models(self.profile):
            header = replace(header, shape=before.shape, drift=before.drift + gap.amount)
        if self.placed and (worse := regression(header.trials, header.ranks)):
            self.news = f"this job will not be placed again: {worse}"
        return self._save(known, header)

    def _replace(self, known: Candidate, gap: Difference, *, is_expected: bool) -> Path:
        """Store a shape that has changed with no visible cause."""
        is_excused = is_expected or is_unconfirmed(known.header) or known.is_shared
        misfits = 0 if self.force_record else known.header.misfits + (not is_excused)
        header = replace(self.header, misfits=misfits)
        if self.placed:
            self.news = f"its {gap.subject} was unlike the recorded run's"
        if self.placed and (left := runs_to_settle(header)):
            self.news += (
                f", with no visible cause, so placing it may have done harm. It is placed again "
                f"after {left} more similar runs"
            )
        return self._save(known, header)

    def _blame(self, known: Candidate, gap: Difference, *, was_used: bool) -> set[str]:
        """Mark the changes that are known to have changed the shape, and return them."""
        if known.obstacles and not was_used:
            is_clear = len(known.obstacles) == 1 and not gap.only_in_weights
            blamed = known.obstacles if is_clear else set()
        else:
            blamed = _suspects(known)
        self.family.note_harmful(blamed)
        if was_used and self.placed:
            self.news = (
                f"its {gap.subject} was unlike the recorded run's, so placing it may have done "
                f"harm. A change to {self.search.named(blamed)} now makes a run start bare"
            )
        return blamed

    def _save(
        self, former: Candidate | None, header: EntryHeader, apart_by: set[str] | None = None
    ) -> Path:
        """Write the entry, in the place of `former` if there is one."""
        is_own = former is not None and former.family is self.family
        path = former.path if former and is_own else self._new_path(header, apart_by or set())
        store.save(path, self.profile, header)
        if former and not is_own and not former.is_shared:
            former.path.unlink(missing_ok=True)  # of an older version, and now in its family
        self.family.note_run(store.key_of(path), header.ranks)
        return path

    def _new_path(self, header: EntryHeader, apart_by: set[str]) -> Path:
        family, ranks, conditions = self.family, header.ranks, header.conditions
        key = store.new_key(family.id, ranks, conditions, family.key_kinds(apart_by, ranks))
        path = store.entry_path(self.root, key)
        if path in self.search.damaged or not (holder := store.load_header(path)):
            return path
        # Another shape has the same values for these kinds, so more must tell the two apart.
        more = apart_by | unequal(holder.conditions.values, conditions.values) - conditions.places
        key = store.new_key(family.id, ranks, conditions, family.key_kinds(more, ranks))
        return store.entry_path(self.root, key)


def _suspects(known: Candidate) -> set[str]:
    """The changes that a wrong guess rested on. A new place is blamed only if nothing else is."""
    return known.changes - known.header.conditions.places or known.changes


def _varies(header: EntryHeader) -> bool:
    return bool(runs_to_settle(header)) or is_unconfirmed(header)


def _models(profile: Profile) -> tuple[object, ...]:
    """What decides the routes of a profile's collectives, and how far it is trusted."""
    return profile.library, profile.tuning, bool(profile.partial), profile.measures is None


def _load(path: Path) -> Profile | None:
    try:
        return store.load(path)
    except store.DamagedEntry:
        return None
