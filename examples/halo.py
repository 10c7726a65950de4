"""A halo exchange on a periodic 2-D grid, with the same traffic as halo.c.

sharedmap-mpirun -np 32 python halo.py --shuffle 1    # records the traffic
sharedmap-mpirun -np 32 python halo.py --shuffle 1    # runs placed
"""

import argparse

from mpi4py import MPI


def deal_cells(cells, seed):
    """Return the rank of each cell. The generator is spelled out to match halo.c."""
    rank_of = list(range(cells))
    random = seed
    for cell in range(cells if seed else 0):
        random = (random * 1664525 + 1013904223) % 2**32
        other = (random >> 8) % (cell + 1)
        rank_of[cell], rank_of[other] = rank_of[other], cell
    return rank_of


def find_neighbours(rank, size, seed):
    """North, south, west and east, so that sides s and s ^ 1 face each other."""
    rank_of = deal_cells(size, seed)
    rows, columns = MPI.Compute_dims(size, 2)
    row, column = divmod(rank_of.index(rank), columns)
    around = [(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)]
    return [rank_of[r % rows * columns + c % columns] for r, c in around]


def exchange(comm, neighbours, border, halos):
    requests = []
    for side, neighbour in enumerate(neighbours):
        requests.append(comm.Irecv(halos[side], neighbour, tag=side ^ 1))
        requests.append(comm.Isend(border, neighbour, tag=side))
    MPI.Request.Waitall(requests)


def main():
    parser = argparse.ArgumentParser(description="A halo exchange on a periodic 2-D grid.")
    parser.add_argument("--bytes", type=int, default=65536, help="the size of a border")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--shuffle", type=int, default=0, metavar="SEED", help="deal at random")
    args = parser.parse_args()

    comm = MPI.COMM_WORLD
    neighbours = find_neighbours(comm.rank, comm.size, args.shuffle)
    border, halos = bytearray(args.bytes), [bytearray(args.bytes) for _ in neighbours]
    comm.Barrier()
    start = MPI.Wtime()
    for _ in range(args.steps):
        exchange(comm, neighbours, border, halos)
    comm.Barrier()
    if comm.rank == 0:
        print(f"{args.steps} steps on {comm.size} ranks: {MPI.Wtime() - start:.3f} s")


if __name__ == "__main__":
    main()
