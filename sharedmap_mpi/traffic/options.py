"""Which traffic the user has named, and how to read it. numpy is loaded only to read it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..errors import InputError
from ..messages import detail, timed

TYPE_CHECKING = False  # importing typing would slow every command's start
if TYPE_CHECKING:
    from .model import Traffic

_QUICK_TO_BUILD = 1_000_000  # ranks; a smaller misfit is left to the caller, who knows more


@dataclass(frozen=True)
class TrafficOptions:
    """The traffic flags, each under its own name."""

    matrix: str | None = None
    grid: str | None = None
    training: str | None = None
    partition: str | None = None
    periodic: bool = False
    weigh: str = "bytes"
    latency: float | None = None
    matrix_format: str | None = None
    first_rank: int | None = None
    weight_column: str | None = None
    columns: str | None = None
    decimal: str | None = None

    @property
    def is_given(self) -> bool:
        """True if the flags speak of traffic, rightly or not."""
        sources = (self.matrix, self.grid, self.training, self.partition)
        return self.periodic or any(source is not None for source in sources)

    def load(self, ranks: int | None, on_note: Callable[[str], None]) -> Traffic:
        """Read the traffic. `ranks`, the job's size, pads an edge list."""
        if self.periodic and self.grid is None:
            raise InputError("--periodic describes a grid. Give --grid too, or leave it out.")
        if self.partition is not None and self.matrix is None:
            raise InputError("--partition divides a graph or a mesh. Name that file too.")
        with timed("reading the traffic"):
            if self.matrix is None:
                traffic = self._pattern(ranks)
            else:
                from .read import read_traffic

                traffic = read_traffic(
                    self.matrix,
                    format=self.matrix_format,
                    ranks=ranks,
                    weigh=self.weigh,
                    latency=self.latency,
                    first_rank=self.first_rank,
                    weight_column=self.weight_column,
                    decimal=self.decimal,
                    columns=self.columns,
                    partition=self.partition,
                    on_note=on_note,
                )
        detail(f"the traffic has {traffic.size:,} ranks and {len(traffic.weights):,} entries.")
        return traffic

    def pattern_size(self, ranks: int | None) -> int | None:
        """The ranks of a grid or a training job, found without building it. None for a file."""
        from .training import parse_training

        if self.grid is not None:
            return math.prod(_sides(self.grid))
        return None if self.training is None else parse_training(self.training, ranks=ranks).ranks

    def _pattern(self, ranks: int | None) -> Traffic:
        from .model import Traffic
        from .training import parse_training, training_traffic

        if ranks and (size := self.pattern_size(ranks) or 0) > max(ranks, _QUICK_TO_BUILD):
            raise InputError(
                f"the traffic has {size:,} ranks, but the job has {ranks:,}. Correct one of them."
            )
        if self.weigh != "bytes" or self.latency is not None:
            what = "a training job" if self.grid is None else "a grid"
            raise InputError(f"{what} has no message counts. Drop --weigh and --latency.")
        if self.grid is None:
            return training_traffic(parse_training(self.training or "", ranks=ranks))
        return Traffic.grid(_sides(self.grid), periodic=self.periodic)


def _sides(grid: str) -> list[int]:
    sides = [side.strip() for side in re.split("[xX\N{MULTIPLICATION SIGN},]", grid)]
    if not all(re.fullmatch("[0-9]{1,30}", side) and int(side) for side in sides):
        raise InputError(f"--grid takes sides from 1 up, as in 8x8x4, not {grid!r}.")
    return [int(side) for side in sides]
