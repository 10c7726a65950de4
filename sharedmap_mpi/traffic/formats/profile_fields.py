"""The comments of a profile, `% name: value`, which hold what Matrix Market has no place for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..recorded import KINDS, UNEVEN, USUAL_ELEMENT, Collective, Measures, RankUsage
from .scan import joined
from .source import Line, Source, excerpt

REMEDY = "Record the profile again."
_FIELD = re.compile(r"%\s*([a-z ]+):(.*)")
_NUMBER = "[0-9]{1,18}"
_COUNTS = re.compile(rf"{_NUMBER}(\s+{_NUMBER})*")
_DECIMAL = re.compile(rf"{_NUMBER}(\.[0-9]+)?")
_RANGE = re.compile(rf"({_NUMBER})(?:-({_NUMBER})(?:/([1-9][0-9]{{0,17}}))?)?")
_COLLECTIVE = re.compile(
    rf"(i?)({'|'.join(KINDS)})\s+group\s+({_NUMBER})\s+root\s+({_NUMBER})"
    rf"\s+calls\s+({_NUMBER})\s+bytes\s+([0-9]{{1,24}})(?:\s+element\s+([1-9][0-9]{{0,8}}))?"
)
_WORDS_PER_LINE = 32  # Matrix Market allows 1024 characters a line
_MOST_MEMBERS = 100_000_000  # of all groups together, which a few ranges could name
# The fields of `RankUsage`, by their names in the file.
_TEXTS_BY_RANK = {
    "executable": "executables",
    "cpus": "cpus",
    "gpus": "gpus",
    "slot cpus": "slot_cpus",
    "slot gpus": "slot_gpus",
}
_COUNTS_BY_RANK = {"busy threads": "threads", "compute ms": "compute_ms", "peak memory": "memory"}

_Field = tuple[str, object]


def wrapped_field(name: str, words: Sequence[object], lead: str = "") -> Iterator[_Field]:
    for start in range(0, len(words), _WORDS_PER_LINE):
        yield name, lead + " ".join(map(str, words[start : start + _WORDS_PER_LINE]))


def measure_fields(measures: Measures | None) -> Iterator[_Field]:
    if measures is None:
        return
    yield "seconds", f"{measures.seconds:.3f}"
    if measures.mpi_share is not None:
        yield "share in mpi", f"{measures.mpi_share:.4f}"
    if measures.host_of_rank is not None:
        yield from wrapped_field("hosts", measures.host_of_rank.tolist())
        yield from wrapped_field("sent by hosts", measures.sent_by_job)
    if measures.call_rate is not None:
        yield "calls a second", f"{measures.call_rate:.3f}"
    if measures.usage:
        for name, attribute in _TEXTS_BY_RANK.items():
            yield from _texts_by_rank(name, getattr(measures.usage, attribute))
        for name, attribute in _COUNTS_BY_RANK.items():
            yield from wrapped_field(name, getattr(measures.usage, attribute).tolist())


def _texts_by_rank(name: str, texts: Sequence[str]) -> Iterator[_Field]:
    """Yield `TEXT for RANKS` for each text but the empty one, escaped as in a URL."""
    ranks = defaultdict(list)
    for rank, text in enumerate(texts):
        ranks[text].append(rank)
    for text in filter(None, ranks):
        lead = f"{quote(text, '/,:+=@', errors='surrogateescape')} for "
        yield from wrapped_field(name, list(_ranges(ranks[text])), lead)


def collective_fields(
    groups: Sequence[NDArray[np.int64]], collectives: Sequence[Collective]
) -> Iterator[_Field]:
    for number, group in enumerate(groups):
        yield from wrapped_field("group", list(_ranges(group.tolist())), f"{number} has ")
    for number, c in enumerate(collectives):
        kind = c.kind if c.blocking else f"i{c.kind}"
        text = f"{kind} group {c.group} root {c.root} calls {c.calls} bytes {c.volume}"
        yield "collective", text + f" element {c.element}" * (c.element != USUAL_ELEMENT)
        if c.shares is not None:
            yield from wrapped_field("shares", c.shares.tolist(), f"{number} has ")


def _ranges(ranks: list[int]) -> Iterator[str]:
    """Format numbers as ranges: `0-15`, or `0-60/4` for every fourth."""
    start = 0
    while start < len(ranks):
        end = start + 1
        step = ranks[end] - ranks[start] if end < len(ranks) else 0
        while step > 0 and end < len(ranks) and ranks[end] - ranks[end - 1] == step:
            end += 1
        if end - start < 3:
            yield str(ranks[start])
            end = start + 1
        else:
            yield f"{ranks[start]}-{ranks[end - 1]}" + (f"/{step}" if step > 1 else "")
        start = end


class Fields:
    """The numbered lines of each field, and their values."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.lines: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)

    def add(self, line: Line) -> None:
        if field := _FIELD.fullmatch(line.text.strip()):
            self.lines[field[1]].append((line.number, field[2].strip()))

    def text(self, name: str) -> str:
        return " ".join(text for _, text in self.lines[name])

    def counts(self, name: str) -> NDArray[np.int64]:
        return self._counts(self.lines[name])

    def groups(self, size: int) -> tuple[NDArray[np.int64], ...]:
        groups, members = [], 0
        for expected, (index, lines) in enumerate(self._numbered("group").items()):
            spans = [self._range(word, size, n) for n, text in lines for word in text.split()]
            count = sum(map(len, spans))
            members += count
            if index == expected and count <= size and members <= _MOST_MEMBERS:
                groups.append(np.fromiter((rank for span in spans for rank in span), np.int64))
                if len(np.unique(groups[-1])) == count:
                    continue
            raise self._expected(f"group {expected}, with no rank twice", *lines[0])
        return tuple(groups)

    def collectives(self, groups: Sequence[NDArray[np.int64]]) -> tuple[Collective, ...]:
        found, all_shares = [], self._numbered("shares")
        for index, (number, text) in enumerate(self.lines["collective"]):
            if not (match := _COLLECTIVE.fullmatch(text)):
                raise self._expected("a kind, group, root, calls and bytes", number, text)
            group, root, calls, volume, element = map(int, match.groups(USUAL_ELEMENT)[2:])
            if group >= len(groups) or root >= len(groups[group]):
                raise self._expected("a group of this profile and a root in it", number, text)
            shares = self._counts(all_shares[index]) if index in all_shares else None
            if shares is not None and (match[2] not in UNEVEN or len(shares) != len(groups[group])):
                raise self._expected("a share for each member", *all_shares[index][0])
            found.append(
                Collective(match[2], group, calls, volume, root, not match[1], shares, element)
            )
        if unused := [lines[0] for index, lines in all_shares.items() if index >= len(found)]:
            raise self._expected("a share only for a collective of this profile", *unused[0])
        return tuple(found)

    def measures(self, size: int) -> Measures | None:
        seconds, share = self._decimal("seconds"), self._decimal("share in mpi")
        hosts, sent = self.counts("hosts"), self.counts("sent by hosts")
        if len(hosts) and (len(hosts) != size or hosts.max() >= size):
            raise self._expected(f"a host for each of {size} ranks", *self.lines["hosts"][-1])
        if seconds is None:
            return None
        return Measures(
            seconds=seconds,
            mpi_share=share,
            host_of_rank=hosts if len(hosts) else None,
            sent=tuple(sent.tolist()),
            usage=self._usage(size),
            call_rate=self._decimal("calls a second"),
        )

    def _usage(self, size: int) -> RankUsage | None:
        if not any(self.lines[name] for name in (*_TEXTS_BY_RANK, *_COUNTS_BY_RANK)):
            return None
        found: dict[str, Any] = {}
        for name, attribute in _COUNTS_BY_RANK.items():
            found[attribute] = counts = self.counts(name)
            if len(counts) != size:
                raise self.source.error(
                    f"it has {size:,} ranks, but '{name}' for {len(counts):,}. {REMEDY}",
                    self.lines[name][-1][0] if self.lines[name] else None,
                )
        for name, attribute in _TEXTS_BY_RANK.items():
            texts = np.full(size, "", object)
            for number, text in self.lines[name]:
                if not (match := re.fullmatch(r"(\S+)\s+for\s+(.+)", text)):
                    raise self._expected("a value, 'for', and ranks", number, text)
                for span in (self._range(word, size, number) for word in match[2].split()):
                    value = unquote(match[1], errors="surrogateescape")
                    texts[span.start : span.stop : span.step] = value
            found[attribute] = tuple(texts)
        return RankUsage(**found)

    def _numbered(self, name: str) -> dict[int, list[tuple[int, str]]]:
        """The lines of the form `3 has ...`, by their first number."""
        lines = defaultdict(list)
        for number, text in self.lines[name]:
            if not (match := re.fullmatch(rf"({_NUMBER})\s+has\s+(.+)", text)):
                raise self._expected("a number, 'has', and a list", number, text)
            lines[int(match[1])].append((number, match[2]))
        return dict(lines)

    def _range(self, word: str, size: int, number: int) -> range:
        match = _RANGE.fullmatch(word)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < size:
            raise self._expected(f"ranks from 0 to {size - 1}", number, word)
        return range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))

    def _counts(self, lines: Sequence[tuple[int, str]]) -> NDArray[np.int64]:
        for number, text in lines:
            if not _COUNTS.fullmatch(text):
                raise self._expected("whole numbers", number, text)
        return joined(np.array(text.split(), np.int64) for _, text in lines)

    def _decimal(self, name: str) -> float | None:
        if not self.lines[name]:
            return None
        number, text = self.lines[name][-1]
        if not _DECIMAL.fullmatch(text):
            raise self._expected("a number", number, text)
        return float(text)

    def _expected(self, what: str, number: int, text: str) -> InputError:
        return self.source.error(f"expected {what}, not {excerpt(text)}. {REMEDY}", number)
