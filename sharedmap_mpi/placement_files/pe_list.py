"""The PE of each rank, one a line, as `sharedmap map` writes it."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..files import FilePath
from ..machine.model import Machine
from ..mapping.placement import Placement
from ..messages import quoted
from .lines import Lines, words_of

_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")
_DECIMAL = re.compile(r"[0-9]+\.[0-9]+(e\+[0-9]+)?", re.IGNORECASE)  # as numpy.savetxt writes


def pe_list_text(placement: Placement) -> str:
    return "".join(f"{pe}\n" for pe in placement.pe.tolist())


def read_pe_list(path: FilePath, lines: Lines, machine: Machine, ranks: int) -> NDArray[np.int32]:
    pes = []
    for number, word in words_of(lines):
        pe = _whole_number(word)
        if pe is None:
            raise InputError(
                f"{quoted(word)} is not a PE number. A placement is one whole number a line, "
                "an Open MPI rankfile or a Cray rank order; start other lines with #.",
                path,
                number,
            )
        if pe >= machine.size:
            raise InputError(
                f"there is no PE {word[:40]}: the machine has PEs 0 to {machine.size - 1}. "
                "Number PEs from 0, and describe the machine that the placement was made for.",
                path,
                number,
            )
        pes.append(pe)
    if len(pes) != ranks:
        raise InputError(
            f"it lists {len(pes):,} PEs, but the traffic has {ranks:,} ranks. "
            "Give one PE for each rank.",
            path,
        )
    return np.array(pes, np.int32)


def _whole_number(word: str) -> int | None:
    if _WHOLE_NUMBER.fullmatch(word):
        return int(word)
    return int(float(word)) if _DECIMAL.fullmatch(word) and float(word).is_integer() else None
