"""`Needs`: each rank's load and memory, and a host's memory, as the user gives them.

numpy is loaded only to check them.
"""

from __future__ import annotations

import math
import numbers
import os
import re
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError
from ..files import FilePath, read_text
from ..messages import counted, quoted

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

_NUMBER = r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?"
_SIZE = re.compile(rf"(?P<number>{_NUMBER})\s*(?P<prefix>[kmgt]?)(?P<unit>i?b|i|)", re.IGNORECASE)
_HEADING = re.compile(r"(?!(nan?|n/a|inf\w*|null|none)$)[^\W\d].*", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?<![a-z])[kmgt]i?b\b", re.IGNORECASE)
_LARGEST = 1e30


@dataclass(frozen=True, eq=False)
class Needs:
    """`load` and `memory` are files, or hold one number for each rank."""

    load: FilePath | ArrayLike | None = None
    memory: FilePath | ArrayLike | None = None
    host_memory: str | float | None = None

    @property
    def is_given(self) -> bool:
        return any(each is not None for each in (self.load, self.memory, self.host_memory))

    @cached_property
    def host_bytes(self) -> float:
        """The memory that the job may use on each host, or 0 if it is not given."""
        given = self.host_memory
        if given is None:
            return 0
        size = _bytes_in(given.strip()) if isinstance(given, str) else given
        if not (isinstance(size, numbers.Real) and 0 < float(size) < _LARGEST):
            raise InputError(f"the host memory is {given!r}. Give a size like 256G, or bytes.")
        return float(size)

    def of_ranks(self, ranks: int | None) -> dict[str, NDArray[np.float64]]:
        """Return the load and the memory by name, where given. None stands for any size."""
        _ = self.host_bytes
        for name, (values, blank) in self._read.items():
            if ranks in (None, len(values)):
                continue
            given = getattr(self, name)
            problem = f"has {counted(len(values), 'number')}, but the job has {ranks:,} ranks."
            if not isinstance(given, (str, os.PathLike)):
                raise InputError(f"{name} {problem} Give one for each rank.")
            if blank and ranks and len(values) < ranks:
                raise InputError(f"a number is missing. Give each rank's {name}.", given, blank)
            raise InputError(f"it {problem} Give each rank's {name} on a line of its own.", given)
        return {name: values for name, (values, _) in self._read.items()}

    @cached_property
    def _read(self) -> dict[str, tuple[NDArray[np.float64], int | None]]:
        """The numbers, and the first empty line among them. A pipe can be read only once."""
        given = {"load": self.load, "memory": self.memory}
        return {
            name: _read_file(value, name)
            if isinstance(value, (str, os.PathLike))
            else (_checked(value, name), None)
            for name, value in given.items()
            if value is not None
        }


def _bytes_in(text: str) -> float:
    """Read a size, or return NaN. 1G is 2^30 bytes as in Slurm, and 1GB is 10^9."""
    if not (match := _SIZE.fullmatch(text)):
        return math.nan
    base = 1000 if match["unit"].lower() == "b" else 1024
    return float(float(match["number"]) * base ** " kmgt".index(match["prefix"].lower() or " "))


def _read_file(path: FilePath, name: str) -> tuple[NDArray[np.float64], int | None]:
    import numpy as np

    whole = re.sub(r"(?m)^```\w*$", "", read_text(path)).rstrip()
    # Whole numbers alone are read at once, since there may be millions.
    is_plain = whole.replace("\n", "").encode().isdigit() and "\n\n" not in whole
    if is_plain and (column := np.fromstring(whole, sep="\n")).max() < _LARGEST:
        return column, None
    values: list[float] = []
    blank, may_be_heading = None, True
    for number, line in enumerate(whole.split("\n"), 1):
        text = line.partition("#")[0].strip().rstrip(",;").strip().strip('"')
        if not text:
            blank = blank or (number if values and "#" not in line else None)
            continue
        is_readable = name == "memory" or re.fullmatch(_NUMBER, text, re.IGNORECASE)
        if (value := _bytes_in(text) if is_readable else math.nan) < _LARGEST:
            values.append(value)
        elif not (may_be_heading and _HEADING.fullmatch(text)):
            problem = "is negative" if re.match(r"-\.?[0-9]", text) else "is not one number"
            unit = " in bytes" if name == "memory" else ""
            advice = f"Give one rank's {name}{unit} on each line, as a number from 0."
            raise InputError(f"{quoted(text)} {problem}. {advice}", path, number)
        elif name == "memory" and (other := _OTHER_UNIT.search(text)):
            advice = f"Give bytes, or put the unit behind each number, as in 2{other[0]}."
            raise InputError(f"the heading has the unit {other[0]}. {advice}", path, number)
        may_be_heading = False
    if not values:
        raise InputError(f"it has no numbers. Give each rank's {name} on a line of its own.", path)
    return np.array(values), blank


def _checked(given: object, name: str) -> NDArray[np.float64]:
    import numpy as np

    try:
        values = np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(())
    if values.ndim != 1:
        raise InputError(f"{name} must be a list with one number for each rank, or a file's name.")
    if (wrong := np.flatnonzero(~((values >= 0) & (values < _LARGEST)))).size:
        rank = wrong[0]
        raise InputError(f"the {name} of rank {rank} is {values[rank]:g}. Give a number from 0.")
    return values
