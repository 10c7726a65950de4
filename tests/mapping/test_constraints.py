"""Placements that keep each host's kinds of rank, and stay within its memory, cores and load."""

import itertools
from collections import Counter

import numpy as np
import pytest

from sharedmap_mpi import Machine, Traffic
from sharedmap_mpi.mapping.constrained import minimise_within
from sharedmap_mpi.mapping.constraints import Constraints
from sharedmap_mpi.mapping.cost import meeting_levels
from sharedmap_mpi.mapping.options import Options
from sharedmap_mpi.mapping.place import default_order

LEVELS = Machine.uniform("1:1:1:1").levels


def ragged(random, hosts, widest):
    """Hosts of unequal sizes, with one or two processors, in up to three racks."""
    host = np.repeat(np.arange(hosts), random.integers(1, widest + 1, hosts))
    processor = np.sort(2 * host + random.integers(2, size=len(host)))
    rack = np.sort(random.integers(3, size=hosts))[host]
    groups = [np.unique(row, return_inverse=True)[1] for row in (processor, host, rack, 0 * host)]
    return Machine(LEVELS, np.array(groups, np.int32))


class Case:
    """A random job, with its limits worked out apart from `Constraints`."""

    def __init__(self, seed, hosts, widest, ranks=lambda pes: pes):
        random = np.random.default_rng(seed)
        self.machine = ragged(random, hosts, widest)
        size = max(ranks(self.machine.size), 2)
        ends = random.integers(size, size=(2, 2 * size))
        self.traffic = Traffic._from_entries(size, *ends, random.integers(1, 1000, 2 * size))
        self.default = default_order(self.traffic, self.machine)
        self.kinds = random.integers(random.integers(1, 4), size=size)
        self.memory = random.choice([10, 11, 100], size, p=[0.4, 0.4, 0.2])
        self.threads = random.choice([0, 1, 4], size, p=[0.1, 0.8, 0.1])
        self.host_memory, self.keep_rank0 = random.choice([0, 150, 300]), bool(seed % 3)
        self.constraints = Constraints.of(
            self.machine,
            self.default,
            kinds=self.kinds,
            memory=self.memory,
            host_memory=self.host_memory,
            threads=self.threads,
            host_cores=6,
            keep_rank0=self.keep_rank0,
        )

    def is_safe(self, pe):
        now, before = (self.machine.groups[1][np.asarray(p)] for p in (pe, self.default))
        count = self.machine.groups[1].max() + 1
        memory, threads = (
            [np.bincount(hosts, values, count) for hosts in (now, before)]
            for values in (self.memory, self.threads)
        )
        mixes = [Counter(zip(hosts, self.kinds, strict=True)) for hosts in (now, before)]
        return (
            (now[0] == before[0] or not self.keep_rank0)
            and (mixes[0] == mixes[1] or len(set(self.kinds)) == 1)
            and memory[0].max() <= max(memory[1].max(), 0.9 * self.host_memory)
            and all(threads[0] <= np.maximum(threads[1], 6))
        )

    def placed(self, **more):
        options = Options("fast", threads=1)
        return minimise_within(
            self.traffic, self.machine, options, constraints=self.constraints, **more
        )


@pytest.mark.parametrize("seed", range(60))
def test_no_constraint_is_broken_and_the_cost_never_rises(seed):
    ranks = [lambda pes: pes, lambda pes: pes, lambda pes: 2 * pes // 3, lambda pes: 2 * pes]
    case = Case(seed, 2 + seed % 7, 8, ranks[seed % 4])
    placement = case.placed()
    assert case.is_safe(placement.pe)
    assert placement.cost <= placement.default_cost
    assert np.bincount(placement.pe).max() <= np.bincount(case.default).max()


def test_small_jobs_get_the_best_of_all_safe_placements():
    ratios = []
    for seed in range(40):
        case = Case(seed, 3, 3)
        if case.machine.size > 8:
            continue
        traffic, machine = case.traffic, case.machine
        every = np.array(list(itertools.permutations(range(machine.size))))
        levels = meeting_levels(machine, every[:, traffic.sources], every[:, traffic.indices])
        costs = np.array([0, *(level.distance for level in LEVELS)])[levels] @ traffic.weights
        best = next(costs[i] for i in np.argsort(costs) if case.is_safe(every[i]))
        ratios.append(case.placed().cost / best)
    assert len(ratios) > 30 and min(ratios) == 1
    assert max(ratios) == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_start_is_refined_within_the_constraints_and_moves_are_paid_for(seed):
    case = Case(seed, 6, 8)
    assert case.is_safe(case.placed(start=case.default, move_cost=500).pe)
    assert case.placed(start=case.default, move_cost=1e9).moved == 0


def test_a_few_large_ranks_among_1000_cost_little_of_the_gain():
    machine, memory = Machine.uniform("10:2:10:5"), np.ones(1000)
    order = np.random.default_rng(0).permutation(1000)
    grid = Traffic.grid((10, 10, 10))
    traffic = Traffic._from_entries(1000, order[grid.sources], order[grid.indices], grid.weights)
    memory[order[[0, 1, 10, 11, 100, 101, 110, 111]]] = 50  # neighbours, so a host wants them all
    constraints = Constraints.of(machine, np.arange(1000), memory=memory)
    found = minimise_within(traffic, machine, Options("fast"), constraints=constraints)
    free = minimise_within(traffic, machine, Options("fast"))
    assert not constraints.allow(machine, free.pe) and constraints.allow(machine, found.pe)
    assert found.default_cost - found.cost > 0.97 * (free.default_cost - free.cost)


def test_rank_0_keeps_its_host_while_the_others_gather_around_it():
    rack = np.array([0, 1, 0, 1]).repeat(4)
    host = np.arange(4).repeat(4)
    machine = Machine(LEVELS, np.array([host, host, rack, 0 * host], np.int32))
    constraints = Constraints.of(machine, np.arange(8), keep_rank0=True)
    found = minimise_within(Traffic.grid((2, 4)), machine, Options(), constraints=constraints)
    assert (host[found.pe[0]], set(rack[found.pe])) == (0, {0})
