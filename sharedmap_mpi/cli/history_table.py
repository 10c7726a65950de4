"""The text of `sharedmap history`: a table of each job's runs, and what they say about placing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from statistics import median

from ..messages import counted, printable
from ..profile.history import PastRun
from ..profile.speedup import is_same_work
from ..profile.verdicts import are_alike, by_job, judge
from ..report.summary import format_volume

_ROW = "{:16}  {:>6}  {:>9}  {:>9}  {:>9}  {:>6}  {:>6}  {}"
_HEADING = "STARTED", "PLACED", "PREDICTED", "MEASURED", "WALL TIME", "IN MPI", "SPEED", "WHY"
_LEGEND = (
    "Bytes are those between hosts, with headers. WALL TIME includes sharedmap's own delay.",
    "SPEED is the rate of MPI calls, divided by that of similar bare runs. A dash means unknown.",
)


def history_lines(runs: Sequence[PastRun]) -> Iterator[str]:
    """The runs of one family stand together, and the family that ran last comes last."""
    families: dict[str, list[PastRun]] = {}
    for run in runs:
        family = run.family or (run.key or "")[:10] or run.program
        families[family] = [*families.pop(family, []), run]
    for members in families.values():
        yield from _table(members)
        jobs = by_job(members)
        for job in jobs:
            sentences = [*_bytes_saved(job), *_time_saved(job)]
            if sentences and len(jobs) > 1:
                yield f"  For {_command(job[-1])}:"
            yield from (f"  {'  ' * (len(jobs) > 1)}{sentence}" for sentence in sentences)
        yield ""
    yield from _LEGEND


def _table(family: Sequence[PastRun]) -> Iterator[str]:
    name = family[-1].family or family[-1].key
    bare = {job[-1].key: _bare_runs(job) for job in by_job(family)}
    for index, (command, alike) in enumerate(groupby(family, _command)):
        title = f"{name}, {command}" if name else command
        yield from [f"  then {command}"] if index else [title, f"  {_ROW.format(*_HEADING)}"]
        yield from (f"  {_ROW.format(*_row(run, bare.get(run.key, ())))}" for run in alike)


def _command(run: PastRun) -> str:
    return (f"{run.ranks:,} ranks, " if run.ranks else "") + printable(run.program)


def _bare_runs(job: Sequence[PastRun]) -> list[PastRun]:
    return [run for run in job if not run.placed and not run.trials and run.mpi_calls]


def _row(run: PastRun, bare: Sequence[PastRun]) -> tuple[str, ...]:
    volumes = run.predicted_bytes, run.measured_bytes
    rates = [other.call_rate for other in bare if other.call_rate and are_alike(run, other)]
    notes = [printable(run.why)]
    if run.placed and bare and run.mpi_calls:
        notes += _other_work(run, bare)
    if run.status:
        notes.append(f"exit status {run.status}")
    return (
        run.started[:16].replace("T", " "),
        "both" if run.trials else "yes" if run.placed else "no",
        *("-" if volume is None else format_volume(volume, "bytes") for volume in volumes),
        "-" if run.seconds is None else f"{run.seconds:,.1f} s",
        "-" if run.mpi_share is None else f"{run.mpi_share:.0%}",
        f"{run.call_rate / median(rates):.2f}" if run.call_rate and rates else "-",
        "; ".join(notes),
    )


def _other_work(run: PastRun, bare: Sequence[PastRun]) -> list[str]:
    """A note if no bare run did the same work, since bytes and times then do not compare."""
    if not any(is_same_work(run.bytes_per_call, other.bytes_per_call) for other in bare):
        ratio = (run.bytes_per_call or 0) / (bare[-1].bytes_per_call or 1)
        return [f"the work differed: {ratio:.2g} times the bare run's bytes in each call"]
    if not any(is_same_work(run.mpi_bytes, other.mpi_bytes) for other in bare):
        ratio = (run.mpi_calls or 0) / (bare[-1].mpi_calls or 1)
        return [f"the work differed: {ratio:.2g} times the bare run's calls"]
    return []


def _bytes_saved(job: Sequence[PastRun]) -> Iterator[str]:
    """Compare the shares of the program's bytes that crossed the network, whatever the work."""
    placed = [run for run in job if run.placed and run.mpi_calls]
    before, after = (
        [
            run.measured_bytes / run.mpi_bytes
            for run in runs
            if run.measured_bytes and run.mpi_bytes and run.hosts == placed[-1].hosts
        ]
        for runs in (_bare_runs(job) if placed else (), placed)
    )
    if before and after:
        change = median(after) / median(before) - 1
        amount = f"{abs(change):.0%} {'more' if change > 0 else 'fewer'}"
        amount = amount if abs(change) >= 0.015 else "as many"
        yield f"For the same work, placed runs sent {amount} bytes between hosts."


def _time_saved(job: Sequence[PastRun]) -> Iterator[str]:
    if (verdict := judge(job)) is None:
        return
    if speedup := verdict.speedup:
        noun = "trial" if verdict.by_tune else "run"
        runs = f"{speedup.bare_runs} bare and {counted(speedup.placed_runs, f'placed {noun}')}"
        yield f"{speedup} This rests on {runs}{' of `sharedmap tune`' * verdict.by_tune}."
    elif not verdict.is_too_short:
        yield (
            "No verdict on time: the network's load changes, so bare and placed runs must take "
            "turns. `sharedmap tune` does that."
        )
    if verdict.is_too_short:
        bound = "" if verdict.is_faster else "at most "
        yield (
            f"sharedmap's delay of {verdict.delay:.1f} s outweighs this short job's gain of {bound}"
            f"{max(verdict.gain or 0, 0):.1f} s. The setting min_run_time leaves such jobs alone."
        )
    elif verdict.saved is not None and verdict.saved > 0:
        yield (
            f"With start-up and sharedmap's delay of {verdict.delay:.1f} s, a run like the last "
            f"placed one takes {verdict.saved:.0%} less time."
        )
