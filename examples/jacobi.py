"""Heat spreading over a plate: a Jacobi stencil on a placed Cartesian communicator.

mpirun -np 16 python examples/jacobi.py
"""

import numpy as np
from mpi4py import MPI

from sharedmap_mpi import create_cart, reordering_of

CELLS = 240  # along each side of the plate
SWEEPS = 50


def share(coordinate, parts):
    """The number of cells that fall to one of `parts` along an axis."""
    return len(range(coordinate, CELLS, parts))


def exchange_halo(cart, u):
    """Fill the rim of `u`. At the edge of the plate nothing arrives, and the rim stays."""
    inner = slice(1, -1)
    # MPI's order of neighbours: axis by axis, the lower one first.
    edges = [u[1, inner], u[-2, inner], u[inner, 1], u[inner, -2]]
    rims = [u[0, inner], u[-1, inner], u[inner, 0], u[inner, -1]]
    counts = [len(edge) for edge in edges]
    arrived = np.concatenate(rims)
    cart.Neighbor_alltoallv([np.concatenate(edges), counts], [arrived, counts])
    for rim, values in zip(rims, np.split(arrived, np.cumsum(counts)[:-1]), strict=True):
        rim[:] = values


def main():
    cart = create_cart(MPI.COMM_WORLD, dims=(0, 0), periods=False)

    # The data is made after placing, from the coordinates, so there is nothing to migrate.
    u = np.zeros([share(c, parts) + 2 for c, parts in zip(cart.coords, cart.dims, strict=True)])
    if cart.coords[0] == 0:
        u[0] = 100.0  # the hot edge

    for _ in range(SWEEPS):
        exchange_halo(cart, u)
        u[1:-1, 1:-1] = (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]) / 4

    heat = cart.reduce(u[1:-1, 1:-1].sum())
    if cart.rank == 0:
        print(reordering_of(cart))
        print(f"total heat: {heat:.4f}")
    cart.Free()


if __name__ == "__main__":
    main()
