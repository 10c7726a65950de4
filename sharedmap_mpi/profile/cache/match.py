"""Which cached profile fits a run, and what a finished run teaches about that.

Any change of an argument or an input makes a run a new job, which is recorded bare. If its traffic
turns out to be that of a known job, the words that changed may change freely from then on.
"""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ...errors import SharedMapError
from ...messages import detail, printable
from ...reasons import Reason, because
from ...traffic.formats.profile import Profile
from ...traffic.recorded import InputFile
from . import store
from .inputs import ARGUMENTS, UNLIKE, Conditions, Content, Difference, Invocation, read_content
from .regressions import Trial, recent, regression
from .store import EntryHeader

_MOST_CONSIDERED = 100  # entries of one program, by their last use
_MOST_COMPARED = 3
_MOST_MISFITS = 2
_FEWEST_TO_TELL = 8  # ranks, below which a halo fills the matrix too
_ALIKE = 0.1  # of the traffic, which may shift between two runs of one job


@dataclass(frozen=True)
class JobIdentity:
    family: str  # stands for the code that runs, or for the user's --name
    label: str
    invocation: Invocation | None  # None under a name, which all runs share whatever they read
    named_files: Sequence[InputFile] = ()


@dataclass(frozen=True)
class CacheLookup:
    path: Path | None = None  # the entry that fits
    profile: Profile | None = None  # None if the job is not to be placed
    reason: Reason | None = None  # why not
    recorded: float = 0.0
    damaged: Path | None = None  # an entry that has to be recorded again

    @property
    def key(self) -> str | None:
        return store.key_of(self.path) if self.path else None

    def note_use(self) -> None:
        """Remove the damaged entry, or save the one that fits from expiring."""
        with contextlib.suppress(OSError, SharedMapError):
            if self.damaged:
                self.damaged.unlink()
            elif self.path and store.load_header(self.path):  # version 1 is dated by its file
                os.utime(self.path)


@dataclass(frozen=True)
class _Candidate:
    path: Path
    header: EntryHeader
    differences: set[Difference]

    @property
    def relevant_changes(self) -> set[Difference]:
        header = self.header
        harmless = {*header.harmless, *((ARGUMENTS, index) for index in header.conditions.paths)}
        return self.differences - (harmless - set(header.decisive))


def look_up(job: JobIdentity, ranks: int | None, identity: Sequence[object]) -> CacheLookup:
    """Find the entry that fits a job. `identity` is what version 1 would file it under."""
    try:
        candidates = _candidates(job, ranks, _on_disk(job.invocation))
        if candidates and not candidates[0].relevant_changes:
            return _from_entry(candidates[0].path, candidates[0].header)
        path = store.find_version_1(identity, ranks)
        if path and (profile := store.load(path)) and ranks in (None, profile.size):
            return _from_version_1(job, path, profile)
    except store.DamagedEntry as error:
        problem = f"the cached profile {store.key_of(error.entry)} is damaged"
        return CacheLookup(reason=because("profile-damaged", problem), damaged=error.entry)
    if not candidates or not job.invocation:
        return CacheLookup(reason=because("first-run"))
    name, _ = max(
        candidates[0].relevant_changes, key=lambda change: (change[0] != ARGUMENTS, change)
    )
    if name == ARGUMENTS:
        return CacheLookup(reason=because("arguments-changed"))
    return CacheLookup(reason=_changed(job.invocation.path_of(name), job.invocation))


def _changed(path: str, invocation: Invocation) -> Reason:
    name = printable(path.removeprefix(invocation.folder + os.sep)) or "its standard input"
    return because("input-changed", f"{name} is not what the recorded run read")


def _from_entry(path: Path, header: EntryHeader) -> CacheLookup:
    if worse := regression(header.trials, header.ranks):
        return CacheLookup(path, reason=because("did-worse", worse))
    if header.misfits >= _MOST_MISFITS:
        return CacheLookup(path, reason=because("unstable-traffic"))
    profile = store.load(path)
    if profile and len(header.trials) < 2 and _may_be_chance(profile):
        reason = "nearly all its ranks send to each other, so a second run must confirm the pattern"
        return CacheLookup(path, reason=because("unconfirmed", reason))
    return CacheLookup(path, profile, recorded=header.recorded)


def _may_be_chance(profile: Profile) -> bool:
    """True if the matrix is full and uneven, as when a program picks partners at random."""
    volumes = np.sort(profile.volumes[profile.sources != profile.targets]).astype(float)
    pairs = profile.size * (profile.size - 1)
    lightest_quarter = volumes[: max(0, len(volumes) - 3 * pairs // 4)]
    if profile.size < _FEWEST_TO_TELL or lightest_quarter.sum() <= 0.03 * volumes.sum():
        return False
    return bool(volumes.sum() > profile.run.as_recorded.volumes[0] / 2)


def _from_version_1(job: JobIdentity, path: Path, profile: Profile) -> CacheLookup:
    """Use an entry of version 1, unless a file in the command is newer than it."""
    status = path.stat()
    for file in job.named_files:
        if job.invocation and file.mtime_ns > status.st_mtime_ns:
            return CacheLookup(path, reason=_changed(file.path, job.invocation))
    return CacheLookup(path, profile, recorded=status.st_mtime)


def _on_disk(invocation: Invocation | None) -> Callable[[str, Content], Content | None]:
    read = cache(read_content)

    def content(name: str, old: Content) -> Content | None:
        assert invocation is not None  # entries under a name have no inputs
        return read(invocation.path_of(name), not old.digest.startswith("@"))

    return content


def _candidates(
    job: JobIdentity, ranks: int | None, content: Callable[[str, Content], Content | None]
) -> list[_Candidate]:
    """The job's entries, the nearest first."""
    found, arguments = [], job.invocation.arguments if job.invocation else []
    for path, _ in store.entries(job.family)[:_MOST_CONSIDERED]:
        header = store.load_header(path)
        if header and ranks in (None, header.ranks):
            found.append(
                _Candidate(path, header, header.conditions.differences(arguments, content))
            )
    return sorted(found, key=lambda c: (len(c.relevant_changes), len(c.differences)))


@dataclass(frozen=True)
class StoreResult:
    path: Path  # the entry that the run belongs to
    news: str = ""  # what the user should know


def remember(
    job: JobIdentity, profile: Profile, used: Path | None, *, placed: bool, force_record: bool
) -> StoreResult:
    """Store a run's profile. `used` is the entry that was taken to fit it."""
    conditions = _conditions(job, profile)
    header = EntryHeader(profile.size, time.time(), conditions, trials=[Trial.of(profile, placed)])
    path, news = store.entry_path(job.family, profile.size, conditions), ""
    for known, old in _comparable(job, conditions, profile.size, used):
        if known.path == used and _says_less(profile, old):
            return StoreResult(known.path)
        shifted, on_new_pairs = profile.run.shift_from(old.run)
        detail(f"{shifted:.0%} of the traffic differs from that of {store.key_of(known.path)}.")
        if shifted <= _ALIKE:
            path, header = known.path, _continued(known, header, force_record)
            if placed and (worse := regression(header.trials, profile.size)):
                news = f"this job will not be placed again: {worse}"
            break
        # A step count may shift the weight from the set-up to the loop, but it makes no new pairs.
        if on_new_pairs > _ALIKE and (known.path == used or len(known.differences) == 1):
            header = replace(header, decisive=sorted({*header.decisive, *known.differences}))
        if known.path == used:
            news = "the traffic was unlike the recorded one, which it replaces" * placed
            if known.differences:
                store.save(known.path, old, _unlearnt(known, header.decisive))
            else:
                misfits = 0 if force_record else known.header.misfits + 1
                path, header = known.path, replace(header, misfits=misfits)
    store.save(path, profile, header)
    if used and not used.name.startswith(job.family):
        used.unlink(missing_ok=True)  # an entry of version 1, which now has a successor
    return StoreResult(path, news)


def _continued(known: _Candidate, new: EntryHeader, force_record: bool) -> EntryHeader:
    old = known.header
    return replace(
        new,
        harmless=sorted({*old.harmless, *known.relevant_changes}),
        decisive=old.decisive,
        trials=new.trials if force_record else recent([*old.trials, *new.trials]),
    )


def _unlearnt(known: _Candidate, decisive: Sequence[Difference]) -> EntryHeader:
    old = known.header
    harmless = sorted(set(old.harmless) - known.differences)
    return replace(old, harmless=harmless, decisive=sorted({*old.decisive, *decisive}))


def _conditions(job: JobIdentity, profile: Profile) -> Conditions:
    if job.invocation is None:
        return Conditions([], {}, [])
    seen = profile.measures
    read, written = (seen.inputs, seen.outputs) if seen else ((), ())
    return Conditions.of(job.invocation, read, job.named_files, written)


def _comparable(
    job: JobIdentity, conditions: Conditions, ranks: int, used: Path | None
) -> Iterator[tuple[_Candidate, Profile]]:
    """The entry that was used, or else the nearest ones whose differences could be learnt."""
    on_disk = _on_disk(job.invocation)
    with contextlib.suppress(store.DamagedEntry):
        found = _candidates(job, ranks, lambda n, old: conditions.inputs.get(n) or on_disk(n, old))
        chosen = [c for c in found if c.path == used]
        for known in chosen or [c for c in found if _learnable(c, conditions)][:_MOST_COMPARED]:
            if old := store.load(known.path):
                yield known, old


def _learnable(known: _Candidate, conditions: Conditions) -> bool:
    old, new = set(known.header.conditions.inputs), set(conditions.inputs)
    chose_other_files = old - new and new - old
    return not chose_other_files and not any(
        change[1] == UNLIKE or change in known.header.decisive for change in known.relevant_changes
    )


def _says_less(new: Profile, old: Profile) -> bool:
    """True if the new run was stopped so early that it may not have got past its set-up."""
    if not (new.partial and new.measures and old.measures):
        return False
    return new.measures.seconds < old.measures.seconds / 2
