"""The words that start rank_helper.py, for launchers that cannot bind each host differently."""

from __future__ import annotations

import os
import sys

# Commands that `rankfile` printed hold this path, so it never changes.
RANK_HELPER = os.path.join(os.path.dirname(os.path.dirname(__file__)), "launch", "rank_helper.py")
_IMPORT = (
    "import os,sys;sys.path.append(os.path.dirname(sys.argv[1]));"
    "import rank_helper;rank_helper.main(sys.argv[2:])"
)
_PIECE = 30_000  # characters; Linux limits one argument to 128 KiB


def helper_words(rank_variable: str, table: str, *, relay: bool) -> list[str]:
    """For a printed command. `table` is a `cpu_table`, or `@` and its file."""
    pieces = [table[start : start + _PIECE] for start in range(0, len(table), _PIECE)]
    mode = "relay" if relay else "direct"
    return [sys.executable, "-I", "-S", RANK_HELPER, rank_variable, mode, *pieces, "--"]


def helper_call(*arguments: str) -> list[str]:
    """As a module, the helper is not compiled by each rank, which saves a third of its time."""
    return [sys.executable, "-I", "-S", "-c", _IMPORT, RANK_HELPER, *arguments, "--"]
