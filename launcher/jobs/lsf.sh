#!/bin/bash
#BSUB -n 32
#BSUB -R "span[ptile=8]"
#BSUB -x
#BSUB -W 00:30

# The folder that `sharedmap shims` wrote. It must come before your MPI on PATH.
export PATH=${SHAREDMAP_HOME:-~/sharedmap}/bin:$PATH

# Without either of these, the first run is recorded and later runs are placed.
#export SHAREDMAP_MATRIX=app.mtx
#export SHAREDMAP_GRID=4x4x2

mpirun ./app
