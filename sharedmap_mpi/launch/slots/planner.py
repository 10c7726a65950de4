"""Choosing which rank gets which surveyed slot, so that the job comes to no harm."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...errors import NotPlaced
from ...launchers.launcher import MethodLimits, SurveyedJob
from ...launchers.survey import GPU_VARIABLES
from ...machine.assemble import numbered_keys
from ...machine.model import Machine
from ...mapping.options import Options
from ...mapping.placement import Placement
from ...messages import timed
from ...traffic.model import Traffic
from ...verdict.guard import guarded
from ...verdict.place import compute_placement
from ..request import Request
from ..traffic_source import TrafficSource
from .constraints import JobConstraints, constraints_of
from .swaps import Numbers, improve_in_class, nearest_in_class

_REAL_GAIN = 0.02  # of the default cost: less is not worth moving rank 0, or naming a flag
_FEW_TIES = 0.05  # as a share of all pairs that talk
_LARGE_JOB = 4096  # ranks; a second search would take seconds, and one rank's slot matters little


def plan_job(
    request: Request, job: SurveyedJob, source: TrafficSource, seconds: float | None
) -> Placement:
    """Find the best placement that the job allows, within `seconds` if they are given."""
    assert source.traffic
    limits, options = request.method.limits(job), request.mapping
    if seconds is not None:
        options = replace(options, time_limit=min(options.time_limit or seconds, seconds))
    try:
        with timed("mapping"):
            return plan(source.traffic, job, limits, constraints_of(request, job.command), options)
    except NotPlaced:
        raise
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        raise NotPlaced("internal-error", f"mapping failed ({cause})") from error


def plan(
    traffic: Traffic,
    job: SurveyedJob,
    limits: MethodLimits,
    constraints: JobConstraints,
    options: Options,
) -> Placement:
    # The job's rules may have changed what the mapper found, so the guard has the last word.
    return guarded(_SlotPlanner(traffic, job, limits, constraints, options).plan(), options)


class _SlotPlanner:
    def __init__(
        self,
        traffic: Traffic,
        job: SurveyedJob,
        limits: MethodLimits,
        constraints: JobConstraints,
        options: Options,
    ) -> None:
        self.traffic, self.job, self.limits, self.options = traffic, job, limits, options
        self.machine, self.survey = job.machine, job.survey
        self.ranks = np.arange(traffic.size, dtype=np.int32)
        self.host_of = np.array([slot.host for slot in job.survey.slots])
        self.keeps_slot0 = constraints.reads_input and limits.renumbers
        self.keeps_host0 = constraints.keep_rank0 or constraints.reads_input or limits.keeps_rank0
        self.orders_hosts = limits.orders_hosts and not constraints.mentions_gpus
        self.by_script = constraints.binds_by_world_rank
        self.guards_remainders = self.by_script or not constraints.picks_gpu_locally

    def plan(self) -> Placement:
        kept = self._within_constraints(self._map(keep_rank0=True), keep_rank0=True)
        if self.keeps_host0 or self.traffic.size > _LARGE_JOB or self._is_regular():
            return kept
        moved = self._within_constraints(self._map(keep_rank0=False), keep_rank0=False)
        return moved if _gains(moved, kept) else kept

    def _map(self, keep_rank0: bool) -> Placement:
        machine, options = self.machine, self.options
        if self._keeps_order.all():  # then the search need not look inside hosts
            above = slice(machine.node_level, None)
            machine = replace(machine, levels=machine.levels[above], groups=machine.groups[above])
        if self.traffic.size > _LARGE_JOB and self.guards_remainders and self._modulus() > 1:
            options = replace(options, preset="fast")  # this one will hardly be the last search
        found = compute_placement(
            self.traffic, machine, options, default=self.ranks, keep_rank0=keep_rank0
        )
        return replace(found, machine=self.machine)

    def _is_regular(self) -> bool:
        """True if each level's groups have equal size, so that rank 0 gains nothing by moving."""
        return all(np.ptp(np.bincount(groups)) == 0 for groups in self.machine.groups)

    def _within_constraints(self, free: Placement, keep_rank0: bool) -> Placement:
        """The best placement near `free` that keeps to all rules; at worst the default order."""
        placement = self._repaired(free, keep_rank0, self._program_classes)
        if self.guards_remainders and self._crowds_a_gpu(placement.pe):
            local, modulus = placement, self._modulus()
            classes = self._program_classes * modulus + self.ranks % modulus
            placement = self._repaired(free, keep_rank0, classes, self._map_runs(modulus))
            if self._crowds_a_gpu(placement.pe):
                placement = replace(free, pe=self.ranks)
            if _gains(local, placement) and not self.by_script:
                placement = replace(
                    placement, warnings=(_gpu_note(local, placement), *free.warnings)
                )
        return placement

    def _repaired(
        self, free: Placement, keep_rank0: bool, classes: Numbers, *starts: Numbers
    ) -> Placement:
        pe = self._in_local_order(free.pe)
        if not self._obeys(pe, classes, keep_rank0):
            own = np.where(self.ranks == 0, classes.max() + 1, classes) if keep_rank0 else classes
            repaired = (nearest_in_class(self.machine, start, own) for start in (pe, *starts))
            best = min((*repaired, self.ranks), key=lambda start: replace(free, pe=start).cost)
            pe = improve_in_class(self.traffic, self.machine, best, own, self.options.seed)
            pe = self._in_local_order(pe)
            if not self._obeys(pe, self._program_classes, keep_rank0):
                raise NotPlaced("slots-would-change", "the programs would not keep their own slots")
        placement = replace(free, pe=pe.astype(np.int32))
        return (
            placement if placement.cost < placement.default_cost else replace(free, pe=self.ranks)
        )

    def _obeys(self, pe: Numbers, classes: Numbers, keep_rank0: bool) -> bool:
        rank0_fits = pe[0] == 0 if self.keeps_slot0 else self.host_of[pe[0]] == self.host_of[0]
        return bool((rank0_fits or not keep_rank0) and np.array_equal(classes[pe], classes))

    def _in_local_order(self, pe: Numbers) -> Numbers:
        """Where the order on a host must stay, give its i-th lowest rank its i-th slot."""
        in_turn = np.array(self.survey.by_local_rank(pe.tolist()))
        return np.where(self._keeps_order[self.host_of[pe]], in_turn, pe)

    @cached_property
    def _keeps_order(self) -> Numbers:
        """For each host, whether its ranks stay in order: GPUs and NICs go by local rank."""
        alike = [
            len({self.machine.locate(slot)[1] for slot in slots}) == 1
            for slots in self.survey.slots_of_host
        ]
        return np.asarray(np.array(alike) | (self._gpus[0] > 0) | (not self.orders_hosts))

    @cached_property
    def _program_classes(self) -> Numbers:
        """With several programs, a rank keeps as many CPUs and GPUs as its program has."""
        slots = self.survey.slots
        if not self.job.command.has_several_programs:
            return np.zeros(len(slots), np.int64)
        shapes = numbered_keys((len(slot.cpus), _count_devices(slot.gpus)) for slot in slots)
        parts = len(self.job.command.sections)
        pairs = set(zip(shapes.tolist(), (slot.program for slot in slots), strict=True))
        if parts > 1 and len(pairs) == parts * (shapes.max() + 1):  # each has slots of every kind
            shapes[:] = 0
        # Programs hold runs of ranks, so a host that keeps its mix of them also keeps its order.
        if self.limits.mixes_programs and not (shapes.any() and self._keeps_order.any()):
            return shapes
        return numbered_keys(slot.program for slot in slots)

    @cached_property
    def _gpus(self) -> tuple[Numbers, Numbers]:
        """For each host: its GPUs, and among how many things a rank may pick by its remainder."""
        words = (word for section in self.job.command.sections for word in section.program)
        settings = (word.partition("=") for word in words)
        in_front = next((value for name, _, value in settings if name in GPU_VARIABLES), "")
        present, common = [], []
        for index, slots in enumerate(self.survey.slots_of_host):
            lists = {in_front or self.survey.slots[slot].gpus for slot in slots}
            counts = [_count_devices(devices) for devices in lists]
            devices = self.survey.hosts[index].gpus or len(self.machine.hosts[index].gpus)
            present.append(max(devices, *counts))
            shown = (counts[0] or devices) if len(lists) == 1 else 0
            common.append(len(slots) if self.by_script else shown)
        return np.array(present), np.maximum(common, 1)

    def _sharing(self, pe: Numbers, moduli: Numbers) -> Numbers:
        """For each host, the most of its ranks that leave one remainder."""
        hosts, widest = self.host_of[pe], int(moduli.max())
        keys = hosts * widest + self.ranks % moduli[hosts]
        return np.asarray(
            np.bincount(keys, minlength=len(moduli) * widest).reshape(-1, widest).max(1)
        )

    def _crowds_a_gpu(self, pe: Numbers) -> bool:
        counts = self._gpus[1]
        return bool(np.any(self._sharing(pe, counts) > self._sharing(self.ranks, counts)))

    def _modulus(self) -> int:
        """The smallest modulus for which it is enough that each host keeps its remainders."""
        counts = self._gpus[1]
        allowed, whole = self._sharing(self.ranks, counts), math.lcm(*set(counts.tolist()))
        divisors = (m for m in range(1, whole + 1) if whole % m == 0)
        return next(
            m for m in divisors if np.all(self._sharing(self.ranks, np.gcd(counts, m)) <= allowed)
        )

    def _map_runs(self, length: int) -> Numbers:
        """Map runs of consecutive ranks as one. Each has every remainder once."""
        traffic, size = self.traffic, self.traffic.size
        if size % length or np.ptp(self.host_of.reshape(-1, length), axis=1).any():
            return self.ranks
        ends = traffic.sources // length, traffic.indices // length
        # Runs of strangers make a graph without structure, which takes long and gains nothing.
        if size > _LARGE_JOB and np.mean(ends[0] == ends[1]) < _FEW_TIES:
            return self.ranks
        runs = Traffic._from_entries(size // length, *ends, traffic.weights.astype(float))
        levels = slice(self.machine.node_level, None)
        groups = np.ascontiguousarray(self.machine.groups[levels, ::length])
        coarse = Machine(self.machine.levels[levels], groups)
        pe = compute_placement(runs, coarse, self.options, keep_rank0=True).pe
        return np.asarray(pe[self.ranks // length] * length + self.ranks % length)


def _gains(better: Placement, other: Placement) -> bool:
    return other.cost - better.cost > _REAL_GAIN * other.default_cost


def _gpu_note(local: Placement, safe: Placement) -> str:
    with_flag, without = (1 - p.cost / p.default_cost for p in (local, safe))
    return (
        "If the program picks its GPU by local rank, --gpu-choice local cuts the cost by "
        f"{with_flag:.0%}, not {without:.0%}."
    )


def _count_devices(lists: str) -> int:
    """Count the visible devices. Of several lists, each narrows down the one before."""
    return min((part.count(",") + 1 for part in lists.split("/") if part), default=0)
