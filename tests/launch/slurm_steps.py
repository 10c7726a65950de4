"""Steps whose slots are easy to get wrong, as (options of salloc, variables and srun's options)."""

import shlex

from tests.launch.support import place_against_bare

WHOLE, GPUS = "-N2 --exclusive", "-N2 --exclusive --gres=gpu:4"
STEPS = [
    (WHOLE, "SLURM_CPUS_PER_TASK=2 -n8"),
    ("-N3 --exclusive", "-m block:block,Pack -n12 -N2"),
    (WHOLE, "-n8 --hint=nomultithread"),
    (WHOLE, "-n6 -c1 -m block:block"),
    (WHOLE, "-n8 --cpu-bind=map_cpu:5,1,0,4"),
    (WHOLE, "-n6 --exact --cpu-bind=cores"),
    ("-N2 --ntasks-per-node=3", ""),
    ("-N3 --exclusive", "-N2 -n8 -r1"),
    (GPUS, "-n8 -c2 --gpus-per-task=1 --gpu-bind=closest"),
    (GPUS, "-n8 -c2 --gpus-per-task=1 --gpu-bind=closest -m block:block"),
    (GPUS, "-n8 -c2 -G8 --gpu-bind=none"),
    (GPUS, "-n8 --gpus-per-task=1 --cpus-per-gpu=2"),
]
NEWER_STEPS = [  # for Slurm 23.02 and later
    ("-N2 -n16", "-N2 --ntasks-per-node=2"),
    (WHOLE, "-n4 --tres-per-task=cpu=4"),
    (WHOLE, "-n4 --treewidth 4 --extra note --stepmgr"),
]


def check_step(cluster, allocation, step, program, folder):
    words = shlex.split(step)
    variables = [word for word in words[:1] if not word.startswith("-")]
    before = ["salloc", "-Q", *allocation.split(), "env", *variables]
    command = ["srun", "--mpi=pmi2", *words[len(variables) :], program]
    return place_against_bare(cluster, before, command, folder)
