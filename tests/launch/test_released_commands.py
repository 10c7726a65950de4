"""Commands that `rankfile` printed live on in job scripts, with their files. Never edit these."""

import sys
from pathlib import Path

import pytest

import sharedmap_mpi
from tests.cluster import LAUNCHERS
from tests.launch.support import spots

HELPER = f"{sys.executable} -I -S {Path(sharedmap_mpi.__file__).parent}/launch/rank_helper.py"
PER_RANK = ("n0\nn1\nn0\nn1\n", "=0,1/1,1,0,0/\n", [1, 1, 0, 0])
RELEASED = {
    "mpich": (
        f"{LAUNCHERS['mpich']} -f FILE -n 4 {HELPER} PMI_RANK relay @FILE.cpus --",
        *("n0:2\nn1:2\n", "=0,1/0,0,1,1/0,2,1,3\n", [0, 0, 1, 1]),
    ),
    "intel": (
        f"env I_MPI_JOB_RESPECT_PROCESS_PLACEMENT=0 {LAUNCHERS['intel']} -machinefile FILE "
        f"-genv I_MPI_PIN 0 -n 4 {HELPER} PMI_RANK direct @FILE.cpus --",
        *PER_RANK,
    ),
    "slurm": (
        "salloc -Q -N 2 --exclusive srun --ntasks=4 --nodelist=./FILE --distribution=arbitrary "
        f"--cpu-bind=none {HELPER} SLURM_PROCID relay @FILE.cpus --",
        *PER_RANK,
    ),
}


@pytest.mark.parametrize(("command", "hosts", "table", "cpus"), RELEASED.values(), ids=RELEASED)
def test_a_command_of_the_first_release(cluster, tmp_path, command, hosts, table, cpus):
    (tmp_path / "FILE").write_text(hosts)
    (tmp_path / "FILE.cpus").write_text(table)
    done = cluster.run(*command.split(), cluster.folder / "bin/where", cwd=tmp_path)
    assert spots(done.stdout) == [(f"n{rank % 2}", (cpu,)) for rank, cpu in enumerate(cpus)]
