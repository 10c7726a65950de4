import itertools

import numpy as np
import pytest

from sharedmap_mpi import Machine, Traffic, place
from sharedmap_mpi.mapping.options import Options
from sharedmap_mpi.verdict.place import compute_placement
from tests.mapping.instances import distance_table, mesh, random_matrix, shuffled

MACHINE = Machine.uniform("4:2:4:2")
TRAFFIC = shuffled(Traffic.grid((8, 8)))


def test_two_misplaced_ranks_go_back_and_no_other_moves():
    good = place(TRAFFIC, MACHINE)
    start = good.pe.copy()
    far = int(np.argmax(abs(start - start[0])))
    start[[0, far]] = start[[far, 0]]
    assert place(TRAFFIC, MACHINE, start=start, move_cost=5).pe.tolist() == good.pe.tolist()


def test_a_start_that_cannot_be_beaten_is_kept():
    good = place(TRAFFIC, MACHINE)
    assert place(TRAFFIC, MACHINE, start=good, seed=5).pe.tolist() == good.pe.tolist()


def test_dearer_moves_are_fewer():
    start = np.random.default_rng(3).permutation(64)
    moved = [
        np.count_nonzero(place(TRAFFIC, MACHINE, start=start, move_cost=cut_cost).pe != start)
        for cut_cost in (0, 400, 10**6)
    ]
    assert moved[0] > moved[1] > moved[2] == 0


@pytest.mark.parametrize("per_distance", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_tiny_cases_reach_the_least_sum_of_cost_and_migration_cost(seed, per_distance):
    rng = np.random.default_rng(seed)
    machine, matrix = Machine.uniform("2:2:2"), random_matrix(rng, 7)
    start, table = rng.permutation(8)[:7], distance_table(machine)
    cut_costs = rng.integers(0, 60 if per_distance else 4000, 7)

    def total(pe):
        moves = table[pe, start] if per_distance else pe != start
        return (table[pe[..., :, None], pe[..., None, :]] * matrix).sum(
            (-1, -2)
        ) + moves @ cut_costs

    placement = compute_placement(
        Traffic(matrix),
        machine,
        Options(),
        start=start,
        move_cost=cut_costs,
        move_cost_per_distance=per_distance,
    )
    assert total(placement.pe) == total(np.array(list(itertools.permutations(range(8), 7)))).min()


def test_an_overloaded_start_is_balanced_with_the_fewest_moves():
    start = np.zeros(400, int)
    placement = place(mesh(400), Machine.uniform("2:2"), start=start, move_cost=10**6, imbalance=0)
    assert np.bincount(placement.pe).tolist() == [100] * 4
