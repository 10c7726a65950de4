"""Our tables of options against the help text of each installed launcher."""

import os
import re
import shutil
import subprocess

import pytest

from sharedmap_mpi.launchers.flux import Flux
from sharedmap_mpi.launchers.hydra import IntelMpi, Mpich
from sharedmap_mpi.launchers.openmpi import OpenMpi4, OpenMpi5
from sharedmap_mpi.launchers.slurm import Srun
from tests.cluster import LAUNCHERS, MPI_HOMES

OPEN_MPI_5 = MPI_HOMES / "openmpi"
HELP = {
    OpenMpi4: [LAUNCHERS["openmpi4"], "--allow-run-as-root", "--help", "all"],
    OpenMpi5: [OPEN_MPI_5 / "bin/prterun", "--help"],  # its mpirun only points to the manual
    Mpich: [LAUNCHERS["mpich"], "--help"],
    IntelMpi: [MPI_HOMES / "impi-rt/bin/mpiexec.hydra", "--help"],
    Srun: ["srun", "--help"],
    Flux: ["flux", "run", "--help"],
}
# The options that open a line or a table's row, as in `-n, --np=N`, `-a|-b` and `| "-h" | "--help`.
_SPELLINGS = re.compile(r'(?m)^(?: {0,6}|\| ")(--?[A-Za-z][\w-]*(?:[ ,/|"]+--?[A-Za-z][\w-]*)*)')


def options_in(text):
    return {word for run in _SPELLINGS.findall(text) for word in re.findall(r"\w[\w-]*", run)}


@pytest.mark.parametrize("launcher", HELP)
def test_every_option_in_the_help_is_known(launcher, tmp_path):
    if launcher is Flux and not shutil.which("flux"):
        pytest.skip("needs flux-core on PATH, which Debian does not package")
    # Without a configuration, srun would ask the network for one.
    (tmp_path / "slurm.conf").write_text("ClusterName=none\nSlurmctldHost=localhost\n")
    environment = {**os.environ, "SLURM_CONF": tmp_path / "slurm.conf"}
    if launcher is OpenMpi5:
        environment |= dict.fromkeys(("PRTE_PREFIX", "PMIX_PREFIX"), OPEN_MPI_5)
    done = subprocess.run(HELP[launcher], env=environment, capture_output=True, text=True)
    listed = options_in(done.stdout + done.stderr)
    assert len(listed) > 30
    known = launcher.grammar.names
    cut = {name[: end + 1] for name in known for end, sign in enumerate(name) if sign == "-"}
    assert sorted(listed - known - cut) == []  # a table breaks long names after a dash
