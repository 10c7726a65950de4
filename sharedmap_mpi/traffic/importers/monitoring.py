"""The output of Open MPI's monitoring component: one file `NAME.RANK.prof` per rank."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...files import FilePath, names_in, read_text
from ..formats.profile import Profile
from ..formats.scan import joined
from ..formats.source import excerpt

_FILE_NAME = re.compile(r"([^.].*)\.([0-9]{1,9})\.prof(?:\.(?:gz|bz2|xz))?")
_FIRST_SECTION, _LAST_SECTION = "# POINT TO POINT", "# COLLECTIVES"
_PAIR = re.compile(
    r"([EISR])\s+(\d{1,9})\s+(\d{1,9})\s+(\d{1,18}) bytes\s+(\d{1,18}) msgs sent(?:\s+[\d,]+)?"
)
# C rows count collectives again, whose messages are in E or I rows; the others name no pair.
_SKIPPED = re.compile(r"#|$|(C|D|O2A|A2O|A2A)\s")
_WORLD = re.compile(r"^D\s+MPI_COMM_WORLD\s+procs: ([\d,]+)$", re.MULTILINE)


def is_monitoring_output(text: bytes) -> bool:
    return text[:100].lstrip().startswith(_FIRST_SECTION.encode())


def has_monitoring_files(folder: FilePath) -> bool:
    return os.path.isdir(folder) and bool(_runs_in(Path(folder)))


def read_monitoring(path: FilePath, kinds: str = "EISR") -> Profile:
    """Read a run, given its folder or any one of its files.

    The `kinds` of row to count: E the program's sends, I the library's, S and R one-sided.
    """
    files = _files_of_run(Path(path))
    rows = joined(_read_rank(file, rank, len(files), kinds) for rank, file in enumerate(files))
    return Profile.from_entries(len(files), *rows.T)


def _files_of_run(path: Path) -> list[Path]:
    runs = _runs_in(path if path.is_dir() else path.parent)
    if not path.is_dir():
        match = _FILE_NAME.fullmatch(path.name)
        if match is None or match[1] not in runs:
            raise InputError("Open MPI writes one NAME.RANK.prof per rank. Name the folder.", path)
        runs = {match[1]: runs[match[1]]}
    if not runs:
        raise InputError(
            "this is a folder with no Open MPI monitoring files (NAME.RANK.prof) in it. "
            "Name a file, or the folder of one run.",
            path,
        )
    if len(runs) > 1:
        names = ", ".join(map(excerpt, sorted(runs)[:10]))
        raise InputError(f"it holds several runs: {names}. Name a file of the one you mean.", path)
    ((name, files),) = runs.items()
    for rank in range(len(files)):
        if rank not in files:
            raise InputError(f"{name}.{rank}.prof is missing. Copy the file of every rank.", path)
    return [files[rank] for rank in range(len(files))]


def _runs_in(folder: Path) -> dict[str, dict[int, Path]]:
    runs: dict[str, dict[int, Path]] = {}
    for name in reversed(names_in(folder)):
        if match := _FILE_NAME.fullmatch(name):
            runs.setdefault(match[1], {})[int(match[2])] = folder / name
    return runs


def _read_rank(file: Path, rank: int, size: int, kinds: str) -> NDArray[np.int64]:
    """Rows of sender, receiver, bytes and messages."""
    text = read_text(file).replace("\N{NO-BREAK SPACE}", " ")
    if _FIRST_SECTION not in text or _LAST_SECTION not in text:
        raise InputError(
            "the file is cut off, or is not Open MPI monitoring output. Record the run again.", file
        )
    if (world := _WORLD.search(text)) and (ranks := world[1].count(",") + 1) != size:
        raise InputError(
            f"the run had {ranks} ranks, but there are files of {size}. "
            "Keep the files of all ranks of one run in the folder, and no others.",
            file,
        )
    rows = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if _SKIPPED.match(line):
            continue
        pair = _PAIR.fullmatch(line)
        if pair is None or int(pair[2]) != rank:
            raise InputError(f"{excerpt(line)} is not a row of rank {rank}.", file, number)
        peer, volume, count = map(int, pair.groups()[2:])
        if peer >= size:
            raise InputError(f"the file of rank {peer} is missing. Copy it here.", file, number)
        fetched = pair[1] == "R"  # one-sided: the data flows from the peer
        if pair[1] in kinds:
            rows.append((peer, rank, volume, count) if fetched else (rank, peer, volume, count))
    return np.array(rows, np.int64).reshape(-1, 4)
