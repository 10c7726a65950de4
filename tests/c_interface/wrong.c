/* Calls with wrong arguments on the last rank alone. Every rank must get the error class. */
#include <assert.h>
#include <math.h>
#include <sharedmap.h>
#include <stddef.h>

#define REFUSED(error_class, call) assert((call) == (error_class) && made == MPI_COMM_NULL)
#define GRAPH(in, sources, inweights, outweights)                                                  \
    sharedmap_dist_graph_create_adjacent(world, in, sources, inweights, 1, &next, outweights,      \
                                         MPI_INFO_NULL, 1, &made)

int main(int argc, char **argv)
{
    int rank, size, one = 1;
    MPI_Init(&argc, &argv);
    MPI_Comm world = MPI_COMM_WORLD, made;
    MPI_Comm_rank(world, &rank);
    MPI_Comm_size(world, &size);
    int last = rank == size - 1, next = (rank + 1) % size, before = (rank + size - 1) % size;
    int beyond = rank + 1, weight = last ? -1 : 1, side = last ? 1 : size, wide = size + last;
    double bytes = 8, negative = last ? -1 : 1, nan = last ? NAN : 1;
    const int *some_weights = last ? MPI_UNWEIGHTED : &one;

    REFUSED(MPI_ERR_COMM, sharedmap_reorder(MPI_COMM_NULL, 1, &next, &bytes, &made));
    REFUSED(MPI_ERR_COUNT, sharedmap_reorder(world, last ? -1 : 1, &next, &bytes, &made));
    REFUSED(MPI_ERR_RANK, sharedmap_reorder(world, 1, &beyond, &bytes, &made));
    REFUSED(MPI_ERR_ARG, sharedmap_reorder(world, 1, last ? NULL : &next, &bytes, &made));
    REFUSED(MPI_ERR_ARG, sharedmap_reorder(world, 1, &next, &negative, &made));
    REFUSED(MPI_ERR_ARG, sharedmap_reorder(world, 1, &next, &nan, &made));
    REFUSED(MPI_ERR_DIMS, sharedmap_cart_create(world, 1, &wide, &one, 1, &made));
    REFUSED(MPI_ERR_ARG, sharedmap_cart_create(world, 1, &side, &one, 1, &made));
    REFUSED(MPI_ERR_ARG, sharedmap_cart_create(world, 1, &size, &one, last, &made));
    REFUSED(MPI_ERR_TOPOLOGY, GRAPH(!last, &before, &one, &one));
    REFUSED(MPI_ERR_ARG, GRAPH(1, &before, &one, &weight));
    REFUSED(MPI_ERR_ARG, GRAPH(1, &before, some_weights, some_weights));

    side = size - 1; /* a grid that leaves one process out is no error */
    assert(sharedmap_cart_create(world, 1, &side, &one, 1, &made) == MPI_SUCCESS);
    int outside = made == MPI_COMM_NULL;
    MPI_Allreduce(MPI_IN_PLACE, &outside, 1, MPI_INT, MPI_SUM, world);
    assert(outside == 1);
    return MPI_Finalize();
}
