"""Which rank gets which slot of a made-up survey, and the limits that large jobs meet."""

import random
from collections import Counter

import numpy as np
import pytest

from sharedmap_mpi import Traffic
from sharedmap_mpi.errors import NotPlaced
from sharedmap_mpi.launch.request import Request
from sharedmap_mpi.launch.slots.constraints import JobConstraints, constraints_of
from sharedmap_mpi.launch.slots.planner import plan
from sharedmap_mpi.launch.traffic_source import TrafficSource
from sharedmap_mpi.launchers.flux import Flux
from sharedmap_mpi.launchers.hydra import IntelMpi, Mpich
from sharedmap_mpi.launchers.launcher import MethodLimits
from sharedmap_mpi.launchers.openmpi import OpenMpi4
from sharedmap_mpi.launchers.slurm import Srun
from sharedmap_mpi.mapping.options import Options
from tests.made_up import probe_output, surveyed_job

SRUN = Srun("srun").parse(["./app"], {"SLURM_JOB_ID": "1"})


def hosts_of(counts, gpus=""):
    return [(f"h{h}", [cpu], gpus, 0) for h, count in enumerate(counts) for cpu in range(count)]


def ring(size, seed):
    order = random.Random(seed).sample(range(size), size)
    return Traffic._from_entries(size, order, np.roll(order, 1), np.full(size, 100))


def planned(traffic, slots, command=SRUN, rules=None, **constraints):
    job = surveyed_job(command, probe_output(slots, "2x4"))
    placement = plan(
        traffic, job, rules or MethodLimits(), JobConstraints(**constraints), Options(preset="fast")
    )
    assert sorted(placement.pe) == list(range(len(slots)))
    assert placement.cost <= placement.default_cost
    return placement


def most_on_one_gpu(slots, pe, gpus):
    counts = Counter((slots[slot][0], rank % gpus) for rank, slot in enumerate(pe))
    return {host: max(n for (h, _), n in counts.items() if h == host) for host, _ in counts}


@pytest.mark.parametrize(
    ("counts", "gpus"), [([4] * 6, 4), ([8] * 4, 4), ([2] * 8, 4), ([6, 6, 5, 3], 4), ([8] * 3, 3)]
)
@pytest.mark.parametrize("seed", range(3))
def test_gpus_stay_as_evenly_used_and_go_by_local_rank(counts, gpus, seed):
    slots = hosts_of(counts, ",".join(map(str, range(gpus))))
    placement = planned(ring(len(slots), seed), slots)
    before, after = (most_on_one_gpu(slots, pe, gpus) for pe in (range(len(slots)), placement.pe))
    assert all(after[host] <= before[host] for host in before)
    for host in before:
        own = [slot for slot in placement.pe if slots[slot][0] == host]
        assert own == sorted(own)
    assert placement.cost < 0.9 * placement.default_cost


def test_a_grid_on_gpu_hosts_gets_blocks_that_hold_each_remainder():
    placement = planned(Traffic.grid((8, 8, 8)), hosts_of([8] * 64, "0,1,2,3"))
    # Of 1,344 faces, rods of 1 x 1 x 8 keep 7 on each host, and blocks of 1 x 2 x 4 keep 10.
    assert placement.crossings[-1].after <= 2 * (1344 - 64 * 9.5)
    assert "--gpu-choice local" in placement.warnings[0]


def test_a_gpu_of_its_own_or_a_local_choice_leaves_a_rank_free():
    pairs = Traffic._from_entries(8, range(4), range(4, 8), [9] * 4)
    own = [(host, cpus, str(cpus[0]), 0) for host, cpus, _, _ in hosts_of([4, 4])]
    shared = hosts_of([4, 4], "0,1,2,3")
    assert planned(pairs, own).crossings[-1].after == 0
    assert planned(pairs, shared, picks_gpu_locally=True).crossings[-1].after == 0
    assert planned(pairs, shared).moved == 0


def test_gpus_that_are_named_in_front_of_the_program_count():
    pairs = Traffic._from_entries(8, range(4), range(4, 8), [9] * 4)
    command = Srun("srun").parse(["env", "ROCR_VISIBLE_DEVICES=0,1,2,3", "./app"], {})
    job = surveyed_job(command, probe_output(hosts_of([4, 4]), "2x4"))
    asked = constraints_of(Request([], {}, None), job, TrafficSource(pairs))
    assert planned(pairs, hosts_of([4, 4]), command, **vars(asked)).moved == 0


@pytest.mark.parametrize("seed", range(6))
def test_rank_0_keeps_its_slot_where_placements_tie(seed):
    placement = planned(ring(24, seed), hosts_of([8] * 3))
    assert (placement.pe[0], placement.moved > 0) == (0, True)


@pytest.mark.parametrize("seed", range(6))
def test_a_renumbered_rank_0_keeps_the_process_that_gets_the_input(seed):
    slots = hosts_of([3, 8, 5])
    assert (
        planned(ring(16, seed), slots, rules=MethodLimits(renumbers=True), reads_input=True).pe[0]
        == 0
    )


@pytest.mark.parametrize(
    "rules", [MethodLimits(), MethodLimits(orders_hosts=False), MethodLimits(mixes_programs=False)]
)
def test_each_of_several_programs_keeps_its_width(rules):
    wide = [(f"h{host}", cpus, "", 0) for host in range(3) for cpus in ([0, 1], [2, 3])]
    narrow = [(f"h{host}", [cpu], "", 1) for host in range(3) for cpu in range(4, 8)]
    command = OpenMpi4("mpirun").parse(["./a", ":", "./b"], {})
    placement = planned(ring(18, 1), wide + narrow, command, rules)
    assert sorted(placement.pe[:6]) == list(range(6))
    assert placement.cost < 0.7 * placement.default_cost


def placed(launcher, ranks, pmi="socket", sees_folder=True, **facts):
    command = launcher.parse(["./app"], {"SLURM_JOB_ID": "1"})
    output = probe_output(hosts_of([8] * (ranks // 8)), "2x4", pmi, sees_folder)
    job = surveyed_job(command, output, **facts)
    return launcher.place(job, random.Random(0).sample(range(ranks), ranks))


@pytest.mark.parametrize(
    "launcher", [Srun("srun"), Mpich("mpiexec", "5.0"), IntelMpi("mpiexec"), OpenMpi4("mpirun")]
)
def test_the_command_and_its_environment_do_not_grow_with_the_job(launcher):
    small, large = (placed(launcher, ranks).command for ranks in (1000, 8000))
    assert len(" ".join(small.argv)) == len(" ".join(large.argv))
    assert small.environment == large.environment


def test_hosts_that_share_no_folder_get_only_a_small_table():
    assert not placed(Mpich("mpiexec"), 64, sees_folder=False).files
    with pytest.raises(NotPlaced, match="h0 does not see "):
        placed(Mpich("mpiexec"), 2000, sees_folder=False)


@pytest.mark.parametrize("library", ["/lib/libmpi.so.40", "/lib/libmpi.so.12"])
def test_only_slurm_limits_the_map_under_pmix(library):
    assert placed(Srun("srun"), 8000, "pmix", libraries=(library,)).files
    with pytest.raises(NotPlaced, match="Slurm's PMIx plugin"):
        placed(Srun("srun"), 16000, "pmix", libraries=(library,))


def test_mvapich2_gets_the_true_map_or_no_placement(tmp_path):
    library = tmp_path / "libmpi.so.12"
    library.write_bytes(b"\0MV2_ENABLE_AFFINITY\0")
    command = Mpich("mpiexec").parse(["./app"], {})
    job = surveyed_job(command, probe_output(hosts_of([3, 2])), libraries=(str(library),))
    assert (
        "relay=(vector,(0,2,1),(0,1,2),(1,1,1))"
        in Mpich("mpiexec").place(job, [0, 3, 1, 2, 4]).command.argv
    )
    with pytest.raises(NotPlaced, match="MVAPICH2 needs a map"):
        placed(Mpich("mpiexec"), 400, libraries=(str(library),))


def test_mvapich2_under_flux_gets_no_map_that_flux_would_drop(tmp_path):
    library = tmp_path / "libmpi.so.12"
    library.write_bytes(b"\0MV2_ENABLE_AFFINITY\0")
    command = Flux("flux").parse(["run", "-N8", "./app"], {"FLUX_URI": ""})
    output = probe_output(hosts_of([24] * 8), "2x12")
    job = surveyed_job(command, output, libraries=(str(library),))
    backwards = command.launcher.place(job, [*range(96, 192), *range(96)])
    assert "--taskmap=manual:[[4,4,24,1],[0,4,24,1]]" in backwards.command.argv
    with pytest.raises(NotPlaced, match="MVAPICH2 needs a map"):
        command.launcher.place(job, random.Random(0).sample(range(192), 192))
