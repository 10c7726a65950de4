import sys

import numpy as np
import pytest

from sharedmap_mpi import Machine, SharedMapError, place
from sharedmap_mpi.mapping.balance import adaptive_imbalance, pe_limit
from sharedmap_mpi.mapping.options import PRESETS, STRATEGIES
from sharedmap_mpi.mapping.plain import method, pool
from tests.mapping.instances import mesh, ragged_machine


@pytest.fixture
def requests(monkeypatch):
    seen, partition = [], pool.WorkerPool.partition

    def spy(self, request, *rest):
        seen.append(request)
        return partition(self, request, *rest)

    monkeypatch.setattr(pool.WorkerPool, "partition", spy)
    return seen


def test_adaptive_imbalance_ends_at_the_limit():
    top = adaptive_imbalance(0.1, 1, 1, 2)
    below = adaptive_imbalance(0.1, (1 + top) / 2, 1 / 2, 1)
    assert 800 * (1 + top) / 2 * (1 + below) / 4 == pytest.approx(110)
    assert pe_limit(800, 8, 0.1) == 110


@pytest.mark.parametrize("preset", PRESETS)
def test_one_thread_uses_kaffpa_once_for_each_vertex_of_the_tree(requests, preset):
    placement = place(
        mesh(400), Machine.uniform("4:2"), plain=True, threads=1, preset=preset, imbalance=0.1
    )
    assert [(r.library, r.preset, len(r.limits)) for r in requests] == [
        ("kahip", preset, blocks) for blocks in (2, 4, 4)
    ]
    assert requests[0].imbalance == pytest.approx(1.1**0.5 - 1)
    assert requests[1].imbalance == pytest.approx(1.1 * 200 / len(requests[1].vertices) - 1)
    assert not placement.warnings
    assert placement.cost < placement.default_cost / 5


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_two_threads_use_mt_kahypar(requests, strategy):
    placement = place(mesh(192), Machine.uniform("8:4:6"), plain=True, threads=2, strategy=strategy)
    assert all((r.library == "mtkahypar") == (r.threads == 2) for r in requests)
    assert (requests[0].threads, requests[1].threads) == (2, 2 if strategy == "naive" else 1)
    assert sorted(placement.pe) == list(range(192))
    assert not placement.warnings


def test_unequal_blocks_are_filled_exactly():
    machine = ragged_machine(np.random.default_rng(4), widest=6)
    placement = place(mesh(machine.size), machine, plain=True, threads=1)
    assert sorted(placement.pe) == list(range(machine.size))
    assert not placement.warnings


def test_mt_kahypar_stands_in_where_kahip_is_not_installed(requests, monkeypatch):
    monkeypatch.setitem(sys.modules, "kahip", None)
    assert not place(mesh(100), Machine.uniform("2:2"), plain=True, threads=1).warnings
    assert {request.library for request in requests} == {"mtkahypar"}


def test_without_partitioners_only_the_papers_method_is_refused(monkeypatch):
    for name in ("kahip", "mtkahypar"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(SharedMapError, match="pip install mtkahypar"):
        place(mesh(100), Machine.uniform("2:2"), plain=True)
    assert place(mesh(1000), Machine.uniform("2:2")).moved


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["sh", "-c", "kill -SEGV $$"], "crashed"),
        (["sh", "-c", "exec sleep 600"], "gave no answer"),
        (["/no/such/python"], "could not be started"),
    ],
)
def test_a_failing_worker_gives_a_fallback_and_a_warning(monkeypatch, command, cause):
    monkeypatch.setattr(pool, "WORKER_COMMAND", command)
    monkeypatch.setattr(method, "TIMEOUT_SECONDS", 0.5 if "answer" in cause else 60)
    monkeypatch.setattr(method, "TIMEOUT_PER_EDGE", 0)
    placement = place(mesh(64), Machine.uniform("8:4:2"), plain=True, threads=1)
    assert sorted(placement.pe) == list(range(64))
    assert placement.cost < placement.default_cost
    assert [cause in warning for warning in placement.warnings] == [True]
