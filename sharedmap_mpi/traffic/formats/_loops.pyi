from typing import Any

import numpy as np
from numpy.typing import NDArray

def whole_numbers(text: bytes) -> tuple[NDArray[np.int64], NDArray[np.int64]] | None:
    """The numbers and how many each line has, if the text holds only digits and blanks."""

def run_automaton(text: bytes, moves: NDArray[np.uint64], state: int) -> int:
    """The last state. The 6 bits of `moves[byte]` from bit `s` on are the state after `s`."""

def count_words(text: bytes) -> int:
    """Control characters count as blanks."""

def has_lone_zero(text: bytes) -> bool:
    """Whether a word is `0`."""

def spaced(text: bytes, delimiter: str) -> bytes:
    """The text with a space for each delimiter. Far quicker than `bytes.replace`."""

def arcs_cancel(starts: NDArray[Any], heads: NDArray[Any], weights: NDArray[Any] | None) -> bool:
    """Whether each arc of these CSR rows has an equal one back, by a 64-bit hash and one pass."""
