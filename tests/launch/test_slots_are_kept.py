"""Whatever its options, a placed or recorded job has the bare job's slots and shared memory."""

import shlex

import pytest

from tests.cluster import LAUNCHERS
from tests.launch.job_lines import job_line
from tests.launch.support import EVERY_LAUNCHER, WRAPPER, launch_words, place_against_bare, slots_in

SEEDS = [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", EVERY_LAUNCHER)
def test_a_mix_of_options(cluster, neighbours, tmp_path, name, seed):
    before, command = job_line(name, seed, tmp_path)
    program = neighbours / name.replace("slurm", "mpich")
    old, _ = place_against_bare(cluster, before, [*command, program], tmp_path)

    first_run = [*before, WRAPPER, "--strict", "--record", *command, program]
    recorded = cluster.run(*first_run, cwd=tmp_path, timeout=60)
    assert "recording this run" in recorded.stderr
    assert (recorded.returncode, slots_in(recorded.stdout)) == (0, old)


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("openmpi4", "-H n0:4,n1:4 -n 8 env OMP_NUM_THREADS=4 MKL_NUM_THREADS=4 {0}"),
        ("openmpi4", "-H n0:4,n1:4 -n 3 {0} a : -n 5 {0} b"),
        ("openmpi4", "-n 4 -H n0:2,n1:2 {0} a : -n 4 -H n2:2,n3:2 {0} b"),
        ("openmpi4", "-H n0:3,n1:3 --cpu-set 0,1,4 --bind-to core {0}"),
        ("openmpi4", "-H n0:8,n1:8 --oversubscribe -n 18 {0}"),
        ("openmpi5", "-H n0:2,n1:2 --oversubscribe --map-by node -n 6 {0}"),
        ("openmpi5", "-H n0:8,n1:8 -n 4 --map-by node:PE=2 {0} a : -n 4 --map-by node:PE=1 {0} b"),
        ("mpich", "-hosts n0:4,n1:4 -bind-to core -n 3 {0} a : -n 5 {0} b"),
        (
            "intel",
            "-hosts n0,n1,n2 -ppn 2 -n 4 -env I_MPI_PIN_DOMAIN 2 {0} a : "
            "-n 2 -env I_MPI_PIN_DOMAIN 4 {0} b",
        ),
    ],
)
def test_several_programs_and_wide_ranks(cluster, neighbours, tmp_path, name, line):
    command = [LAUNCHERS[name], *shlex.split(line.format(neighbours / name))]
    old, new = place_against_bare(cluster, [], command, tmp_path)
    if " : " in line:
        assert [len(slot.cpus) for slot in new] == [len(slot.cpus) for slot in old]


@pytest.mark.parametrize(
    ("name", "path", "text"),
    [
        ("openmpi4", ".openmpi/mca-params.conf", "rmaps_base_mapping_policy = node\n"),
        ("openmpi5", ".prte/mca-params.conf", "hwloc_default_binding_policy = none\n"),
    ],
)
def test_defaults_in_a_file(cluster, neighbours, tmp_path, name, path, text):
    (tmp_path / path).parent.mkdir()
    (tmp_path / path).write_text(text)
    command = [*launch_words(name, [4, 4], tmp_path)[1], neighbours / name]
    place_against_bare(cluster, [], command, tmp_path, env={"HOME": tmp_path})


def test_open_mpi_5_does_not_take_a_folders_name_for_a_directive(cluster, neighbours, tmp_path):
    """It looks for PE in all of --map-by's value, which holds the rankfile's path."""
    words = [*launch_words("openmpi5", [2, 2], tmp_path)[1], "--bind-to", "none"]
    (folder := cluster.folder / "tmp/peter").mkdir()
    place_against_bare(
        cluster, [], [*words, neighbours / "openmpi5"], tmp_path, env={"TMPDIR": folder}
    )
