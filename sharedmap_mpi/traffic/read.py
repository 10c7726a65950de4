"""`read_traffic`: recognises a file by its content and hands it to its reader."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..files import FilePath, plain_text, read_bytes, read_start
from ..limits import MAX_UNPACKED_BYTES
from .formats.arrays import is_numpy_file, read_numpy_file
from .formats.dense import read_dense
from .formats.edge_list import has_counts_above_weights, read_edge_list
from .formats.matrix_market import find_banner, read_matrix_market
from .formats.mesh import is_named_as_mesh, looks_like_mesh, read_mesh
from .formats.metis import looks_like_metis, read_metis
from .formats.named_edges import with_ranks_for_labels, without_attributes
from .formats.partition import read_partition
from .formats.printed import as_plain_table, without_fence
from .formats.profile import Profile, is_profile, parse_profile
from .formats.recognise import is_edge_list, no_table, refuse_other_files
from .formats.scotch import looks_like_scotch, read_scotch_graph
from .formats.source import Hints, Source
from .formats.table import find_table
from .importers.aps import is_aps_report, read_aps_report
from .importers.eztrace import is_eztrace_folder, read_eztrace_folder
from .importers.ipm import is_ipm_log, read_ipm_log
from .importers.monitoring import has_monitoring_files, is_monitoring_output, read_monitoring
from .importers.openfoam import case_of, read_case
from .importers.otf2 import otf2_anchor, read_otf2_trace
from .importers.tau import read_tau_profiles, tau_folder
from .model import Traffic

_START_BYTES = 2 << 20
_START_ROWS = 200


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
    columns: str | None = None,
    partition: FilePath | None = None,
    on_note: Callable[[str], object] | None = None,
) -> Traffic:
    """Read a profile, matrix, graph, edge list, OpenFOAM case or trace. Its content tells which.

    `ranks` is the job's size; an edge list that names fewer is padded to it. A profile is
    weighed by "bytes", "messages" or "both", where a message costs `latency` bytes. With the
    file `partition`, `path` is a graph or a mesh, and the traffic is the cut between its parts.

    A file that can be read in two ways may need `format` ("dense", "edges", "metis" or "mesh"),
    `first_rank` (0 or 1), `weight_column` (a heading), `columns` ("SENDER,RECEIVER,WEIGHT") or
    `decimal` ("point" or "comma").
    `on_note` is called with a sentence for each choice that was made without them.

    Raises `InputError`, naming file, line and cause.

    >>> traffic = read_traffic("app.mtx")  # doctest: +SKIP
    """
    hints = Hints(format, ranks, first_rank, weight_column, decimal, columns)
    notes: list[str] = []
    content = (
        _read(path, hints, notes) if partition is None else _read_cut(path, partition, hints, notes)
    )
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
    if not os.path.exists(path):  # standard input, or a mistake
        return _read_file(path, hints, notes)
    if has_monitoring_files(path):
        return read_monitoring(path)
    if case_of(path):
        return read_case(path, hints.ranks, notes)
    if anchor := otf2_anchor(path):
        return read_otf2_trace(anchor, notes)
    if folder := tau_folder(path):
        return read_tau_profiles(folder, notes)
    if is_eztrace_folder(path):
        return read_eztrace_folder(path, notes)
    if os.path.isdir(path):
        raise InputError(
            "this folder holds no OpenFOAM case, no Open MPI monitoring files (NAME.RANK.prof), "
            "and nothing of OTF2, TAU or EZTrace. Name a file, or the folder of one run.",
            path,
        )
    return _read_file(path, hints, notes)


def _read_file(path: FilePath, hints: Hints, notes: list[str]) -> Traffic | Profile:
    source = _open(path, hints, notes)
    if is_numpy_file(source.text):
        return read_numpy_file(source.text, path)
    if is_profile(source.text):
        return parse_profile(source.whole_text(), path)
    if is_monitoring_output(source.text):
        return read_monitoring(path)
    if is_ipm_log(source):
        return read_ipm_log(source)
    return _read_text(without_fence(source))


def _read_cut(path: FilePath, partition: FilePath, hints: Hints, notes: list[str]) -> Traffic:
    """Read the traffic between the parts of a graph or a mesh."""
    parts = read_partition(without_fence(_open(partition, hints, notes)))
    vertices = replace(hints, ranks=len(parts.parts), first_rank=None)
    source = without_fence(_open(path, vertices, notes))
    if is_numpy_file(source.text):
        return parts.cut(read_numpy_file(source.text, path))
    if not hints.format and looks_like_scotch(source):
        graph = read_scotch_graph(source)
        return parts.cut(graph.to_traffic(source), np.asarray(graph.names))
    if hints.format == "mesh" or (not hints.format and looks_like_mesh(source)):
        return read_mesh(source, parts)
    content = _read_text(source)
    return parts.cut(content.traffic() if isinstance(content, Profile) else content)


def _open(path: FilePath, hints: Hints, notes: list[str]) -> Source:
    """Keep only the start of a large file, if that has enough rows to tell its format."""
    start = read_start(path, _START_BYTES, limit=MAX_UNPACKED_BYTES) or b""
    rows = start.rsplit(b"\n", _START_ROWS + 1)[1:-1]
    if len(rows) == _START_ROWS and all(row.lstrip()[:1].isdigit() for row in rows[::10]):
        return Source(path, plain_text(start, path)[:-1], hints, notes, rest=len(start))
    data = read_bytes(path, limit=MAX_UNPACKED_BYTES)
    return Source(path, data if is_numpy_file(data) else plain_text(data, path), hints, notes)


def _read_text(source: Source) -> Traffic | Profile:
    if banner := find_banner(source):
        return read_matrix_market(source, banner)
    if is_aps_report(source):
        return read_aps_report(source)
    refuse_other_files(source)
    told = "edges" if source.hints.columns is not None else source.hints.format
    if not told and looks_like_scotch(source):
        return read_scotch_graph(source).to_traffic(source)
    if told == "mesh" or (not told and is_named_as_mesh(source)):
        raise source.error("a mesh has no ranks until it is partitioned. Give --partition FILE.")
    if told == "metis" or (not told and looks_like_metis(source)):
        return read_metis(source)
    source = with_ranks_for_labels(as_plain_table(without_attributes(source)))
    table = find_table(source)
    if table is None:
        raise no_table(source)
    told = told or source.hints.format
    if told == "edges" or (not told and (has_counts_above_weights(table) or is_edge_list(table))):
        return read_edge_list(table)
    return read_dense(table)
