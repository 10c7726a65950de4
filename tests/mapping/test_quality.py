"""Costs that the presets must reach. Each ceiling is 1 to 2% above today's cost."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from sharedmap_mpi import Machine, Traffic, place
from sharedmap_mpi.mapping import presets, solver
from sharedmap_mpi.mapping.kernel import _native as kernel
from sharedmap_mpi.mapping.options import PRESETS, Options
from sharedmap_mpi.mapping.place import minimise_cost
from sharedmap_mpi.mapping.search import AnnealingSearch
from tests.mapping.instances import mesh, shuffled

RANKS = 512, Machine.uniform("8:2:8:4", "1:10:100:200")
TASKS = 6000, Machine.uniform("2:4:3", "1:10:100")


@pytest.fixture
def calls(monkeypatch):
    """How often each of the kernel's searches has run."""
    counts = Counter()

    def watch(name):
        real = getattr(kernel, name)
        monkeypatch.setattr(kernel, name, lambda *given: counts.update([name]) or real(*given))

    for name in ("anneal_multilevel", "anneal_swaps", "resplit", "partition", "recombine"):
        watch(name)
    return counts


@pytest.mark.parametrize(
    ("problem", "preset", "ceiling", "steps"),
    [
        (RANKS, "fast", 107_500, {"anneal_multilevel", "anneal_swaps", "resplit"}),
        (RANKS, "eco", 106_000, {"anneal_multilevel", "anneal_swaps", "resplit"}),
        (RANKS, "strong", 105_900, {"anneal_multilevel", "anneal_swaps", "resplit"}),
        (TASKS, "fast", 56_000, {"partition"}),
        (TASKS, "eco", 56_400, {"partition", "recombine"}),
        (TASKS, "strong", 55_300, {"partition", "recombine"}),
    ],
)
def test_a_preset_takes_its_steps_and_reaches_its_cost(calls, problem, preset, ceiling, steps):
    vertices, machine = problem
    assert place(mesh(vertices), machine, preset=preset, threads=1).cost <= ceiling
    assert steps <= set(calls)


def cost_over_seeds(traffic, machine, preset):
    return sum(place(traffic, machine, preset=preset, seed=s, threads=1).cost for s in range(3))


@pytest.mark.parametrize("preset", PRESETS)
def test_refinement_lowers_a_presets_cost_for_large_blocks(monkeypatch, preset):
    traffic, machine = mesh(2000), Machine.uniform("8", "1")
    refined = cost_over_seeds(traffic, machine, preset)
    partition = kernel.partition

    def unrefined(graph, tree, effort, *rest):
        return partition(graph, tree, effort._replace(sweeps=0, flows=0, climbs=0), *rest)

    monkeypatch.setattr(kernel, "partition", unrefined)
    monkeypatch.setattr(kernel, "recombine", lambda graph, tree, parents, *_: parents[0])
    assert refined < 0.9 * cost_over_seeds(traffic, machine, preset)


@pytest.mark.parametrize("preset", PRESETS)
def test_further_rounds_lower_a_presets_cost_for_small_blocks(monkeypatch, preset):
    traffic, machine = mesh(512), Machine.uniform("16:32", "1:100")
    improved = cost_over_seeds(traffic, machine, preset)
    monkeypatch.setattr(AnnealingSearch, "_round", lambda self, pool, *_: pool)
    assert improved < cost_over_seeds(traffic, machine, preset)


@pytest.mark.parametrize("preset", PRESETS)
def test_progress_adds_up_when_a_search_converges_early(preset):
    steps = []
    traffic, machine = mesh(12), Machine.uniform("6:2")
    minimise_cost(traffic, machine, Options(preset, threads=1), progress=steps.append)
    assert sum(steps) == pytest.approx(1)


def test_the_search_of_a_large_grid_stops_once_the_boxes_are_sure_to_win(calls, monkeypatch):
    monkeypatch.setattr(solver, "_MAX_CACHED_VERTICES", 1000)
    monkeypatch.setitem(presets.PRESETS, "fast", replace(presets.PRESETS["fast"], box_excess=-1))
    traffic, machine = (
        shuffled(Traffic.grid((72, 72))),
        Machine.uniform("9:4:9:16", "1:5:25:125"),
    )
    stopped, work = place(traffic, machine, preset="fast").cost, calls.total()
    monkeypatch.setattr(solver, "_BOX_WIN_RATIO", 2)
    assert place(traffic, machine, preset="fast").cost == stopped
    assert calls.total() - work > 4 * work


@pytest.mark.parametrize(
    ("shape", "periodic", "hierarchy", "cost"),
    [((32, 32), True, "8:2:16:4", 16384), ((8, 8, 8), True, "16:2:4:4", 17664)],
)
def test_nearly_ideal_boxes_are_taken_without_a_search(calls, shape, periodic, hierarchy, cost):
    traffic = shuffled(Traffic.grid(shape, periodic=periodic))
    assert place(traffic, Machine.uniform(hierarchy, "1:2:10:20")).cost == cost
    assert not calls


def test_a_grid_is_searched_if_its_boxes_are_far_from_ideal(calls):
    place(Traffic.grid((10, 10, 10)), Machine.uniform("20:2:5:5", "1:10:100:200"), preset="fast")
    assert calls


def test_a_torus_is_cut_at_its_light_planes():
    grid = Traffic.grid((16, 16), periodic=True)
    rows = np.sort([grid.sources // 16, grid.indices // 16], axis=0)
    light = (rows[0] % 8 == 2) & (rows[1] % 8 == 3)
    traffic = Traffic._from_entries(256, grid.sources, grid.indices, np.where(light, 7, 10))
    assert place(traffic, Machine.uniform("128:2", "0:1")).cost == 2 * 2 * 16 * 7
