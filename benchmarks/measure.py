"""Runs one mapper in a process of its own, and judges its result without the product's code."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .peers import Outcome, Trial

TIME_LIMIT = 3600
Mapper = Callable[[Trial], Outcome]


@dataclass(frozen=True)
class Measurement:
    cost: float  # NaN if the mapper crashed or ran out of time
    seconds: float
    balanced: bool


def run_alone(mapper: Mapper, trial: Trial) -> Outcome:
    """Run the mapper in a child process. Its PEs are None if it crashes or runs out of time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers chatter
        sender.send(mapper(trial))

    child = context.Process(target=work)
    child.start()
    sender.close()
    try:
        pe, seconds = receiver.recv() if receiver.poll(TIME_LIMIT) else (None, math.nan)
    except EOFError:
        pe, seconds = None, math.nan
    child.kill()
    child.join()
    return pe, seconds


def measure(mapper: Mapper, trial: Trial) -> Measurement:
    pe, seconds = run_alone(mapper, trial)
    if pe is None:
        return Measurement(math.nan, math.nan, False)

    pe, instance, matrix = (
        np.asarray(pe, np.int64),
        trial.instance,
        trial.traffic.to_scipy().tocoo(),
    )
    cost = matrix.data.astype(float) @ instance.distance_between(pe[matrix.row], pe[matrix.col])
    limit = math.ceil((1 + Fraction(str(instance.imbalance))) * len(pe) / instance.pes)
    loads = np.bincount(pe)
    return Measurement(cost, seconds, bool(loads.max() <= limit and len(loads) <= instance.pes))


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as `rows` gives it."""
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] + ["---:"] * (len(header) - 1)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
