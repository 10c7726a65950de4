"""Classifies a table's column by the words of its heading."""

from __future__ import annotations

import functools
import itertools
import re
from dataclasses import dataclass

_SENDER = {"source", "src", "sender", "from", "origin", "orig", "sending", "quelle", "von"}
_RECEIVER = {
    *("target", "dst", "dest", "destination", "tgt", "receiver", "to", "receiving", "recipient"),
    *("sink", "recver", "ziel", "nach"),
}
_PARTNER = {"peer", "neighbor", "neighbour", "nbr", "neigh", "partner", "other", "remote"}
_RANK = {"rank", "proc", "process", "processor", "pe", "task", "me", "self", "owner", "my", "local"}
_OUT = {"send", "sent", "snd", "tx", "out", "outgoing"}
_IN = {"recv", "receive", "received", "rcv", "recvd", "rcvd", "rx", "in", "incoming"}
# Words that name the two ends only if nothing else does, and best as the pairs that they form.
_AXES = (("row", "col"), ("row", "column"), ("i", "j"), ("u", "v"), ("send", "recv"))
_PLACES = {"host", "hostname", "node", "socket", "core", "cpu", "gpu", "rack", "pid"}
_KEYS = {
    *("tag", "comm", "communicator", "thread", "tid", "port", "step", "timestep", "iter"),
    *("iteration", "timestamp", "phase", "run", "unnamed", "type", "seq"),
}
_NUMBERING = {"id", "index", "idx", "no", "nr", "n", "num", "number", "mpi", "world", "global"}
_SCALED = {"kb", "mb", "gb", "kib", "mib", "gib", "kilo", "mega", "giga", "k", "m", "g"}
_MESSAGES = {"message", "msg"}
# The words for a weight, in order of priority.
_QUANTITIES = (
    {"weight"},
    {"byte", "octet", *_SCALED - {"k", "m", "g"}},
    {"volume", "vol"},
    {"size", "length", "len"},
    {"traffic", "data", "amount", "payload"},
    {"value", "val"},
    _MESSAGES,
    {"count", "cnt", "call", "transfer", "packet", "frequency"},
)
_NOT_SUMS = {
    *("avg", "average", "mean", "median", "min", "max", "std", "per", "percent", "pct", "%"),
    *("rate", "bandwidth", "time", "latency", "duration", "sec", "second"),
}
_KNOWN = set().union(
    *(_SENDER, _RECEIVER, _PARTNER, _RANK, _OUT, _IN, _PLACES, _KEYS, _NUMBERING, _SCALED),
    *(*_QUANTITIES, _NOT_SUMS, *_AXES, ["total", "sum"]),
)
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])|%")
_LONGEST_COMPOUND = 24


@dataclass(frozen=True)
class Heading:
    """A column's heading. A quantity outranks a sender's word: `send_count` holds no ranks."""

    text: str
    words: frozenset[str]

    @classmethod
    def of(cls, text: str) -> Heading:
        return cls(text, frozenset(words_in(text)))

    @property
    def quantity(self) -> int | None:
        """The priority of the heading's best word for a weight; 0 is the highest."""
        return next((i for i, words in enumerate(_QUANTITIES) if words & self.words), None)

    @property
    def is_sum(self) -> bool:
        """False for averages, shares and times, which serve as weights only if there is no sum."""
        return not self.words & _NOT_SUMS

    @property
    def is_measure(self) -> bool:
        counts = self.words & (_OUT | _IN) and self.words & {"n", "num", "total", "sum"}
        done = self.words and self.words <= {"sent", "received", "recvd", "rcvd"}
        return self.quantity is not None or not self.is_sum or bool(counts or done)

    @property
    def is_key(self) -> bool:
        """True if the column numbers something other than ranks, such as rows, tags or steps."""
        if self.is_measure or "rank" in self.words:
            return False
        return bool(self.words & _KEYS) or bool(self.words and self.words <= _NUMBERING - _COUNTS)

    @property
    def is_identifier(self) -> bool:
        """True if the column holds identifiers, which cannot be weights."""
        things = _SENDER | _RECEIVER | _PARTNER | _RANK | _PLACES | {"id"}
        return not self.is_measure and (self.is_key or bool(self.words & things))

    @property
    def is_place(self) -> bool:
        return bool(self.words & _PLACES) and "rank" not in self.words

    @property
    def is_unspecified_rank(self) -> bool:
        """True if the heading names a rank without saying whether it sends or receives."""
        directed = _SENDER | _RECEIVER | _PARTNER | _OUT | _IN
        return bool(self.words & _RANK) and not self.words & directed

    @property
    def is_partner(self) -> bool:
        return bool(self.words & _PARTNER) and not self.words & (_SENDER | _RECEIVER | _OUT | _IN)

    @property
    def is_relative(self) -> bool:
        """True for a heading like `send_to`, which implies another column for the sender."""
        return bool(self.words & (_OUT | _IN) and self.words & {"to", "from", *_PARTNER})

    @property
    def is_incoming(self) -> bool:
        words = words_in(self.text)
        verbs = self.words - {"in"} | {*words[:1], *words[-1:]}  # not the `in` of `size in bytes`
        return bool(verbs & _IN) and not verbs & _OUT

    @property
    def is_average(self) -> bool:
        return self.quantity is not None and bool(self.words & {"avg", "average", "mean"})

    @property
    def is_per_message(self) -> bool:
        return bool(self.words & _MESSAGES and self.words & _QUANTITIES[3])

    @property
    def unit(self) -> str | None:
        if self.words & _SCALED or not self.is_sum:
            return None
        if "byte" in self.words:
            return "bytes"
        return "messages" if self.quantity == _QUANTITIES.index(_MESSAGES) else None

    def end_score(self, end: int) -> float:
        """Score how clearly the heading names the sender (end 0) or receiver (end 1), from 0."""
        words, (named, opposite) = self.words, _ENDS[end]
        verbs = (_OUT, _IN)[end if not words & _PARTNER else 1 - end]
        if self.is_measure or self.is_key or words & opposite:
            return 0
        if words & named or (words & verbs and words & (_RANK | _PARTNER | {"id"})):
            plainness = 8
        elif self.is_unspecified_rank or self.is_partner:
            plainness = 6 if self.is_unspecified_rank or end else 5
        elif words & {axis[end] for axis in _AXES}:
            plainness = 4
        else:
            return 0
        if self.is_place:  # in a graph's file, nodes are what is mapped
            return min(plainness, 4.5)
        return plainness - 0.25 * bool(words - _KNOWN or "local" in words) + 0.1 * ("rank" in words)


_COUNTS = {"n", "num", "number"}
_ENDS = ((_SENDER, _RECEIVER), (_RECEIVER, _SENDER))


def pair_score(sender: Heading, receiver: Heading) -> float:
    """Score how clearly two headings name a sender and a receiver; 0 if they do not."""
    fits = sender.end_score(0), receiver.end_score(1)
    both_partners = all(h.is_relative or h.is_partner for h in (sender, receiver))
    if not all(fits) or both_partners or sender.is_place != receiver.is_place:
        return 0
    if sender.is_unspecified_rank and receiver.is_unspecified_rank:  # rank_a and rank_b
        return 9 if sender.text.lower() <= receiver.text.lower() else 0
    paired = any(a in sender.words and b in receiver.words for a, b in _AXES)
    return sum(fits) + 3 * (paired and max(fits) < 4.5)


def names_both_ends(cells: list[str]) -> bool:
    headings = list(map(Heading.of, cells))
    return any(pair_score(*pair) for pair in itertools.permutations(headings, 2))


def ends_named(text: str) -> list[int]:
    """Return the ends that a title or label mentions, in order: 0 sender, 1 receiver."""
    return [int(word in _RECEIVER) for word in words_in(text) if word in _SENDER | _RECEIVER]


def means_received(cell: str) -> bool:
    """Whether a cell such as `MPI_Irecv` marks its row as a message that came in."""
    return bool(re.fullmatch(r"(mpi_)?(i?m?recv|receive[d]?|rx|in|incoming)", cell.lower()))


def words_in(text: str) -> list[str]:
    """Split `SrcRank`, `src_rank` and `srcranks` alike."""
    return [part for word in _WORD.findall(text[:200]) for part in _parts(word.lower()) or [word]]


@functools.lru_cache(1024)
def _parts(word: str) -> tuple[str, ...]:
    for stem in (word, word.removesuffix("s"), word.removesuffix("es")):
        if stem in _KNOWN and (stem == word or len(stem) > 1):
            return (stem,)
    if word[:-1] in _RANK and word[-1] in "abij":
        return word[:-1], word[-1]
    for cut in range(min(len(word), _LONGEST_COMPOUND) - 2, 0, -1):
        head, rest = word[:cut], word[cut:]
        stems = (head,) if head in _KNOWN else (head[:-1],) if head == "bytes" else ()
        if stems and (cut > 1 or len(rest) > 3) and (tail := _parts(rest)):
            return (*stems, *tail)
    return ()
