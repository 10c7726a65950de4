#!/bin/bash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=8
#SBATCH --exclusive
#SBATCH --time=00:30:00

# The folder that `sharedmap shims` wrote. It must come before your MPI on PATH.
export PATH=${SHAREDMAP_HOME:-~/sharedmap}/bin:$PATH

# Without either of these, the first run is recorded and later runs are placed.
#export SHAREDMAP_MATRIX=app.mtx
#export SHAREDMAP_GRID=4x4x2

srun ./app
