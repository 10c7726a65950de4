"""A load that drifts: each phase is recorded for a step, and ranks move only where it pays.

mpirun -np 16 python examples/drift.py
"""

import numpy as np
from mpi4py import MPI

from sharedmap_mpi import migrate, record, reorder, reordering_of

# How far away each rank's partners are, and for how many steps.
PHASES = [(1, 60), (2, 60), (1, 2), (2, 60)]
STATE_CELLS = 20_000
HALO_CELLS = 2_000


def step(comm, state, reach):
    """Mix the front of the state with that of the rank `reach` behind."""
    halo = state[:HALO_CELLS].copy()
    ahead, behind = (comm.rank + reach) % comm.size, (comm.rank - reach) % comm.size
    comm.Sendrecv_replace(halo, ahead, source=behind)
    state[:HALO_CELLS] += 0.01 * (halo - state[:HALO_CELLS])


def main():
    comm = MPI.COMM_WORLD.Dup()
    state = np.full(STATE_CELLS, float(comm.rank))

    for reach, steps in PHASES:
        with record(comm) as traced:
            step(traced, state, reach)

        new = reorder(comm, traced.traffic, state_bytes=state.nbytes, steps=steps - 1)
        state = migrate(comm, new, state)
        comm.Free()
        comm = new
        if comm.rank == 0:
            print(f"reach {reach} for {steps:2} steps: {reordering_of(comm)}", flush=True)

        for _ in range(steps - 1):
            step(comm, state, reach)

    checksum = comm.reduce(comm.rank * state.sum())
    if comm.rank == 0:
        print(f"checksum: {checksum:.4f}")
    comm.Free()


if __name__ == "__main__":
    main()
