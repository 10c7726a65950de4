"""Choosing which rank gets which surveyed slot, so that the job comes to no harm."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...errors import NotPlaced
from ...launchers.launcher import MethodLimits, SurveyedJob
from ...machine.assemble import numbered_keys
from ...mapping.constraints import Numbers
from ...mapping.options import Options
from ...mapping.placement import Placement
from ...messages import timed
from ...traffic.model import Traffic
from ...verdict.guard import changes_hosts, guarded
from ...verdict.needs import constraints_for
from ...verdict.place import compute_placement
from ..request import Request
from ..traffic_source import TrafficSource
from .constraints import JobConstraints, constraints_of
from .kept_searches import KeptSearches

_REAL_GAIN = 0.02  # of the default cost: less is not worth naming a flag
_LARGE_JOB = 4096  # ranks, for which a search takes seconds
_MEMORY_NOTE = (
    "The command spreads its ranks round-robin over the hosts, and their memory is not known. "
    "If some need much more than others, give --memory."
)


def plan_job(
    request: Request,
    job: SurveyedJob,
    source: TrafficSource,
    seconds: float | None,
    kept: KeptSearches | None = None,
) -> Placement:
    """Find the best placement that the job allows, within `seconds` if they are given."""
    assert source.traffic
    limits, options = request.method.limits(job), request.mapping
    if seconds is not None:
        options = replace(options, time_limit=min(options.time_limit or seconds, seconds))
    try:
        with timed("mapping"):
            constraints = constraints_of(request, job, source)
            return plan(source.traffic, job, limits, constraints, options, kept)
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
    kept: KeptSearches | None = None,
) -> Placement:
    # The job's rules may have changed what the mapper found, so the guard has the last word.
    return guarded(_SlotPlanner(traffic, job, limits, constraints, options, kept).plan(), options)


class _SlotPlanner:
    def __init__(
        self,
        traffic: Traffic,
        job: SurveyedJob,
        limits: MethodLimits,
        constraints: JobConstraints,
        options: Options,
        kept: KeptSearches | None,
    ) -> None:
        self.kept = kept
        self.traffic, self.job, self.limits, self.options = traffic, job, limits, options
        self.machine, self.survey, self.constraints = job.machine, job.survey, constraints
        self.ranks = np.arange(traffic.size, dtype=np.int32)
        self.host_of = np.array([slot.host for slot in job.survey.slots])
        self.kinds = numbered_keys(constraints.kinds or [0] * traffic.size)
        self.keeps_slot0 = constraints.reads_input and limits.renumbers
        self.keeps_host0 = constraints.keep_rank0 or constraints.reads_input or limits.keeps_rank0
        self.has_own_slots = constraints.brings_devices and limits.orders_hosts

    def plan(self) -> Placement:
        kinds, options = _combined(self.kinds, self._slot_classes), self.options
        guards = not self.constraints.picks_gpu_locally and self._gpus[1].max() > 1
        # In a large job, the first search then only shows where to start the second.
        is_rough = guards and self.traffic.size > _LARGE_JOB and self._modulus() > 1
        placement = self._map(kinds, replace(options, preset="fast") if is_rough else options)
        if guards and self._crowds_a_gpu(placement.pe):
            local, kinds = placement, _combined(kinds, self.ranks % self._modulus())
            if options.time_limit is not None:
                options = replace(options, time_limit=max(options.time_limit - local.seconds, 0))
            placement = self._map(kinds, options, local.pe)
            placement = replace(placement, _constraints=local._constraints, _free_pe=None)
            if self._crowds_a_gpu(placement.pe):
                placement = replace(placement, pe=self.ranks)
            if local.cost < placement.cost - _REAL_GAIN * placement.default_cost:
                placement = _with_warning(placement, _gpu_note(local, placement))
        is_known = placement._constraints and placement._constraints.memory
        if not is_known and self._is_spread() and changes_hosts(placement):
            placement = _with_warning(placement, _MEMORY_NOTE)
        return placement

    def _map(self, kinds: Numbers, options: Options, near: Numbers | None = None) -> Placement:
        """The best placement in which each host keeps `kinds`, and each rank fits its slot."""
        machine, asked = self.machine, self.constraints
        constraints = constraints_for(
            *(machine, self.ranks, asked.needs, asked.measures),
            kinds=kinds.tolist(),
            growth=asked.growth,
            keep_rank0=self.keeps_host0,
        )
        if self._keeps_order.all():  # then the search need not look inside hosts
            above = slice(machine.node_level, None)
            machine = replace(machine, levels=machine.levels[above], groups=machine.groups[above])
        more = {"default": self.ranks, "near": near}
        search = partial(
            compute_placement, self.traffic, machine, options, constraints=constraints, **more
        )
        default = Placement(self.traffic, machine, self.ranks, self.ranks, _constraints=constraints)
        found = self.kept.find(default, options, near, search) if self.kept else search()
        found = replace(found, machine=self.machine)
        free_pe = None if found._free_pe is None else self._in_local_order(found._free_pe)
        found = replace(found, pe=self._in_own_slots(found), _free_pe=free_pe)
        return found if found.cost <= found.default_cost else replace(found, pe=self.ranks)

    def _in_own_slots(self, found: Placement) -> Numbers:
        """Rearrange each host so that its ranks have slots of their classes."""
        pe, classes = self._in_local_order(found.pe), self._slot_classes
        own = _combined(classes, self.ranks == 0) if self.keeps_slot0 else classes
        if not np.array_equal(own[pe], own):
            from ...mapping.repair.search import arranged_in_classes

            pe = self._in_local_order(arranged_in_classes(replace(found, pe=pe), own, self.options))
            if not np.array_equal(own[pe], own):
                raise NotPlaced(
                    "slots-would-change", "a placement would give one program the slots of another"
                )
        return pe.astype(np.int32)

    def _is_spread(self) -> bool:
        """True if the launcher deals the ranks to the hosts in turn, and not in blocks."""
        return bool(np.any(np.diff(self.host_of) < 0))

    def _in_local_order(self, pe: Numbers) -> Numbers:
        """Where the order on a host must stay, give its i-th lowest rank its i-th slot."""
        in_turn = np.array(self.survey.by_local_rank(pe.tolist()))
        return np.where(self._keeps_order[self.host_of[pe]], in_turn, pe)

    @cached_property
    def _keeps_order(self) -> Numbers:
        """For each host, whether its ranks stay in order: GPUs and NICs go by local rank."""
        if self.has_own_slots:
            return np.zeros(len(self.survey.hosts), bool)
        alike = [
            len({self.machine.locate(slot)[1] for slot in slots}) == 1
            for slots in self.survey.slots_of_host
        ]
        must = self.constraints.keeps_order or not self.limits.orders_hosts
        return np.asarray(np.array(alike) | (self._gpus[0] > 0) | must)

    @cached_property
    def _slot_classes(self) -> Numbers:
        """A rank gets a slot of its own class, such as one with the CPUs that its program has."""
        slots = self.survey.slots
        own = self.kinds * self.has_own_slots
        if not self.job.command.has_several_programs:
            return own
        shapes = numbered_keys((len(slot.cpus), _count_devices(slot.gpus)) for slot in slots)
        parts = len(self.job.command.sections)
        pairs = set(zip(shapes.tolist(), (slot.program for slot in slots), strict=True))
        if parts > 1 and len(pairs) == parts * (shapes.max() + 1):  # each has slots of every kind
            shapes[:] = 0
        # Programs hold runs of ranks, so a host that keeps its mix of them also keeps its order.
        if self.limits.mixes_programs and not (shapes.any() and self._keeps_order.any()):
            return _combined(own, shapes)
        return _combined(own, np.array([slot.program for slot in slots]))

    @cached_property
    def _gpus(self) -> tuple[Numbers, Numbers]:
        """For each host: its GPUs, and among how many a rank may pick by its remainder."""
        own = self.constraints.gpus or [""] * self.traffic.size
        present, common = [], []
        for index, slots in enumerate(self.survey.slots_of_host):
            lists = {own[slot] or self.survey.slots[slot].gpus for slot in slots}
            counts = [_count_devices(devices) for devices in lists]
            devices = self.survey.hosts[index].gpus or len(self.machine.hosts[index].gpus)
            present.append(max(devices, *counts))
            common.append((counts[0] or devices) if len(lists) == 1 else 0)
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


def _combined(one: Numbers, other: Numbers) -> Numbers:
    """Number the pairs of values."""
    keys = one.astype(np.int64) * (int(other.max()) + 1) + other
    return np.unique(keys, return_inverse=True)[1]


def _with_warning(placement: Placement, warning: str) -> Placement:
    return replace(placement, warnings=(warning, *placement.warnings))


def _gpu_note(local: Placement, safe: Placement) -> str:
    with_flag, without = (1 - p.cost / p.default_cost for p in (local, safe))
    return (
        "If the program picks its GPU by local rank, --gpu-choice local cuts the cost by "
        f"{with_flag:.0%}, not {without:.0%}."
    )


def _count_devices(lists: str) -> int:
    """Count the visible devices. Of several lists, each narrows down the one before."""
    return min((part.count(",") + 1 for part in lists.split("/") if part), default=0)
