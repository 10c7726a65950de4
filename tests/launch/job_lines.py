"""Seeded mixes of each launcher's options. Each runs on the fake cluster, with few ranks."""

import random
import shlex

from tests.cluster import LAUNCHERS

# One choice is taken from each list. Words like NAME=VALUE in front are variables.
_OPEN_MPI = [
    ["-H n0:4,n1:4 -n 8", "--hostfile slots", "-H n1:4,n3:4,n2:4 -n 11", "--hostfile slots -n 7"],
    [
        *(
            "",
            "--map-by node",
            "--map-by core --rank-by slot",
            "--map-by socket:PE=2 --bind-to core",
        ),
        *("--bind-to none", "--map-by numa --bind-to numa", "--map-by slot --bind-to hwthread"),
        *("--map-by l3cache --bind-to core", "--map-by node:oversubscribe --bind-to socket"),
    ],
    ["", "", "--tag-output", "-x OMP_NUM_THREADS=2", "-x CUDA_VISIBLE_DEVICES=0,1"],
]
_MPICH = [
    ["-hosts n0:4,n1:4 -n 8", "-f counts", "-hosts n2,n1 -ppn 3 -n 6", "-hosts n0:3,n1:2 -n 8"],
    ["", "-bind-to core", "-bind-to core:2", "-bind-to numa -map-by numa", "-bind-to user:0,5,2,7"],
    ["", "", "-genv OMP_NUM_THREADS 2", "-genv CUDA_VISIBLE_DEVICES 0,1"],
]
_INTEL = [
    [
        *("", "I_MPI_PIN=0", "I_MPI_PIN_DOMAIN=socket", "I_MPI_PIN_DOMAIN=2:scatter"),
        *("I_MPI_PIN_PROCESSOR_LIST=0,5,2,7", "I_MPI_PIN_DOMAIN=omp OMP_NUM_THREADS=2"),
    ],
    ["-hosts n0,n1 -ppn 4 -n 8", "-machinefile counts -n 7", "-hosts n2,n1 -rr -n 6"],
    ["", "", "-l", "-genv CUDA_VISIBLE_DEVICES 0,1"],
]
_SRUN = [
    ["", "", "SLURM_CPUS_PER_TASK=2", "SRUN_CPUS_PER_TASK=2"],
    ["-n8", "-n7", "--ntasks-per-node=3 -n6", "-n8 -c2", "-n6 -c1", "-N2 -n4 -c2"],
    ["", "", "-m cyclic", "-m block:block", "-m plane=2", "-m cyclic:cyclic", "-m *:fcyclic"],
    [
        *("", "--cpu-bind=cores", "--cpu-bind=none", "--cpu-bind=sockets", "--hint=nomultithread"),
        *("--threads-per-core=1 --cpu-bind=threads", "--ntasks-per-core=1"),
    ],
    ["", "-l", "--gres=gpu:4 --gpu-bind=closest", "--gres=gpu:4 --gpu-bind=map_gpu:3,1,0,2"],
]
_CHOICES = {
    "openmpi4": _OPEN_MPI,
    "openmpi5": _OPEN_MPI,
    "mpich": [*_MPICH[:2], [*_MPICH[2], "-prepend-rank"]],
    "mvapich": _MPICH,
    "intel": _INTEL,
    "slurm": _SRUN,
}


def job_line(name, seed, folder, launcher=None):
    """Return what goes before the wrapper, and the launcher with its options."""
    (folder / "slots").write_text("n0 slots=4\nn1 slots=4\n")
    (folder / "counts").write_text("n0:4\nn1:3\n")
    choose = random.Random(f"{name} {seed}").choice
    words = shlex.split(" ".join(map(choose, _CHOICES[name])))
    start = next(index for index, word in enumerate(words) if word.startswith("-"))
    before, options = ["env", *words[:start]], words[start:]
    if name != "slurm":
        return before, [launcher or LAUNCHERS[name], *options]
    gpus = [word for word in options if word.startswith("--gres")]
    return ["salloc", "-Q", "-N2", "--exclusive", *gpus, *before], ["srun", "--mpi=pmi2", *options]
