"""Sparse matrix-vector products, with the ranks reordered to suit the matrix.

mpirun -np 16 python examples/spmv.py
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from sharedmap_mpi import migrate, reorder, reordering_of

ROWS = 2000  # on each rank
PRODUCTS = 10


def make_blocks(rank, size):
    """This rank's rows, as one block for each rank whose part of the vector they need."""
    random = np.random.default_rng(rank)
    blocks = {}
    for owner in sorted({rank, (rank + 2) % size, (rank - 2) % size}):
        cells = random.integers(ROWS, size=(2, 4 * ROWS))
        blocks[owner] = csr_array((random.random(4 * ROWS), tuple(cells)), (ROWS, ROWS))
    return blocks


def multiply(comm, blocks, x):
    """The pattern is symmetric: the ranks whose parts we need also need ours."""
    parts = {owner: np.empty(ROWS) for owner in blocks}
    requests = [comm.Irecv(part, owner) for owner, part in parts.items()]
    requests += [comm.Isend(x, owner) for owner in blocks]
    MPI.Request.Waitall(requests)
    return sum(blocks[owner] @ part for owner, part in parts.items())


def norm_of_power(comm, blocks, x):
    for _ in range(PRODUCTS):
        x = multiply(comm, blocks, x)
    return np.sqrt(comm.allreduce(x @ x))


def main():
    world = MPI.COMM_WORLD
    blocks, x = make_blocks(world.rank, world.size), np.ones(ROWS)
    before = norm_of_power(world, blocks, x)

    comm = reorder(world, dict.fromkeys(blocks, x.nbytes))
    # The rank numbers in `blocks` stay right: in `comm`, rank r holds what rank r held.
    blocks, x = migrate(world, comm, (blocks, x))
    after = norm_of_power(comm, blocks, x)

    if comm.rank == 0:
        print(reordering_of(comm))
        print(f"norm before: {before:.10e}\nnorm after:  {after:.10e}")
    comm.Free()


if __name__ == "__main__":
    main()
