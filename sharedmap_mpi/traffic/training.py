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
    ep: int = 1  # cuts the ranks of a pipeline stage a second way, and adds none
    etp: int = 0  # the experts' own tp; 0 stands for that of the other layers
    order: str = _ORDER  # the fastest first
    layers: int = 80
    hidden: int = 8192
    seq: int = 4096  # tokens in a microbatch
    microbatches: int = 32  # in a step

    @property
    def ranks(self) -> int:
        return self.tp * self.cp * self.dp * self.pp

    @property
    def expert_tp(self) -> int:
        return self.etp or self.tp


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
            raise InputError(f"{quoted(pair)} in --training is not a number from 1. {_EXAMPLE}")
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
    if (stage := job.ranks // job.pp) % (job.expert_tp * job.ep):
        raise InputError(
            f"etp={job.expert_tp} times ep={job.ep} in --training must divide tp x cp x dp, "
            f"{stage:,}. Without etp=, it is the same as tp."
        )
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
        _ring(rank, 6 * in_layers * (job.cp - 1) / job.tp),
        (rank[:-1].ravel(), rank[1:].ravel(), tokens / job.tp),
        (rank[1:].ravel(), rank[:-1].ravel(), tokens / job.tp),
    ]
    shards, in_shards = copies.swapaxes(1, 2), in_layers / job.tp
    if job.ep == 1 and job.expert_tp == job.tp:
        return [*flows, _ring(shards, 8 * in_shards * (job.tp - 1)), _all_reduce(copies, gradients)]
    # The experts have half of a layer's exchanges between shards, and two thirds of its weights.
    # Only ranks with the same experts sum those.
    experts = _expert_ranks(job, rank)
    each = 4 * _EXPERTS_PER_TOKEN * in_shards / job.ep
    return [
        *flows,
        _ring(shards, 4 * in_shards * (job.tp - 1)),
        _ring(experts.swapaxes(1, 3), 4 * in_shards * (job.expert_tp - 1)),
        _all_reduce(copies, gradients / 3),
        _all_reduce(experts.swapaxes(2, 3), gradients * 2 / 3 * job.tp / job.expert_tp),
        *((experts.ravel(), np.roll(experts, n, -1).ravel(), each) for n in range(1, job.ep)),
    ]


def _expert_ranks(job: Training, rank: NDArray[np.int64]) -> NDArray[np.int64]:
    """Lay out each stage's ranks anew for the experts, indexed by [pp, etp, their dp, ep]."""
    named = job.order if "ep" in job.order else job.order.replace("dp", "ep-dp")
    sizes = {"tp": job.expert_tp, "ep": job.ep, "dp": -1}
    axes = [axis for axis in dict.fromkeys([*named.split("-"), *sizes]) if axis in sizes][::-1]
    stages = np.sort(rank.reshape(job.pp, -1)).reshape(job.pp, *(sizes[axis] for axis in axes))
    return stages.transpose([0, *(1 + axes.index(axis) for axis in ("tp", "dp", "ep"))])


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
