"""Prints what orders.c does, by the Python calls."""

import os

from mpi4py import MPI

from sharedmap_mpi import create_cart, create_dist_graph, reorder

world = MPI.COMM_WORLD
peer, source = (world.rank + 3) % world.size, (world.rank - 3) % world.size
made = [
    reorder(world, {peer: 1000 + world.rank}),
    create_cart(world, (2, 4), (False, True)),
    create_dist_graph(world, [source], [peer], [1000 + world.rank]),
    create_dist_graph(world, [source], [peer]),
]
[source], [peer], ([received], [sent]) = made[2].Get_dist_neighbors()
numbers = world.rank, *(comm.rank for comm in made), source, received, peer, sent
os.write(1, f"{' '.join(map(str, numbers))}\n".encode())
