"""The settings of one mapping run. Light enough for argument parsers to import."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from ..errors import InputError

PRESETS = ("fast", "eco", "strong")
STRATEGIES = ("naive", "layer", "queue", "nb-layer")
OBJECTIVES = ("time", "cost")


@dataclass(frozen=True)
class Options:
    """The search settings. `place` describes each of them."""

    preset: str = "eco"
    seed: int = 0
    threads: int | None = None
    imbalance: float | None = None
    time_limit: float | None = None
    strategy: str = "nb-layer"
    plain: bool = False
    objective: str = "cost"

    @property
    def is_for_time(self) -> bool:
        return self.objective == "time" and not self.plain

    def __post_init__(self) -> None:
        named = {"preset": PRESETS, "strategy": STRATEGIES, "objective": OBJECTIVES}
        for name, choices in named.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"unknown {name} {value!r}. Choose from {', '.join(choices)}.")
        if not isinstance(self.seed, numbers.Integral):
            raise InputError(f"the seed must be a whole number, not {self.seed!r}.")
        threads = self.threads
        if threads is not None and not (isinstance(threads, numbers.Integral) and threads >= 1):
            raise InputError(f"threads must be a whole number from 1, not {threads!r}.")
        for name, value in (("imbalance", self.imbalance), ("time limit", self.time_limit)):
            if value is not None and not (
                isinstance(value, numbers.Real) and 0 <= value < math.inf
            ):
                raise InputError(f"the {name} must be a number from 0, not {value!r}.")
