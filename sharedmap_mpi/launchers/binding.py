"""The words that start the rank helper, for launchers that cannot bind each host differently."""

from __future__ import annotations

import os

_FOLDER = os.path.join(os.path.dirname(os.path.dirname(__file__)), "launch")
# Commands that `rankfile` printed hold one of these paths, so they never change.
RANK_HELPER = os.path.join(_FOLDER, "rank-helper")
HELPER_PATHS = (RANK_HELPER, os.path.join(_FOLDER, "rank_helper.py"))
_PIECE = 30_000  # characters; Linux limits one argument to 128 KiB


def helper_words(rank_variable: str, table: str, *, relay: bool) -> list[str]:
    """For a printed command. `table` is a `cpu_table`, or `@` and its file."""
    pieces = [table[start : start + _PIECE] for start in range(0, len(table), _PIECE)]
    return helper_call(rank_variable, "relay" if relay else "direct", *pieces)


def helper_call(*arguments: str) -> list[str]:
    return [RANK_HELPER, *arguments, "--"]
