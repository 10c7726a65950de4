"""`read_traffic`: recognises a file by its content and hands it to its reader."""

from __future__ import annotations

import os
from collections.abc import Callable

from ..errors import InputError
from ..files import FilePath, plain_text, read_bytes
from ..limits import MAX_UNPACKED_BYTES
from .formats.arrays import is_numpy_file, read_numpy_file
from .formats.dense import read_dense
from .formats.edge_list import read_edge_list
from .formats.matrix_market import find_banner, read_matrix_market
from .formats.metis import looks_like_metis, read_metis
from .formats.profile import Profile, is_profile, parse_profile
from .formats.recognise import is_edge_list, no_table, refuse_other_files
from .formats.scotch import looks_like_scotch, read_scotch
from .formats.source import Hints, Source
from .formats.table import find_table
from .importers.monitoring import is_monitoring_output, read_monitoring
from .importers.openfoam import case_of, read_case
from .model import Traffic


def read_traffic(
    path: FilePath,
    *,
    ranks: int | None = None,
    weigh: str = "bytes",
    latency: float | None = None,
    format: str | None = None,
    first_rank: int | None = None,
    weight_column: str | None = None,
    decimal: str | None = None,
    on_note: Callable[[str], object] | None = None,
) -> Traffic:
    """Read a profile, matrix, graph or edge list. Its content tells which it is.

    `ranks` is the job's size; an edge list that names fewer is padded to it. A profile is
    weighed by "bytes", "messages" or "both", where a message costs `latency` bytes.

    A file that can be read in two ways may need `format` ("dense", "edges" or "metis"),
    `first_rank` (0 or 1), `weight_column` (a heading) or `decimal` ("point" or "comma").
    `on_note` is called with a sentence for each choice that was made without them.

    Raises `InputError`, naming file, line and cause.

    >>> traffic = read_traffic("app.mtx")  # doctest: +SKIP
    """
    hints = Hints(format, ranks, first_rank, weight_column, decimal)
    notes: list[str] = []
    content = _read(path, hints, notes)
    if isinstance(content, Profile):
        notes += content.warnings
        content = content.traffic(weigh, latency)
    elif weigh not in ("bytes", content.unit) or latency is not None:
        raise InputError(
            "it has one weight for each pair, so --weigh and --latency do not apply. "
            "Use --weight-column for an edge list, or record a profile.",
            path,
        )
    if on_note:
        for note in notes:
            on_note(f"{os.fspath(path)}: {note}")
    return content


def _read(path: FilePath, hints: Hints, notes: list[str]) -> Traffic | Profile:
    if case_of(path):
        return read_case(path, hints.ranks, notes)
    if os.path.isdir(path):
        return read_monitoring(path)
    data = read_bytes(path, limit=MAX_UNPACKED_BYTES)
    if is_numpy_file(data):
        return read_numpy_file(data, path)
    data = plain_text(data, path)
    if is_profile(data):
        return parse_profile(data, path)
    if is_monitoring_output(data):
        return read_monitoring(path)
    return _read_text(Source(path, data, hints, notes))


def _read_text(source: Source) -> Traffic:
    if banner := find_banner(source):
        return read_matrix_market(source, banner)
    refuse_other_files(source)
    told = source.hints.format
    if not told and looks_like_scotch(source):
        return read_scotch(source)
    if told == "metis" or (not told and looks_like_metis(source)):
        return read_metis(source)
    table = find_table(source)
    if table is None:
        raise no_table(source)
    if told == "edges" or (not told and is_edge_list(table)):
        return read_edge_list(table)
    return read_dense(table)
