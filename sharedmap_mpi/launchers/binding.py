"""Binding through rank_helper.py, for launchers that cannot bind each host differently."""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..mapping.placement import Placement

# Commands that `rankfile` printed hold this path, so it never changes.
RANK_HELPER = os.path.join(os.path.dirname(os.path.dirname(__file__)), "launch", "rank_helper.py")
_PIECE = 30_000  # characters; Linux limits one argument to 128 KiB
# Runs before the helper, with Python as $0 and the helper as $3. Where one is missing, it aborts
# the job through PMI: hydra and srun would leave the other hosts' ranks waiting for ever.
_GUARD = (
    '[ -x "$0" ] && [ -r "$3" ] && exec "$0" "$@"; '
    'echo "sharedmap: $HOSTNAME lacks $0 or $3" >&2; [ -z "$PMI_FD" ] || '
    "{ echo cmd=init pmi_version=1 pmi_subversion=1; read -r _; echo cmd=abort exitcode=2; } "
    '<&"$PMI_FD" >&"$PMI_FD"; exit 2'
)


def shares_cores(placement: Placement) -> bool:
    places = map(placement.machine.locate, placement.pe.tolist())
    cores = [(host.name, core) for host, slot in places for core in slot.logical_cores]
    return len(set(cores)) < len(cores)


def guard_words() -> list[str]:
    """The words to put before `helper_words`. With -p, bash reads no start-up file."""
    return ["/bin/bash", "-p", "-c", _GUARD] if os.path.exists("/bin/bash") else []


def helper_words(rank_variable: str, table: str, *, relay: bool) -> list[str]:
    """The words to put before a program. `table` is a `cpu_table`, or `@` and its file."""
    pieces = [table[start : start + _PIECE] for start in range(0, len(table), _PIECE)]
    python = [sys.executable, "-I", "-S", RANK_HELPER]
    return [*python, rank_variable, "relay" if relay else "direct", *pieces, "--"]
