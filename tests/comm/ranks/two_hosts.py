"""Records, reorders and builds a grid on two hosts. Prints the messages between hosts, as JSON."""

import json

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from sharedmap_mpi import create_cart, migrate, record, reorder

world = MPI.COMM_WORLD
half = world.size // 2


def crossings(comm, partner):
    hosts = comm.allgather(MPI.Get_processor_name())
    return comm.allreduce(int(hosts[comm.rank] != hosts[partner]))


def opposite(comm):
    return (comm.rank + half) % comm.size


with record(world) as traced:
    pkl5.Intracomm(traced).sendrecv(np.zeros(1000), opposite(world), source=opposite(world))
new = reorder(world, traced.traffic)
assert migrate(world, new, world.rank) == new.rank

# Rows of MPI's own order lie on one host each, so all of the links between rows would cross.
cart = create_cart(world, (2, half), (True, False))
found = {
    "library": MPI.Get_library_version(),
    "before": crossings(world, opposite(world)),
    "reorder": crossings(new, opposite(new)),
    "create_cart": crossings(cart, cart.Shift(0, 1)[1]),
}
if world.rank == 0:
    print(json.dumps(found))
