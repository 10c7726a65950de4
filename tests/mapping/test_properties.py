import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from sharedmap_mpi import Machine, Traffic, place
from sharedmap_mpi.mapping.options import STRATEGIES, Options
from sharedmap_mpi.verdict.place import compute_placement
from tests.mapping.instances import (
    distance_table,
    looped_cost,
    mesh,
    ragged_machine,
    random_matrix,
)


@pytest.mark.parametrize("seed", range(60))
def test_each_rank_gets_its_own_pe_of_a_ragged_tree(seed):
    rng = np.random.default_rng(seed)
    machine = ragged_machine(rng, levels=rng.integers(1, 5))
    ranks = machine.size if seed % 2 else rng.integers(1, machine.size + 1)
    matrix = random_matrix(rng, ranks, rng.choice([0.02, 0.2, 1]))
    placement = place(Traffic(matrix), machine, preset="fast", seed=seed)
    assert len(set(placement.pe)) == ranks
    assert set(placement.pe) <= set(range(machine.size))
    assert placement.cost == looped_cost(matrix, machine, placement.pe)
    assert placement.default_cost == looped_cost(matrix, machine, range(ranks))
    assert placement.cost < placement.default_cost or not placement.moved


@pytest.mark.parametrize("seed", range(40))
def test_no_pe_of_a_ragged_tree_exceeds_its_limit(seed):
    rng = np.random.default_rng(seed)
    machine = ragged_machine(rng, widest=3)
    tasks, percent = machine.size + int(rng.integers(1, 120)), int(rng.choice([0, 3, 50]))
    matrix = random_matrix(rng, tasks, rng.choice([0.005, 0.05]))
    placement = place(Traffic(matrix), machine, preset="fast", imbalance=percent / 100)
    assert np.bincount(placement.pe).max() <= -(-(100 + percent) * tasks // (100 * machine.size))
    assert placement.cost == looped_cost(matrix, machine, placement.pe)
    assert placement.cost <= placement.default_cost
    assert not placement.warnings


@pytest.mark.parametrize("seed", range(40))
def test_tiny_cases_are_solved_optimally(seed):
    rng = np.random.default_rng(seed)
    machine = ragged_machine(rng, widest=3)
    while not 4 <= machine.size <= 8:
        machine = ragged_machine(rng, widest=3)
    ranks = machine.size - seed % 3
    matrix = random_matrix(rng, ranks, 0.4)
    every = np.array(list(itertools.permutations(range(machine.size), ranks)))
    costs = (distance_table(machine)[every[:, :, None], every[:, None, :]] * matrix).sum((1, 2))
    assert place(Traffic(matrix), machine).cost == costs.min()


@pytest.mark.parametrize("seed", range(10))
def test_tiny_task_graphs_are_solved_optimally(seed):
    matrix = random_matrix(np.random.default_rng(seed), 7, 0.4)
    machine = Machine.uniform("2:2", "1:10")
    every = np.array(list(itertools.product(range(4), repeat=7)))
    every = every[np.max([(every == pe).sum(1) for pe in range(4)], axis=0) <= 2]
    costs = (distance_table(machine)[every[:, :, None], every[:, None, :]] * matrix).sum((1, 2))
    assert place(Traffic(matrix), machine).cost == costs.min()


@pytest.mark.parametrize("plain", [False, True])
def test_the_papers_imbalance_example(plain):
    placement = place(mesh(800), Machine.uniform("4:2", "1:10"), imbalance=0.1, plain=plain)
    assert np.bincount(placement.pe).max() <= 110


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("scale", [1, 10**12, 0.001])
def test_vertex_weights_are_balanced(scale, plain):
    loads = np.random.default_rng(0).integers(0, 20, 600) * np.repeat([1, 5], 300)
    traffic = Traffic(mesh(600).to_scipy(), vertex_weights=loads * scale)
    placement = place(traffic, Machine.uniform("3:2:2"), plain=plain, threads=1)
    assert np.bincount(placement.pe, loads).max() <= math.ceil(1.03 * loads.sum() / 12)
    assert not placement.warnings


def test_an_imbalance_that_cannot_be_avoided_is_reported():
    traffic = Traffic(Traffic.grid((9,)).to_scipy(), vertex_weights=[12] + [1] * 8)
    placement = place(traffic, Machine.uniform("2:2"))
    assert placement.imbalance == pytest.approx(1.4)
    assert "140.0% more than the average" in placement.warnings[0]


@pytest.mark.parametrize("vertices", [500, 576, 3000])
def test_threads_and_strategy_do_not_change_the_result(vertices):
    traffic, machine = mesh(vertices), Machine.uniform("12:2:6:4")
    alone = place(traffic, machine, preset="fast", seed=7, threads=1)
    for strategy, threads in zip(STRATEGIES, (2, 3, 5, 8), strict=True):
        shared = place(traffic, machine, preset="fast", seed=7, threads=threads, strategy=strategy)
        assert shared.pe.tolist() == alone.pe.tolist()
    assert place(traffic, machine, preset="fast", seed=8).pe.tolist() != alone.pe.tolist()


def test_threads_do_not_change_the_result_for_large_blocks():
    traffic, machine = mesh(40_000), Machine.uniform("2:3", "1:10")
    alone, shared = (place(traffic, machine, threads=threads) for threads in (1, 3))
    assert np.array_equal(alone.pe, shared.pe)
    assert np.bincount(alone.pe).max() <= math.ceil(1.03 * 40_000 / 6)


def test_other_processes_give_the_same_result_and_progress_adds_up():
    traffic, machine = mesh(3000), Machine.uniform("4:2:3")
    options, steps = Options("fast", threads=2), []
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        remote = compute_placement(
            traffic, machine, options, executor=executor, progress=steps.append
        )
    assert remote.pe.tolist() == compute_placement(traffic, machine, options).pe.tolist()
    assert sum(steps) == pytest.approx(1)
