"""The traffic of a training job whose ranks are laid out as Megatron-LM does it.

The volumes follow Narayanan et al., "Efficient Large-Scale Language Model Training on GPU
Clusters Using Megatron-LM" (2021), for a transformer of the stated size.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..limits import MAX_RANKS
from ..messages import quoted
from .model import Traffic

_ORDER = "tp-cp-ep-dp-pp"
_ELEMENT_BYTES, _GRADIENT_BYTES = 2, 4
_EXPERTS_PER_TOKEN = 2
_MAX_PAIRS = 50_000_000
_EXAMPLE = "Write it like tp=8,pp=4,dp=16."

_Flows = tuple[NDArray[np.int64], NDArray[np.int64], float]  # senders, receivers, bytes of each


@dataclass(frozen=True)
class Training:
    """A training job's degrees of parallelism and its model, by default of 65 billion weights."""

    tp: int = 1
    pp: int = 1
    dp: int = 1
    cp: int = 1
    ep: int = 1  # cuts the ranks of cp and dp a second way, and adds none
    order: str = _ORDER  # the fastest first
    layers: int = 80
    hidden: int = 8192
    seq: int = 4096  # tokens in a microbatch
    microbatches: int = 32  # in a step

    @property
    def ranks(self) -> int:
        return self.tp * self.cp * self.dp * self.pp


def parse_training(text: str, *, ranks: int | None = None) -> Training:
    """Read `tp=8,pp=4,dp=16`. Without `dp`, it is what `ranks` leaves."""
    keys = [field.name for field in fields(Training)]
    given: dict[str, str] = {}
    for pair in re.split(r"[\s,;]+", re.sub(r"\s*=\s*", "=", text.lower()).strip(" ,;")):
        key, _, value = pair.partition("=")
        if key not in keys:
            raise InputError(f"--training takes {', '.join(keys)}, not {quoted(key)}. {_EXAMPLE}")
        if key in given:
            raise InputError(f"--training has {key} twice. Keep one.")
        if key != "order" and not (re.fullmatch("[0-9]{1,9}", value) and int(value)):
            raise InputError(f"{quoted(pair)} in --training is no number from 1. {_EXAMPLE}")
        given[key] = value
    order = given.pop("order", _ORDER)
    sizes = {key: int(value) for key, value in given.items()}
    if ranks is not None and "dp" not in sizes:
        sizes["dp"], spare = divmod(ranks, copy := Training(order=order, **sizes).ranks)
        if spare:
            raise InputError(
                f"--training needs a multiple of {copy:,} ranks, but the job has {ranks:,}. "
                "Correct one of the two."
            )
    return _checked(Training(order=order, **sizes))


def _checked(job: Training) -> Training:
    named = job.order.split("-")
    needed = {axis for axis in ("tp", "cp", "dp", "pp") if getattr(job, axis) > 1}
    if len(set(named)) < len(named) or not needed <= set(named) <= set(_ORDER.split("-")):
        raise InputError(
            f"the order {quoted(job.order)} in --training must name each kind that is used, once. "
            "Write it like order=tp-pp-dp."
        )
    if job.cp * job.dp % job.ep:
        raise InputError(f"ep={job.ep} in --training must divide dp x cp, {job.dp * job.cp}.")
    if job.ranks > MAX_RANKS or job.ranks * (job.ep + 5) > _MAX_PAIRS:
        raise InputError(f"--training describes too large a job, of {job.ranks:,} ranks. Check it.")
    return job


def training_traffic(job: Training) -> Traffic:
    """The bytes that each rank sends in one step."""
    senders, receivers, volumes = zip(*_flows(job), strict=True)
    sizes = [len(ranks) for ranks in senders]
    weights = np.repeat([max(round(volume), 1) for volume in volumes], sizes).astype(float)
    entries = np.concatenate(senders), np.concatenate(receivers), weights
    return Traffic._from_entries(job.ranks, *entries, unit="bytes")


def _flows(job: Training) -> list[_Flows]:
    rank = _ranks(job)
    tokens = job.microbatches * job.seq * job.hidden / job.cp * _ELEMENT_BYTES
    in_layers = tokens * job.layers / job.pp
    gradients = 12 * job.layers * job.hidden**2 / (job.tp * job.pp) * _GRADIENT_BYTES
    # Axes: pipeline stage, tensor shard, and the copies whose gradients are summed.
    copies = rank.reshape(job.pp, job.tp, -1)
    flows = [
        _ring(copies.swapaxes(1, 2), 8 * in_layers * (job.tp - 1) / job.tp),
        _ring(rank, 6 * in_layers * (job.cp - 1) / job.tp),
        (rank[:-1].ravel(), rank[1:].ravel(), tokens / job.tp),
        (rank[1:].ravel(), rank[:-1].ravel(), tokens / job.tp),
    ]
    if job.ep == 1:
        return [*flows, _all_reduce(copies, gradients)]
    # Two thirds of a layer's weights are the experts'. Only ranks with the same ones sum those.
    experts = np.sort(copies).reshape(job.pp, job.tp, -1, job.ep)
    each = 4 * _EXPERTS_PER_TOKEN * in_layers / job.tp / job.ep
    return [
        *flows,
        _all_reduce(copies, gradients / 3),
        _all_reduce(experts.swapaxes(2, 3), gradients * 2 / 3),
        *((experts.ravel(), np.roll(experts, n, -1).ravel(), each) for n in range(1, job.ep)),
    ]


def _ranks(job: Training) -> NDArray[np.int64]:
    """Return the ranks as an array indexed by [pp, tp, dp, cp]."""
    fastest_first = [axis for axis in job.order.split("-") if axis != "ep"]
    axes = list(dict.fromkeys([*fastest_first, "tp", "cp", "dp", "pp"]))[::-1]
    shape = [getattr(job, axis) for axis in axes]
    rank = np.arange(math.prod(shape)).reshape(shape)
    return rank.transpose([axes.index(axis) for axis in ("pp", "tp", "dp", "cp")])


def _all_reduce(groups: NDArray[np.int64], size: float) -> _Flows:
    members = groups.shape[-1]
    return _ring(groups, 2 * size * (members - 1) / members)


def _ring(groups: NDArray[np.int64], volume: float) -> _Flows:
    """Return the flows of a ring over each group (the last axis), in rank order as in NCCL."""
    ring = np.sort(groups) if groups.shape[-1] > 1 else groups[..., :0]
    return ring.ravel(), np.roll(ring, -1, -1).ravel(), volume
