/* Prints each process's rank after each call, and its neighbours in the graph. Also builds as C++. */
#include <sharedmap.h>
#include <stdio.h>

int main(int argc, char **argv)
{
    int rank, size, ranks[4], dims[2] = {2, 4}, periods[2] = {0, 1}, got[4];
    MPI_Comm made[4];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int peers[2] = {(rank + 3) % size, MPI_PROC_NULL}, source = (rank + size - 3) % size;
    int sent = 1000 + rank, received = 1000 + source;
    double bytes[2] = {1000.0 + rank, 5};
    if (sharedmap_reorder(MPI_COMM_WORLD, 2, peers, bytes, &made[0]) ||
        sharedmap_cart_create(MPI_COMM_WORLD, 2, dims, periods, 1, &made[1]) ||
        sharedmap_dist_graph_create_adjacent(MPI_COMM_WORLD, 1, &source, &received, 1, peers, &sent,
                                             MPI_INFO_NULL, 1, &made[2]) ||
        sharedmap_dist_graph_create_adjacent(MPI_COMM_WORLD, 1, &source, MPI_UNWEIGHTED, 1, peers,
                                             MPI_UNWEIGHTED, MPI_INFO_NULL, 1, &made[3]))
        return 1;
    for (int i = 0; i < 4; i++)
        MPI_Comm_rank(made[i], &ranks[i]);
    MPI_Dist_graph_neighbors(made[2], 1, &got[0], &got[1], 1, &got[2], &got[3]);
    printf("%d %d %d %d %d %d %d %d %d\n", rank, ranks[0], ranks[1], ranks[2], ranks[3], got[0],
           got[1], got[2], got[3]);
    return MPI_Finalize();
}
