"""The comments of a hostfile that describe the hosts below them: `# island=i0 rack=r1`."""

from __future__ import annotations

import re

from ...errors import InputError
from ...limits import MAX_NESTING
from ..levels import GROUP_NAMES, in_nesting_order

KEYS = (*GROUP_NAMES, "node")
RESERVED = ("slots", "max_slots", "core", "l3", "numa", "processor")

_PAIR = re.compile(r"""[\s,;#]*([A-Za-z]\w*)\s*=(?:\s*(?:"([^"]*)"|([^\s,;#="]+)(?![^\s,;#])))?""")


def parse_annotation(comment: str) -> dict[str, str]:
    """The `key=value` pairs that open a comment; none unless one of the keys is well known."""
    pairs: dict[str, str] = {}
    position = 0
    while match := _PAIR.match(comment, position):
        if (key := match[1].lower()) not in RESERVED:
            value = match[2] or match[3] or ""
            if pairs.setdefault(key, value) != value and key in KEYS:
                raise InputError(f"{key}= is given twice. Keep one.")
        position = match.end()
    return pairs if any(key in KEYS for key in pairs) else {}


class Annotations:
    """The annotations in force while a hostfile is read from top to bottom."""

    def __init__(self) -> None:
        self.levels: tuple[str, ...] = ()  # all that were named so far, outermost first
        self._settings: dict[str, str] = {}
        self._set_since_host: set[str] = set()  # the keys that were set since the last host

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
        levels = list(self.levels)
        position = len(levels)
        for key in reversed([key for key in pairs if key != "node"]):
            if key not in levels:
                levels.insert(position, key)
            if len(levels) > MAX_NESTING:
                raise InputError(f"more than {MAX_NESTING} levels are named. Use fewer.")
            position = levels.index(key)
        self.levels = in_nesting_order(levels)
