"""What the ranks recorded besides their traffic: times, hosts, files and the MPI library."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...traffic.recorded import InputFile, Measures, RankUsage
from .record_file import Record

# Forks of MPICH may quote its version too, so their own names are tried first.
_LIBRARIES = {
    "Open MPI": r"Open MPI v?(\d[\w.]*)",
    "Intel MPI": r"Intel\(R\) MPI Library (\d[\w.]*)",
    "Cray MPICH": r"CRAY MPICH version (\d[\w.]*)",
    "MVAPICH2": r"MVAPICH2\S* Version\s*:\s*(\d[\w.]*)",
    "MVAPICH": r"MVAPICH\S* Version\s*:\s*(\d[\w.]*)",
    "MPICH": r"^MPICH Version\s*:\s*(\d[\w.]*)",
}
_TUNING = re.compile(
    r"OMPI_MCA_coll|I_MPI_(ADJUST|TUNING)|(MPIR_CVAR|MPIR_PARAM|MPICH|MV2|MVP)_\w*"
    r"(ALGO|COLL|BCAST|REDUCE|GATHER|SCATTER|ALLTOALL)"
)


def library_of(record: Record) -> str:
    text = "".join(record.notes("library"))
    for name, pattern in _LIBRARIES.items():
        if found := re.search(pattern, text):
            return f"{name} {found[1]}"
    return " ".join(text.partition("\n")[0].split())


def tuning_of(record: Record) -> tuple[str, ...]:
    return tuple(
        sorted({*filter(_TUNING.match, record.notes("setting")), *record.notes("plug-in")})
    )


def measure(records: Sequence[Record]) -> Measures:
    """Summarise `records`, which must be sorted by rank and then by start time."""
    size = records[0].size
    ranks = [record.rank for record in records]
    elapsed = np.array([record.elapsed for record in records], np.float64)
    # Threads that wait side by side count twice, and the clock is coarse.
    in_mpi = np.minimum([record.mpi_time for record in records], elapsed)
    hosts: dict[str, list[Record]] = {}
    for record in records:
        hosts.setdefault(record.host, []).append(record)
    number = {host: index for index, host in enumerate(hosts)}
    host_of_rank = {record.rank: number[record.host] for record in records}
    names = [file.partition(".so.")[2].removesuffix(".record") for file in hosts]
    has_all_ranks = len(host_of_rank) == size
    # Only the first job of a script reads the hosts' counters.
    host_records = (
        [_host_record(on) for on in hosts.values()]
        if has_all_ranks and len(records) == size
        else []
    )
    inputs, outputs = _files(records)
    return Measures(
        seconds=float(np.bincount(ranks, elapsed).max()) / 1e9,
        mpi_share=float(in_mpi.sum() / max(elapsed.sum(), 1)),
        host_of_rank=np.array(list(host_of_rank.values()), np.int64) if has_all_ranks else None,
        host_names=tuple(names[host] for host in host_of_rank.values()) if has_all_ranks else (),
        sent=_if_all_known([host_record.host_sent for host_record in host_records]),
        host_cpus=_if_all_known([host_record.host_cpus for host_record in host_records]),
        foreign_cpus=(
            tuple(map(_foreign_cpus, hosts.values()))
            if _if_all_known([host_record.host_busy for host_record in host_records])
            else ()
        ),
        inputs=inputs,
        outputs=outputs,
        usage=_usage(records) if has_all_ranks else None,
        call_rate=_call_rate(records),
    )


def _longest_by_rank(records: Sequence[Record]) -> list[Record]:
    """Of the jobs that a script ran, take each rank's longest."""
    by_length = sorted(records, key=lambda record: (record.rank, record.elapsed))
    return list({record.rank: record for record in by_length}.values())


def _usage_numbers(records: Sequence[Record]) -> NDArray[np.int64]:
    """Return rows of threads, nanoseconds of computing, bytes and calls an hour."""
    rows = [note.split() for record in records for note in record.notes("usage")]
    return np.array(rows, np.int64).reshape(-1, 4)


def _usage(records: Sequence[Record]) -> RankUsage | None:
    numbers = _usage_numbers(records)
    if len(numbers) != len(records):
        return None
    peaks = np.zeros((records[0].size, 4), np.int64)
    np.maximum.at(peaks, [record.rank for record in records], numbers)
    longest = _longest_by_rank(records)

    def devices(kind: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        cpus, _, gpus = zip(*(r.notes(kind)[0].partition(" ") for r in longest), strict=True)
        return cpus, gpus

    executables = (r.notes("executable")[0].removesuffix(" (deleted)") for r in longest)
    return RankUsage(
        *(tuple(executables), *devices("devices"), *devices("slot")),
        threads=peaks[:, 0],
        compute_ms=peaks[:, 1] // 10**6,
        memory=peaks[:, 2],
    )


def _call_rate(records: Sequence[Record]) -> float | None:
    rates = _usage_numbers(_longest_by_rank(records))[:, 3]
    return round(float(rates[rates > 0].mean()) / 3600, 3) if rates.any() else None


def _host_record(records: Sequence[Record]) -> Record:
    return max(records, key=lambda record: record.host_cpus)


def _if_all_known(values: Sequence[int]) -> tuple[int, ...]:
    return tuple(values) if all(value >= 0 for value in values) else ()


def _foreign_cpus(records: Sequence[Record]) -> float:
    host_record = _host_record(records)
    own = sum(record.cpu_time / max(record.elapsed, 1) for record in records)
    return round(max(host_record.host_busy / max(host_record.elapsed, 1) - own, 0), 2)


def _files(records: Sequence[Record]) -> tuple[tuple[InputFile, ...], tuple[str, ...]]:
    began = min(record.born for record in records)
    inputs: dict[str, InputFile] = {}
    outputs: dict[str, None] = {}
    for note in (note for record in records if record.text for note in record.notes("file")):
        access, size, changed, path = note.split(" ", 3)
        file = InputFile(path.replace("/./", "/"), int(size), int(changed))
        now = _change_time(file.path)
        if access == "w" or file.mtime_ns >= began or (access == "e" and now != file.mtime_ns):
            outputs[file.path] = None
        elif now is not None:  # else it was temporary, or only its own host can see it
            inputs.setdefault(file.path, file)
    return tuple(file for path, file in inputs.items() if path not in outputs), tuple(outputs)


def _change_time(path: str) -> int | None:
    try:
        return os.stat(path).st_mtime_ns
    except OSError:
        return None
