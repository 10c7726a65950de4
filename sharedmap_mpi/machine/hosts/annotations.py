"""The comments of a hostfile that describe the hosts below them: `# island=i0 rack=r1`."""

from __future__ import annotations

import re

from ...errors import InputError
from ...limits import MAX_NESTING
from ...messages import quoted, say
from ..levels import GROUP_NAMES, in_nesting_order
from ..shape_syntax import is_product, is_shape

KEYS = (*GROUP_NAMES, "node")
RESERVED = ("slots", "max_slots", "core", "l3", "numa", "processor")

_KEY = r"[A-Za-z]\w{0,99}\s{0,99}="
# A value without quotes runs to the next key or comment sign, but for that of `Row #1`.
_BARE = rf"(?:(?![\s,;]{_KEY})(?:[^#]|(?<=[^\W0-9] )#(?=[0-9])))*"
_PAIR = re.compile(rf"""[\s,;#]*({_KEY})(?:\s*["“”]([^"“”]*)["“”]|\s*'([^']*)'|({_BARE}))""")
_REMARK = re.compile(r"(?<=\S)(?:\s\(|\s[-\u2013\u2014]+\s|[,;]\s)")
_WORD = re.compile(rf"\s*(?!{_KEY})\b(\w+)")
_NUMBERED = re.compile(r".*[0-9]\S*")


class _Bare(str):
    """A value that was written without quotes."""

    written = ""  # with its remark


def parse_annotation(comment: str) -> dict[str, str]:
    """The `key=value` pairs that open a comment; none unless one of the keys is well known."""
    pairs: dict[str, str] = {}
    position = 0
    while match := _PAIR.match(comment, position):
        if (key := match[1][:-1].strip().lower()) not in RESERVED:
            value = match[2] or match[3] or _without_remark(key, match[4] or "")
            if pairs.setdefault(key, value) != value and key in KEYS:
                raise InputError(f"{key}= is given twice. Keep one.")
        position = match.end()
        if match[4] is None and (word := _WORD.match(comment, position)):
            if any(key in KEYS for key in pairs):
                raise InputError(
                    f"{quoted(word[1])} follows the closing quote of {key}=. "
                    "Put it inside the quotes, or put # before a remark."
                )
            break
    return pairs if any(key in KEYS for key in pairs) else {}


def _without_remark(key: str, text: str) -> _Bare:
    """Cut `r1 (the old one)` to `r1`. Words such as those of `Row 1` all belong to the value."""
    value = written = " ".join(text.split()).strip(" ,;")
    if key == "node" and not is_shape(value):
        first = value.partition(" ")[0].rstrip(",;")
        value = first if is_product(first) or first.endswith((".xml", "/")) else value
    elif key != "node":
        ends = (remark.start() for remark in _REMARK.finditer(value))
        digit = re.search("[0-9]|$", value)
        value = value[: next((end for end in ends if digit and digit.start() < end), None)]
    bare = _Bare(value)
    bare.written = written
    return bare


class Annotations:
    """The annotations in force while a hostfile is read from top to bottom."""

    def __init__(self) -> None:
        self.levels: tuple[str, ...] = ()  # all that were named so far, outermost first
        self._settings: dict[str, str] = {}
        self._set_since_host: set[str] = set()  # the keys that were set since the last host
        self._value_of_stem: dict[tuple[str, str], str] = {}
        self._with_remark: dict[tuple[str, str], str] = {}  # each value as it first had one
        self._warned = False

    def apply_comment(self, pairs: dict[str, str]) -> None:
        """Apply a whole-line comment. Changing a level clears the levels inside it."""
        self._learn_levels(pairs)
        self._set_since_host.update(pairs)
        changed = False
        for level in self.levels:
            if changed and level not in self._set_since_host:
                self._settings.pop(level, None)
            changed |= level in pairs and pairs[level] != self._settings.get(level)
        self._settings.update(pairs)

    def for_host(self, own: dict[str, str]) -> dict[str, str]:
        """The settings in force, overridden by `own`, the pairs on the host's line."""
        self._learn_levels(own)
        self._set_since_host.clear()
        return {**self._settings, **own}

    def _learn_levels(self, pairs: dict[str, str]) -> None:
        if not pairs:
            return
        self._refuse_lookalikes(pairs)
        levels = list(self.levels)
        position = len(levels)
        for key in reversed([key for key in pairs if key != "node"]):
            if key not in levels:
                levels.insert(position, key)
            if len(levels) > MAX_NESTING:
                raise InputError(f"more than {MAX_NESTING} levels are named. Use fewer.")
            position = levels.index(key)
        self.levels = in_nesting_order(levels)

    def _refuse_lookalikes(self, pairs: dict[str, str]) -> None:
        """Refuse `r1 upper` beside `r1` or `r1 lower`, as the last word may be a remark."""
        for key, value in pairs.items():
            if key == "node" or not isinstance(value, _Bare):
                continue
            if value.written != value:
                self._warn_of_remarks(key, value)
            numbered = _NUMBERED.match(value)
            stem = numbered[0] if numbered else value.partition(" ")[0].rstrip(",;")
            other = self._value_of_stem.setdefault((key, stem), value)
            if other != value and (numbered or stem in (other, value)):
                raise InputError(
                    f"{quoted(other)} and {quoted(value)} may be one {key} or two. "
                    "Put a name of several words in quotes, or # before a remark."
                )

    def _warn_of_remarks(self, key: str, value: _Bare) -> None:
        """Warn once if only their remarks tell two names apart, as in `r1 (left)`, `r1 (right)`."""
        other = self._with_remark.setdefault((key, value), value.written)
        if other != value.written and not self._warned:
            self._warned = True
            say(
                f"warning: {quoted(other)} and {quoted(value.written)} are taken for one {key}, "
                f"{quoted(value)}. If they are two, put each name in quotes."
            )
