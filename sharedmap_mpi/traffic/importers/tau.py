"""The communication matrix that TAU keeps under TAU_COMM_MATRIX=1, in profile.RANK.0.THREAD."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ...errors import InputError
from ...files import FilePath, names_in, read_text
from ..formats.profile import Profile
from ..formats.source import excerpt
from .tally import Tally

_FILE_NAME = re.compile(r"(profile\.([0-9]{1,9})\.[0-9]{1,9}\.[0-9]{1,9})(?:\.(?:gz|bz2|xz))?")
_AGGREGATES = re.compile(r"[0-9]+\s+aggregates")
_EVENT_COUNT = re.compile(r"([0-9]{1,9})\s+userevents")
_NUMBER = r"[0-9]{1,18}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?"
_AMOUNTS = re.compile(rf"\s+({_NUMBER})\s+\S+\s+\S+\s+({_NUMBER})\s+\S+")  # the count and the mean
# Each of these comes again for every call path, with more text in its name.
_SENT = re.compile(r'"Message size sent to node ([0-9]{1,9})\s*')
_COLLECTIVE = re.compile(r'"Message size for [a-z -]+')


def tau_folder(path: FilePath) -> Path | None:
    """The folder of the profiles, given it or one of them. Each metric has a copy of the matrix."""
    path = Path(path)
    if not os.path.isdir(path):
        return path.parent if _FILE_NAME.fullmatch(path.name) and os.path.isfile(path) else None
    metrics = [path / name for name in names_in(path) if name.startswith("MULTI__")]
    folders = filter(os.path.isdir, (path, *metrics))
    return next((f for f in folders if any(map(_FILE_NAME.fullmatch, names_in(f)))), None)


def read_tau_profiles(folder: Path, notes: list[str]) -> Profile:
    matches = filter(None, map(_FILE_NAME.fullmatch, reversed(names_in(folder))))
    files = {match[1]: (int(match[2]), folder / match[0]) for match in matches}
    ranks = {rank for rank, _ in files.values()}
    if (missing := next((rank for rank in range(len(ranks)) if rank not in ranks), -1)) >= 0:
        raise InputError(f"profile.{missing}.0.0 is missing. Copy the file of every rank.", folder)
    tally = Tally()
    for rank, file in sorted(files.values()):
        for number, line in _user_events(file):
            name, _, amounts = line.rpartition('"')
            sent = _SENT.fullmatch(name)
            if not sent and not _COLLECTIVE.fullmatch(name):
                continue
            if not (numbers := _AMOUNTS.fullmatch(amounts)):
                cause = f"{excerpt(amounts)} is not a count, max, min, mean and sum of squares."
                raise InputError(f"{cause} The file is damaged.", file, number)
            count, mean = map(float, numbers.groups())
            if sent:
                tally.add(rank, int(sent[1]), round(count * mean), round(count))
            else:
                tally.collective_bytes += round(count * mean)
    if not tally.pairs:
        raise InputError("TAU kept no matrix. Run again with TAU_COMM_MATRIX=1.", folder)
    return tally.profile(len(ranks), folder, notes)


def _user_events(file: Path) -> list[tuple[int, str]]:
    """The numbered lines of the file's last section, which a thread without events lacks."""
    text = read_text(file) if os.path.isfile(file) else ""
    lines = list(enumerate(map(str.strip, text.split("\n")), 1))
    start = next((number for number, line in lines if _AGGREGATES.fullmatch(line)), None)
    rest = [(number, line) for number, line in lines[start or 0 :] if line[:1] not in ("", "#")]
    if start is not None and not rest:
        return []
    announced = _EVENT_COUNT.fullmatch(rest[0][1]) if start else None
    if not announced or int(announced[1]) != sum(line[0] == '"' for _, line in rest):
        raise InputError("the file is cut off, or is not a profile of TAU. Copy it again.", file)
    return rest[1:]
