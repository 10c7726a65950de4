"""The folder that `eztrace_stats` of EZTrace 1 writes. EZTrace 2 writes OTF2 instead."""

from __future__ import annotations

import os
from pathlib import Path

from ...errors import InputError
from ...files import FilePath, plain_text, read_bytes
from ..formats.dense import read_dense
from ..formats.profile import Profile
from ..formats.recognise import no_table
from ..formats.source import Hints, Source
from ..formats.table import find_table
from ..model import Traffic
from .tally import Tally

_BYTES = "communication_matrix_p2p.message_size.dat"
_MESSAGES = "communication_matrix_p2p.nb_messages.dat"
_COLLECTIVES = "communication_matrix_collective.message_size.dat"


def is_eztrace_folder(path: FilePath) -> bool:
    return os.path.isfile(Path(path, _BYTES))


def read_eztrace_folder(path: FilePath, notes: list[str]) -> Profile | Traffic:
    volumes = _matrix(Path(path, _BYTES))
    if not os.path.isfile(Path(path, _MESSAGES)):
        volumes.unit = "bytes"
        return volumes
    messages = _matrix(Path(path, _MESSAGES))
    if messages.size != volumes.size:
        raise InputError("its matrices differ in size. Run eztrace_stats again.", path)
    tally = Tally()
    for matrix, is_volume in ((volumes, True), (messages, False)):
        entries = (column.tolist() for column in (matrix.sources, matrix.indices, matrix.weights))
        for sender, receiver, weight in zip(*entries, strict=True):
            tally.add(sender, receiver, round(weight) * is_volume, round(weight) * (not is_volume))
    if os.path.isfile(Path(path, _COLLECTIVES)):
        tally.collective_bytes = round(_matrix(Path(path, _COLLECTIVES)).weights.sum(dtype=float))
    return tally.profile(volumes.size, path, notes)


def _matrix(file: Path) -> Traffic:
    source = Source(file, plain_text(read_bytes(file), file), Hints(format="dense"), [])
    if table := find_table(source):
        return read_dense(table)
    raise no_table(source)
