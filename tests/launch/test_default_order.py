"""Our idea of where a bare command puts its ranks, against what the real launchers do."""

import pytest

from tests.cluster import LAUNCHERS
from tests.launch.support import DRIVER, spots

FILES = {
    "slots": "n2 slots=4\nn0 slots=6\nn1 slots=2\n",
    "bare": "n1\nhead\nn0\n",
    "repeats": "n1\nn0\nn1\n",
    "counts": "n2:3\nn0:2\nn1\n",
    "ompi.app": "--hostfile slots -n 2 where\n-n 3 where\n",
    "hydra.app": "# two programs\n-n 2 where\n-n 3 where\n",
}
WHOLE = "salloc -Q -N 3 --exclusive"
CASES = [
    "openmpi4 -n 9 --hostfile slots where",
    "openmpi4 -n 10 --hostfile bare where",
    "openmpi4 --hostfile repeats where",
    "openmpi4 --hostfile slots --host n0:2,n2 where",
    "openmpi4 --hostfile slots -n 5 --map-by node:pe=2 where",
    "openmpi4 --host n0:8,n1:8 --map-by ppr:2:socket where",
    "openmpi4 --hostfile slots -n 14 --oversubscribe where",
    "openmpi4 --app ompi.app",
    "env OMPI_MCA_orte_default_hostfile=slots OMPI_MCA_rmaps_base_n_pernode=2 openmpi4 where",
    f"{WHOLE} openmpi4 where",
    f"{WHOLE} --ntasks-per-node 2 openmpi4 --hostfile slots -n 5 where",
    "openmpi5 -n 10 --hostfile bare where",
    "openmpi5 --host n1,n0:2,n1 -n 1 where : -n 3 where",
    "openmpi5 --host n0:8,n1:8 -n 6 --map-by slot:pe=2 where",
    "env PRTE_MCA_prte_default_hostfile=slots openmpi5 -N 2 where",
    f"{WHOLE} --ntasks-per-node 2 openmpi5 --hostfile slots -n 5 where",
    "mpich -n 8 -f counts where",
    "mpich -n 7 -f repeats -ppn 2 where",
    "mpich -hosts n1,n0:2 where",
    "env HYDRA_HOST_FILE=counts mpich -configfile hydra.app",
    f"{WHOLE} mpich -n 10 where",
    "intel -n 8 -machinefile counts -ppn 2 where",
    "intel -n 7 -f counts where",
    "env I_MPI_PERHOST=3 intel -n 7 -hosts n1,n0 where",
    f"{WHOLE} --ntasks-per-node 2 intel where",
    f"{WHOLE} srun -n 10 where",
    f"{WHOLE} srun -n24 where",
    f"{WHOLE} --ntasks-per-node 2 srun where",
    f"{WHOLE} srun -N 2 -w n2,n1 -n 4 -c 4 where",
    "salloc -Q -n 12 srun -n 10 where",
]


@pytest.mark.parametrize("case", CASES)
def test_default_order_is_the_launchers_own(cluster, tmp_path, case):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    words = case.split()
    start = next(i for i, word in enumerate(words) if word in (*LAUNCHERS, "srun"))
    before, command = words[:start], [LAUNCHERS.get(words[start], "srun"), *words[start + 1 :]]

    real = cluster.run(*before, *command, cwd=tmp_path)
    ours = cluster.run(*before, *DRIVER, "default", *command, cwd=tmp_path)

    assert (real.returncode, ours.returncode) == (0, 0), real.stderr + ours.stderr
    real, ours = spots(real.stdout), spots(ours.stdout)
    assert [host for host, _ in ours] == [host for host, _ in real]
    if words[start] != "intel":  # its ranks follow the host's shares, tested with the placements
        for (_, expected), (_, cpus) in zip(ours, real, strict=True):
            assert {cpu % 2 for cpu in expected} <= {cpu % 2 for cpu in cpus}  # the processor
