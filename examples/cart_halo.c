/* Heat diffusion on a periodic 2-D grid of ranks, with grid neighbours placed close together.
 *
 *     mpicc $(sharedmap config --cflags) cart_halo.c $(sharedmap config --libs) -o cart_halo
 *     mpirun -np 16 ./cart_halo          # reordered
 *     mpirun -np 16 ./cart_halo plain    # in the launcher's order, with the same result
 */
#include <mpi.h>
#include <sharedmap.h>
#include <stdio.h>

enum { POINTS = 8192, STEPS = 20 };
static double heat[POINTS], next[POINTS], halo[POINTS];

int main(int argc, char **argv)
{
    int size, rank, dims[2] = {0, 0}, periods[2] = {1, 1};
    MPI_Comm cart;
    MPI_Init(&argc, &argv);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Dims_create(size, 2, dims);
    sharedmap_cart_create(MPI_COMM_WORLD, 2, dims, periods, argc == 1, &cart);

    /* From here on, only the rank in `cart` says which part of the domain this process has. */
    MPI_Comm_rank(cart, &rank);
    for (int i = 0; i < POINTS; i++)
        heat[i] = rank * rank + i % 7;
    for (int step = 0; step < STEPS; step++) {
        for (int i = 0; i < POINTS; i++)
            next[i] = 0.96 * heat[i];
        for (int side = 0; side < 4; side++) {
            int from, to;
            MPI_Cart_shift(cart, side / 2, side % 2 ? 1 : -1, &from, &to);
            MPI_Sendrecv(heat, POINTS, MPI_DOUBLE, to, side, halo, POINTS, MPI_DOUBLE, from, side,
                         cart, MPI_STATUS_IGNORE);
            for (int i = 0; i < POINTS; i++)
                next[i] += 0.01 * halo[i];
        }
        for (int i = 0; i < POINTS; i++)
            heat[i] = next[i];
    }
    if (rank == 0)
        printf("heat in the first cell: %.12f\n", heat[0]);
    MPI_Comm_free(&cart);
    return MPI_Finalize();
}
