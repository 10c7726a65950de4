"""MVAPICH and Slurm 24.11, which scripts/test-slow installs."""

import subprocess
from pathlib import Path

import pytest

from tests.cluster import BIN, MPI_HOMES, running_bed
from tests.launch.job_lines import job_line
from tests.launch.slurm_steps import NEWER_STEPS, STEPS, check_step
from tests.launch.support import place_against_bare, ranks_by, spots, write_teams

pytestmark = pytest.mark.slow


def installed(folder, file):
    if not (MPI_HOMES / folder / file).exists():
        pytest.skip(f"needs {MPI_HOMES / folder}, which scripts/setup-slow.sh installs")
    return MPI_HOMES / folder


@pytest.fixture(scope="module")
def mvapich(tmp_path_factory):
    """Its launcher, and neighbours.c built with it."""
    home, program = installed("mvapich", "bin/mpiexec"), tmp_path_factory.mktemp("mpi") / "app"
    flags = [f"-I{home}/include", f"-L{home}/lib", f"-Wl,-rpath,{home}/lib", "-lmpi"]
    source = Path(__file__).with_name("neighbours.c")
    subprocess.run(["gcc", source, *flags, "-o", program], check=True)
    return home / "bin/mpiexec", program


@pytest.fixture(scope="module")
def newer_slurm(bed):  # `bed` skips where there is no root
    root = installed("trixie", "usr/sbin/slurmstepd")
    with running_bed() as own:
        own.environment["BED_SLURM_ROOT"] = str(root)
        own.start_slurm()
        assert " 24." in own.run("srun", "--version").stdout
        yield own


@pytest.mark.parametrize("seed", range(8))
def test_a_mix_of_options_under_mvapich(cluster, mvapich, tmp_path, seed):
    before, command = job_line("mvapich", seed, tmp_path, mvapich[0])
    place_against_bare(cluster, before, [*command, mvapich[1]], tmp_path)


@pytest.mark.parametrize("seed", range(16))
def test_a_mix_of_options_under_slurm_24(newer_slurm, neighbours, tmp_path, seed):
    before, command = job_line("slurm", seed, tmp_path)
    place_against_bare(newer_slurm, before, [*command, neighbours / "mpich"], tmp_path)


@pytest.mark.parametrize(("allocation", "step"), [*NEWER_STEPS, *STEPS])
def test_a_step_keeps_its_slots_under_slurm_24(newer_slurm, neighbours, tmp_path, allocation, step):
    check_step(newer_slurm, allocation, step, neighbours / "mpich", tmp_path)


def test_the_plugin_under_slurm_24(newer_slurm, tmp_path):
    prefix = installed("trixie", "usr/include/slurm/spank.h") / "usr"
    build = [BIN / "sharedmap", "plugin", "build", "-o", tmp_path, "--slurm", prefix]
    teams = write_teams(tmp_path / "app.mtx", [4, 4])
    step = ["salloc", "-Q", "-N2", "--exclusive", "srun", "-n8", "where"]
    plugstack = newer_slurm.folder / "slurm/plugstack.conf"
    plugstack.write_bytes(subprocess.check_output(build))
    done = newer_slurm.run(*step, env={"SHAREDMAP_MATRIX": "app.mtx"}, cwd=tmp_path)
    plugstack.unlink()
    assert ranks_by(host for host, _ in spots(done.stdout)) == teams
