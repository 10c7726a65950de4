"""Hostfiles of every dialect, and `--host` lists.

Examples:
    # island=i0 rack=r1
    n0 slots=8 max_slots=16     Open MPI
    n1:8                        MPICH and Intel MPI
    n2*8                        Slurm
    8*n3:8*n4                   LSF
    n5/0*8+n6/0*8               PBS
    n7 2 all.q@n7 0,2:0,3       Grid Engine
    ash:ash:elm                 LSF, a name for each slot
    ann@n[08-11]                a bare name takes all its cores, or one slot if it is repeated
"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...errors import InputError, blaming
from ...files import FilePath, read_text
from ...limits import MAX_RANKS, MAX_TEXT_BYTES, MAX_TEXT_ITEMS
from ...messages import quoted
from ..shape_syntax import is_shape
from . import ranges
from .annotations import KEYS, Annotations, parse_annotation
from .entries import Grant, HostEntry, merge_entries, parse_slots
from .names import canonical, check_name, is_ipv6

_SLOTS = ("slots", "count", "cpu")
_MAX_SLOTS = re.compile(r"max[-_](slots|count|cpu)|(slots|count|cpu)[-_]max")
_LAUNCHER_KEYS = ("binding", "ifhn", "port", "user", "user-name", "user_name", "username")
_USER = re.compile(r"\w[\w.-]*")
_PLAIN = re.compile(r"[\w.\s-]*")
_COUNTED = re.compile(r"(.*)[:*]([^:*\]]*)")
_LSF_ITEM = re.compile(r"([0-9]+)\*([0-9.-]*[^\W0-9][\w.-]*|[0-9]+(?:\.[0-9]+){3})")
_PBS_ITEM = re.compile(r"([\w.-]+)/([0-9][0-9,-]*)(?:\*([0-9]+))?")
_NAME_AND_COUNT = re.compile(r"([0-9.-]*[^\W0-9][\w.-]*) [0-9]+")
_NAMES_WITH_COLONS = re.compile(r"[^\W0-9][\w.-]*(:[^\W0-9][\w.-]*)+")
_WORD = re.compile(r'\w+="[^"]*"(?!\S)|\S+')
_GRANTED = re.compile(r"[0-9]{1,5},[0-9]{1,5}(:[0-9]{1,5},[0-9]{1,5})*")
_OTHER_FILES = (
    (re.compile(r"rank\s+\d+\s*=", re.I), "this is a rankfile, not a hostfile"),
    (re.compile(r"\d+(-\d+)?\s*,[\d\s,-]*$"), "this is a list of ranks, not a hostfile"),
    (re.compile(r"(Switch|Block)Name\s*=", re.I), "this is a switch file (for --topology)"),
    (re.compile(r"<(\?xml|topology)"), "this is an XML file (for --node)"),
    (re.compile(r"%%MatrixMarket", re.I), "this is a matrix (for --matrix)"),
)


@dataclass
class _Line:
    """A line's words, sorted by meaning. Its ranges are not yet expanded."""

    hosts: str
    number: int | None = None
    slots: int | None = None
    states_slots: bool = False
    max_slots: int | None = None
    extras: tuple[str, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)
    repeats: int = 1
    grant: Grant | None = None


def read_hostfile(path: FilePath) -> list[HostEntry]:
    """One entry for each host, in order of first mention."""
    return merge_entries(read_host_lines(path))


def read_host_lines(path: FilePath) -> list[HostEntry]:
    """One entry for each mention of a host, in the file's order."""
    lines, levels = _parse_lines(read_text(path, limit=MAX_TEXT_BYTES), path)
    entries: list[HostEntry] = []
    excluded: set[str] = set()
    for line in lines:
        with blaming(path, line.number):
            if line.hosts.startswith("^"):  # Open MPI's way to leave a host out
                excluded.update(map(canonical, ranges.expand(line.hosts[1:])))
            else:
                entries += _entries(line, levels, os.fspath(path)) * line.repeats
    if excluded:
        entries = [entry for entry in entries if canonical(entry.name) not in excluded]
    if not entries:
        raise InputError("it names no hosts. Write one on each line, like 'n0 slots=8'.", path)
    _refuse_stray_numbers(entries, path, counted=any(map(_has_plain_count, lines)))
    return entries


def parse_host_list(text: str) -> list[HostEntry]:
    """Read a list such as `a:4,b:4` or `n[0-3]:8`."""
    with blaming("--host"):
        text = _scheduler_list(text, _is_lsf_list(text)) or text
        _check_size(*_size_of(_Line(text)))
        entries = _entries(_Line(text), (), "--host")
        if not entries:
            raise InputError("it names no hosts. Write it like a:4,b:4.")
        _refuse_stray_numbers(entries, counted=False)
    return merge_entries(entries)


def _has_plain_count(line: _Line) -> bool:
    return line.slots is not None and not line.states_slots


def _refuse_stray_numbers(
    entries: list[HostEntry], path: FilePath | None = None, *, counted: bool
) -> None:
    """Refuse numbers as names, unless all hosts have such, as in the node files of older Crays.

    A 0, or a second number on the line (`counted`), points to a placement or to traffic.
    """
    numbered = [entry for entry in entries if entry.name.isdigit()]
    if numbered and (counted or len(numbered) < len(entries) or "0" in (e.name for e in numbered)):
        raise InputError(
            f"{quoted(numbered[0].name)} is not a host name, but a number. Write a host's slots "
            "like n0:8, and check that this is a list of hosts.",
            path,
            numbered[0].line,
        )


def _parse_lines(text: str, path: FilePath) -> tuple[list[_Line], tuple[str, ...]]:
    annotations = Annotations()
    lines: list[_Line] = []
    hosts = slots = 0
    raw_lines = list(itertools.islice(_repeated_lines(text), MAX_TEXT_ITEMS + 1))
    if len(raw_lines) > MAX_TEXT_ITEMS:
        raise InputError(f"it has more than {MAX_TEXT_ITEMS:,} lines. Check the name.", path)
    from_lsf = _is_lsf_list(text)
    for number, raw, repeats in raw_lines:
        content, _, comment = raw.partition("#")
        content = content.replace(";", " ").strip().strip(",")
        with blaming(path, number):
            pairs = parse_annotation(comment)
            if not content:
                annotations.apply_comment(pairs)
                continue
            ranges.check_total(content.count(","))
            line = _parse_line(_scheduler_list(content, from_lsf) or content, number)
            line.repeats = repeats
            line.settings = annotations.for_host({**pairs, **line.settings})
            more_hosts, more_slots = _size_of(line)
            hosts, slots = hosts + more_hosts, slots + more_slots
            _check_size(hosts, slots)
        lines.append(line)
    return lines, annotations.levels


def _repeated_lines(text: str) -> Iterator[tuple[int, str, int]]:
    """Yield (number, line, repeats), joining equal plain lines so that they are parsed once."""
    number = 1
    for raw, run in itertools.groupby(text.split("\n")):
        length = sum(1 for _ in run)
        if _PLAIN.fullmatch(raw):
            yield number, raw, length
        else:
            yield from ((number + i, raw, 1) for i in range(length))
        number += length


def _is_lsf_list(text: str) -> bool:
    """True for an LSF list such as `8*n3:n4`, in which a name without a count has one slot."""
    if "*" not in text:
        return False
    words = re.split(r"[\s:,;]+", re.sub("#.*", "", text))
    return any(map(_LSF_ITEM.fullmatch, words))


def _scheduler_list(content: str, from_lsf: bool) -> str | None:
    """Rewrite a list as `bjobs`, `qstat` or LSB_MCPU_HOSTS has it to `a:4,b:4`."""
    content = " ".join(content.split())
    if from_lsf and not re.search(r"[=\[/]|:[0-9]+(?![\w.*-])|\*[0-9]+$", content):
        words = [word for word in re.split("[ :,]+", content) if word]
        if not any(word.isdigit() for word in words):
            return ",".join(
                f"{match[2]}:{match[1]}" if (match := _LSF_ITEM.fullmatch(word)) else f"{word}:1"
                for word in words
            )
    if _NAMES_WITH_COLONS.fullmatch(content) and not is_ipv6(content):
        names = content.split(":")
        if len(names) > 2 or len(set(names)) == 1:  # else it may be a mistyped count
            return ",".join(f"{name}:1" for name in names)
    chunks = [_PBS_ITEM.fullmatch(chunk.strip()) for chunk in content.split("+")]
    if all(chunks):
        return ",".join(
            f"{chunk[1]}:{chunk[3] or len(ranges.parse_numbers(chunk[2]))}"
            for chunk in filter(None, chunks)
        )
    words = content.split(" ")
    pairs = [f"{name} {count}" for name, count in zip(words[::2], words[1::2], strict=False)]
    if 2 < len(words) == 2 * len(pairs) and all(map(_NAME_AND_COUNT.fullmatch, pairs)):
        return ",".join(pair.replace(" ", ":") for pair in pairs)
    return None


def _parse_line(content: str, number: int) -> _Line:
    for pattern, problem in _OTHER_FILES:
        if pattern.match(content):
            raise InputError(f"{problem}. A hostfile has lines like 'n0 slots=8'.")
    hosts, *words = _WORD.findall(re.sub(r" ?([=:,]) ?", r"\1", " ".join(content.split())))
    line = _Line(hosts, number)
    if words and words[0].isdigit():
        # Grid Engine's form: the slots, then the queue and the processors.
        line.slots = parse_slots(words[0])
        if len(words) == 3 and "@" in words[1]:
            line.grant, words = _granted_cores(words[2]), []
        words = words[1:]
    for word in words:
        _parse_word(line, word)
    if line.max_slots is not None and (line.slots or 0) > line.max_slots:
        raise InputError(f"slots={line.slots} is above max_slots={line.max_slots}. Change one.")
    return line


def _granted_cores(text: str) -> Grant | None:
    """Parse Grid Engine's core list. None for UNDEFINED, as without `qsub -binding pe`."""
    if not _GRANTED.fullmatch(text):
        if re.match("[0-9]+,[0-9]+:", text):
            raise InputError(f"{quoted(text)} is not a list of cores like 0,2:0,3. Correct it.")
        return None
    pairs = (pair.split(",") for pair in text.split(":"))
    return Grant(tuple((int(processor), int(core)) for processor, core in pairs))


def _parse_word(line: _Line, word: str) -> None:
    key, equals, value = word.partition("=")
    key = key.lower() if equals else ""
    if key in _SLOTS:
        if line.slots is not None:
            raise InputError("the slots are given twice. Keep one.")
        line.slots, line.states_slots = parse_slots(value), True
    elif _MAX_SLOTS.fullmatch(key):
        line.max_slots = parse_slots(value) or None  # to Open MPI, 0 is no limit
    elif key in KEYS:
        if line.settings.setdefault(key, value.strip('"')) != value.strip('"'):
            raise InputError(f"{key}= is given twice. Keep one.")
    elif key in _LAUNCHER_KEYS:
        line.extras += (word,)
    else:
        raise InputError(
            f"{quoted(word)} is not understood after the host {quoted(line.hosts)}. "
            "Write one host on each line, like 'n0 slots=8', and start comments with #."
        )


def _split_item(item: str) -> tuple[str | None, str, int | None]:
    """Take `user@hosts:slots` apart."""
    user, at, hosts = item.rpartition("@")
    if at and not _USER.fullmatch(user):
        raise InputError(f"{quoted(user)} is not a user name. Write it like ann@n0.")
    slots = None
    if not is_ipv6(hosts) and (match := _COUNTED.fullmatch(hosts)):
        hosts, slots = match[1], parse_slots(match[2])
    if hosts[:1] + hosts[-1:] == "[]" and is_ipv6(hosts[1:-1]):
        hosts = hosts[1:-1]
    if not hosts:
        raise InputError(f"{quoted(item)} has no host name. Write it like n0:8.")
    return user or None, hosts, slots


def _size_of(line: _Line) -> tuple[int, int]:
    """The hosts and the stated slots of a line, found without expanding it."""
    hosts = slots = 0
    for item in ranges.split_list(line.hosts):
        _, names, each = _split_item(item)
        hosts += (count := ranges.count(names))
        slots += count * (each or line.slots or 0)
    return hosts, slots


def _check_size(hosts: int, slots: int) -> None:
    ranges.check_total(hosts)
    if slots > MAX_RANKS:
        raise InputError(f"more than {MAX_RANKS:,} slots are listed. Check the numbers.")


def _entries(line: _Line, levels: tuple[str, ...], source: str) -> list[HostEntry]:
    path = tuple(line.settings.get(level, "") for level in levels)
    node = line.settings.get("node") or None
    if node and not is_shape(node):
        node = os.path.join(os.path.dirname(source), node)
    entries = []
    for item in ranges.split_list(line.hosts):
        user, hosts, slots = _split_item(item)
        if slots is not None and line.slots is not None:
            raise InputError("the slots are given twice. Keep one.")
        slots = next((n for n in (slots, line.slots, line.max_slots) if n is not None), None)
        for name in ranges.expand(hosts):
            check_name(name)
            entries.append(
                HostEntry(
                    name,
                    slots,
                    line.max_slots,
                    path if any(path) else (),
                    levels,
                    node,
                    user,
                    line.extras,
                    grant=line.grant,
                    states_slots=line.states_slots,
                    source=source,
                    line=line.number,
                )
            )
    return entries
