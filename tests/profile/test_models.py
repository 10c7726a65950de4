"""The models of collectives, against what the libraries really send."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from sharedmap_mpi.profile.recorder.monitoring import with_monitoring
from sharedmap_mpi.traffic.collectives import mpich, openmpi
from sharedmap_mpi.traffic.collectives.models import likely_models
from sharedmap_mpi.traffic.formats.profile import format_profile, parse_profile
from sharedmap_mpi.traffic.importers.monitoring import read_monitoring
from sharedmap_mpi.traffic.recorded import KINDS, UNEVEN, Collective
from tests.profile.jobs import launcher
from tests.profile.made_up import halo_profile
from tests.profile.recording import recorded

# Sizes on both sides of the libraries' limits, each repeated until all weigh about the same.
POWER_OF_TWO = """allreduce:262144:1 allreduce:2048:16 bcast:1048576:1:3 bcast:65536:4:5
    bcast:2048:64:1 reduce:131072:2:7 reduce:2048:64:2 allgather:16384:1 allgatherv:16384:1
    alltoall:16384:1 alltoall:256:8 gather:65536:1:3 scatter:65536:2:3 scatter:8192:8:9
    reduce_scatter:8192:2 reduce_scatter:32768:1 reduce_scatter_block:16384:1 scan:131072:1
    exscan:131072:1"""
PARTS = """allreduce:262144:1:0:12 allreduce:4096:16:0:12 bcast:65536:4:5:12 bcast:8192:16:1:12
    reduce:131072:2:7:10 allgather:16384:1:0:7 allgatherv:512:16:0:12 allgatherv:2048:32:0:6
    allreduce:32768:8:0:3 reduce_scatter:8192:2:0:11"""
STARTED = """iallreduce:262144:1:0:12 iallreduce:16384:8 ibcast:65536:4:5 ireduce:131072:2:7:12
    iallgather:16384:1 iallgatherv:16384:1 igather:65536:1:3 iscatter:65536:1:2 ialltoall:16384:1
    ireduce_scatter:8192:2 ireduce_scatter_block:16384:1 iscan:131072:1"""
LARGER = """allgather:8192:1 allgather:8192:1:0:34 allgather:8192:1:0:33 allgatherv:8192:1
    reduce_scatter:8192:4 reduce_scatter_block:8192:4 bcast:262144:2:7 bcast:1048576:1:3:19"""


@pytest.mark.parametrize(
    "mpi, ranks, phases",
    [
        ("openmpi4", 16, f"{POWER_OF_TWO} {PARTS} {STARTED}"),
        ("openmpi5", 16, f"{POWER_OF_TWO} {PARTS} {STARTED}"),
        pytest.param("openmpi4", 36, LARGER, marks=pytest.mark.slow),
        pytest.param("openmpi5", 36, LARGER, marks=pytest.mark.slow),
    ],
    ids=["4", "5", "4-larger", "5-larger"],
)
def test_each_pair_gets_the_bytes_that_open_mpis_monitoring_sees(user, mpi, ranks, phases):
    _, env = with_monitoring([], {"OMPI_MCA_pml": "ob1"}, user.folder)
    start = [*user.across_racks(mpi, ranks), "--bind-to", "none"]
    profile = recorded(user, start, user.phases(mpi), *phases.split(), env=env)
    seen, modelled = (
        p.traffic().to_scipy().toarray() * (1 - np.eye(ranks))
        for p in (read_monitoring(user.folder), profile)
    )
    assert abs(seen - modelled).sum() < 0.005 * seen.sum()


def test_a_short_reduction_goes_by_its_count_of_elements(user):
    _, env = with_monitoring([], {"OMPI_MCA_pml": "ob1"}, user.folder)
    start = [*launcher("openmpi4", 8), "--bind-to", "none"]
    profile = recorded(user, start, user.phases("openmpi4"), "ireduce:32:1:0:0:f", env=env)
    stored = parse_profile(format_profile(profile).encode(), "profile")
    seen, modelled = (p.traffic() for p in (read_monitoring(user.folder), stored))
    assert len(modelled.weights) == 24
    assert (seen.to_scipy() != modelled.to_scipy()).nnz == 0


def test_all_reduces_of_one_size_are_kept_apart_by_their_type(user):
    phases = "allreduce:32:5000:0:0:f", "allreduce:32:3000"
    profile = recorded(user, launcher("openmpi4", 2), user.phases("openmpi4"), *phases)
    assert {c.element: c.calls for c in profile.collectives} == {4: 5000, 8: 3000}


@pytest.mark.parametrize(
    "phases",
    [
        "allreduce:1048576:2 bcast:1048576:2:3 bcast:262144:4:3 allgather:32768:4",
        pytest.param("gather:524288:2:3 reduce:1048576:4:5 scan:1048576:2", marks=pytest.mark.slow),
        pytest.param("allgatherv:262144:1 reduce_scatter:32768:8", marks=pytest.mark.slow),
        pytest.param("iallreduce:1048576:1:0:6 ibcast:1048576:4:1", marks=pytest.mark.slow),
    ],
)
def test_the_links_carry_what_is_predicted_for_mpich(user, phases):
    program, before = user.phases("mpich"), user.bed.uplink_bytes()
    run = recorded(user, user.across_racks("mpich", 8), program, *phases.split()).run
    (racks,) = run.load(run.models[0], run.hosts, run.hosts[None] // 2).with_headers
    assert racks == pytest.approx(user.bed.uplink_bytes() - before, rel=0.08)
    assert run.explained == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_brings_each_member_its_data_at_any_size_and_count(kind):
    least = {"bcast": 1, "scatter": 1, "allreduce": 1, "reduce_scatter_block": 1}
    random = np.random.default_rng(1)
    for ranks in (2, 3, 7, 8, 24, 33, 300):
        for size in (8, 3000, 40_000, 3_000_000):
            root = int(random.integers(ranks)) * (kind in ("bcast", "reduce", "gather", "scatter"))
            shares = random.integers(1, 9, ranks) if kind in UNEVEN else None
            calls = [Collective(kind, 0, 1, size, root, wait, shares) for wait in (True, False)]
            run = replace(halo_profile(volume=0, ranks=ranks, library=""), collectives=calls).run
            layouts = random.integers(ranks // 3 + 1, size=ranks), np.arange(ranks) % 4
            for model, hosts in product(run.models, layouts):
                sends = run.entries(model, hosts)
                received = np.bincount(sends.targets, sends.volumes, ranks)
                assert sends.volumes.min() >= 0 and sends.volumes.sum() > 0
                assert (np.delete(received, root) >= 1.999 * size * least.get(kind, 0)).all()


def test_all_models_are_likely_unless_the_library_is_known_and_left_as_it_is():
    calls = halo_profile(bcast=8).collectives
    assert likely_models("Open MPI 4.1.6", False, calls) == [openmpi.tuned]
    assert likely_models("Open MPI 5.0.3", False, calls) == [openmpi.han]
    assert likely_models("MPICH 4.2.0", False, calls) == [mpich.ch4]
    for library in ("Open MPI 4.0.5", "Open MPI 6.0.0", "Cray MPICH 8.1", "Intel MPI 2021.9", ""):
        assert len(likely_models(library, False, calls)) == 5
    for setting, count in (("OMPI_MCA_coll_han_priority=99", 5), ("OMPI_MCA_coll=^hcoll", 1)):
        assert len(replace(halo_profile(bcast=8), tuning=(setting,)).run.models) == count


def test_a_huge_job_stays_sparse_and_its_all_to_alls_are_counted_whole():
    ranks, block = 100_000, 1 << 20
    groups = (np.arange(ranks), np.arange(0, ranks, 2))
    calls = [Collective("alltoall", group, 1, block) for group in (0, 1)]
    calls += [Collective("bcast", 0, 1, 8, root) for root in range(0, ranks, 100)]
    profile = replace(halo_profile(ranks=ranks, volume=0), groups=groups, collectives=calls)
    assert len(profile.traffic().weights) < 30 * ranks
    assert "% group: 1 has 0-99998/2\n" in format_profile(profile)
    hosts = np.arange(ranks) // 100
    (between,) = profile.run.load(openmpi.tuned, hosts, hosts[None]).volumes
    pairs = ranks * (ranks - 100) + ranks // 2 * (ranks // 2 - 50)
    assert between == pytest.approx(pairs * block)
