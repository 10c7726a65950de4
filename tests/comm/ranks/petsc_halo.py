"""Halo exchanges that only PETSc's compiled code takes part in. Prints each rank's row."""

import json
import sys

from mpi4py import MPI

from sharedmap_mpi import record

with record(MPI.COMM_WORLD) as traced:
    from petsc4py import PETSc

    grid = PETSc.DMDA().create([40, 400], proc_sizes=[1, traced.size], stencil_width=1, comm=traced)
    whole, own = grid.createGlobalVec(), grid.createLocalVec()
    set_up = dict(traced.traffic)
    for _ in range(50):
        grid.globalToLocal(whole, own)

sent = {peer: size - set_up.get(peer, 0) for peer, size in traced.traffic.items()}
rows = MPI.COMM_WORLD.gather({peer: size for peer, size in sent.items() if size})
if rows:
    json.dump(rows, sys.stdout)
