"""Finding a host's island and rack in its name."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence

from ...errors import InputError
from ...limits import MAX_NESTING
from ...messages import printable, quoted
from ..hosts.annotations import RESERVED
from ..levels import in_nesting_order

_END = r"(?:[-._]|$)"  # a name may go on with a domain or an interface, as in n1-ib0

# The first scheme that fits most of a job's hosts is taken. Each is known by an example.
SCHEMES = {
    "i01r10c05s07": rf"^(?P<island>[a-z]\d\d)(?P<rack>r\d\d)c\d\ds\d\d(?:opa|ib)?{_END}",
    "x4109c0s0b0n0": rf"^(?P<rack>x\d+)c\d+s\d+b\d+n\d+{_END}",
    "c0-0c0s0n1": rf"^(?P<rack>c\d+-\d+)c\d+s\d+n\d+{_END}",
    "c455-073": rf"^(?P<rack>c\d\d\d)-\d\d\d{_END}",
    "compute-2-8": rf"^(?P<rack>compute-\d+)-\d+{_END}",
    "a33n05": rf"^(?P<rack>[a-h]\d\d)n\d\d{_END}",
    "rack3-node12": rf"(?:^|[-_])(?P<rack>rack[-_]?\d+)[-_]?(?:node|host|n)[-_]?\d+{_END}",
    "r2n07": rf"(?:^|[-_])(?P<rack>r\d+)(?:[ci]\d+|[-_])?n\d+{_END}",
    "n1.rack3.island0.example": r"\.(?P<rack>(?:rack|r)-?\d+)\.(?P<island>island-?\d+)(?:\.|$)",
    "n1.rack3.example": r"\.(?P<rack>(?:rack|r)-?\d+)(?:\.|$)",
}
_NOT_GROUPS = (*RESERVED, "node", "host", "slot")

Paths = list[tuple[str, ...]]


def guess_scheme(names: Sequence[str]) -> tuple[str, tuple[str, ...], Paths] | None:
    """The example of the scheme that fits, the levels that it gives, and each host's path."""
    lowered = [name.lower() for name in names]
    for example, pattern in SCHEMES.items():
        levels, paths = _apply(re.compile(pattern), lowered)
        if 2 * sum(map(bool, paths)) > len(names):
            return example, levels, paths
    return None


def apply_pattern(pattern: str, names: Sequence[str]) -> tuple[tuple[str, ...], Paths]:
    """The levels that the user's pattern names, and each host's path."""
    advice = "Write it like '(?P<rack>r[0-9]+)n'."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Perl, Go and JavaScript name a group without the P.
            compiled = re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", pattern))
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"the host pattern {quoted(pattern)} is wrong: {printable(str(error))}. {advice}"
        ) from None
    levels, paths = _apply(compiled, names)
    if not 1 <= len(levels) <= MAX_NESTING:
        raise InputError(f"the host pattern must name 1 to {MAX_NESTING} groups of hosts. {advice}")
    if not any(paths):
        raise InputError(
            f"the host pattern {quoted(pattern)} fits no host, not even {names[0]}. Correct it."
        )
    return levels, paths


def _apply(pattern: re.Pattern[str], names: Sequence[str]) -> tuple[tuple[str, ...], Paths]:
    groups = {name.lower(): name for name in pattern.groupindex}
    levels = in_nesting_order([name for name in groups if name not in _NOT_GROUPS])
    paths = [
        tuple(match[groups[level]] or "" for level in levels) if match else ()
        for match in map(pattern.search, names)
    ]
    return levels, [path if any(path) else () for path in paths]
