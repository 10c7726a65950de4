"""Joining the ranks' counts (see native/rules.c) into pairs and collectives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...traffic.formats.profile import Profile
from ...traffic.recorded import UNEVEN, USUAL_ELEMENT, Collective
from .record_file import ROW_BYTES, Record

_SENT, _RECEIVED, _COLLECTIVE_SENT, _COLLECTIVE_RECEIVED, _LEFT_OUT = range(5)
_NAMES = (  # in the order of `enum kind` in native/recorder.h
    *("bcast", "reduce", "gather", "scatter", "allgatherv", "reduce_scatter", "alltoallv"),
    *("allreduce", "allgather", "alltoall", "reduce_scatter_block", "scan", "exscan", "barrier"),
)
_COLLECTIVES = dict(enumerate(_NAMES, _LEFT_OUT + 1))
_SHARE = 128  # added to the kind
_ROW = np.dtype(
    [
        *(("kind", "u1"), ("size_class", "u1"), ("blocking", "?"), ("element", "u1")),
        *(("peer", "i4"), ("group", "i8"), ("calls", "i8"), ("bytes", "i8")),
    ]
)
_Numbers = NDArray[np.int64]
_Rows = NDArray[np.void]


def join_counts(records: Sequence[Record], collectives: bool) -> Profile:
    rows = np.frombuffer(b"".join(record.rows for record in records), _ROW)
    ranks = np.repeat(
        [record.rank for record in records], [len(record.rows) // ROW_BYTES for record in records]
    )
    kinds = rows["kind"]
    paired = kinds <= (_COLLECTIVE_RECEIVED if collectives else _RECEIVED)
    pairs, own = rows[paired], ranks[paired]
    sent = np.isin(pairs["kind"], (_SENT, _COLLECTIVE_SENT))
    sources, targets = np.where(sent, own, pairs["peer"]), np.where(sent, pairs["peer"], own)
    profile = Profile.from_entries(
        records[0].size, sources, targets, pairs["bytes"], pairs["calls"]
    )
    left_out = int(rows["bytes"][~paired & (kinds <= _LEFT_OUT)].sum())
    routed = kinds > _LEFT_OUT
    groups, found = _collectives(rows[routed], ranks[routed], _groups(records))
    if collectives:
        return replace(profile, left_out=left_out, groups=groups, collectives=found)
    left_out += sum(_bytes_delivered(each, len(groups[each.group])) for each in found)
    return replace(profile, left_out=left_out)


def _groups(records: Sequence[Record]) -> dict[int, tuple[int, _Numbers]]:
    """Each group's fingerprint and members. Groups with ranks of another job are left out."""
    groups = {}
    for record in records:
        words = np.frombuffer(record.groups, np.int64)
        while len(words):
            name, fingerprint, count = words[:3].tolist()
            runs, words = words[3 : 3 + 3 * count], words[3 + 3 * count :]
            firsts, steps, lengths = runs.reshape(-1, 3).T
            within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
            members = np.repeat(firsts, lengths) + within * np.repeat(steps, lengths)
            if members.min() >= 0:
                groups[name] = fingerprint, members
    return groups


def _collectives(
    rows: _Rows, ranks: _Numbers, groups: dict[int, tuple[int, _Numbers]]
) -> tuple[tuple[_Numbers, ...], tuple[Collective, ...]]:
    totals: defaultdict[tuple[int, ...], _Numbers] = defaultdict(lambda: np.zeros(2, np.int64))
    is_share = rows["kind"] >= _SHARE
    for kind, size, blocking, element, root, name, calls, volume in rows[~is_share].tolist():
        if name in groups:
            totals[name, kind, size, blocking, root, element] += calls, volume
    shares = _Shares(rows[is_share], ranks[is_share])
    index_of: dict[int, int] = {}
    found = []
    for (name, kind, size, blocking, root, element), total in sorted(totals.items()):
        (calls, volume), parts = total.tolist(), None
        if _COLLECTIVES[kind] in UNEVEN:
            fingerprint, members = groups[name]
            parts = shares.of((fingerprint, kind + _SHARE, size, blocking), members)
            if _COLLECTIVES[kind] == "alltoallv":  # no member knows its total
                volume = int(parts.sum())
            if not volume:
                continue
            parts = _scaled(parts, volume)
        group = index_of.setdefault(name, len(index_of))
        found.append(
            Collective(
                _COLLECTIVES[kind],
                group,
                calls,
                volume,
                root,
                bool(blocking),
                parts,
                element or USUAL_ELEMENT,
            )
        )
    return tuple(groups[name][1] for name in index_of), tuple(found)


class _Shares:
    """The bytes that each member of an uneven collective counted as its own part."""

    def __init__(self, rows: _Rows, ranks: _Numbers) -> None:
        keys = np.column_stack([rows[name] for name in ("group", "kind", "size_class", "blocking")])
        order = np.lexsort(keys.T)
        keys = keys[order]
        starts = np.flatnonzero(np.append(len(keys) > 0, (keys[1:] != keys[:-1]).any(axis=1)))
        self._rows, self._ranks = rows, ranks
        self._indices = dict(
            zip(map(tuple, keys[starts].tolist()), np.split(order, starts[1:]), strict=False)
        )

    def of(self, key: tuple[int, ...], members: _Numbers) -> _Numbers:
        indices = self._indices.get(key, np.zeros(0, np.int64))
        rows = self._rows[indices]
        own = members[rows["peer"]] == self._ranks[indices]  # two groups may have one fingerprint
        parts = np.zeros(len(members), np.int64)
        np.add.at(parts, rows["peer"][own], rows["bytes"][own])
        return parts


def _scaled(parts: _Numbers, total: int) -> _Numbers:
    """Scale `parts` to sum to `total`, as the ranks of a killed job save at different moments."""
    if parts.sum() == total:
        return parts
    weights = parts if parts.any() else np.ones(len(parts))
    ends: _Numbers = np.rint(weights.cumsum() / weights.sum() * total).astype(np.int64)
    return np.diff(ends, prepend=0)


def _bytes_delivered(collective: Collective, members: int) -> int:
    """The bytes that would move if each block went straight to the ranks that need it."""
    others = members - 1
    copies = {
        "alltoallv": 1,
        "allreduce": 2 * others,
        **dict.fromkeys(("allgather", "alltoall", "reduce_scatter_block"), members * others),
    }
    return collective.volume * copies.get(collective.kind, others)
