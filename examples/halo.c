/* A halo exchange on a periodic 2-D grid: each rank trades a border with four neighbours.
 *
 *     mpicc -O2 -o halo halo.c
 *     sharedmap-mpirun -np 32 ./halo --shuffle 1    # records the traffic
 *     sharedmap-mpirun -np 32 ./halo --shuffle 1    # runs placed
 *
 * --shuffle SEED deals the cells to the ranks at random, as a mesh partitioner or a load
 * balancer might. Without it, rank r holds cell r, row by row.
 */
#include <getopt.h>
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDES = 4 };

struct settings {
    int bytes, steps, seed;
};

static struct settings parse(int argc, char **argv)
{
    static const struct option options[] = {{"bytes", required_argument, NULL, 'b'},
                                            {"steps", required_argument, NULL, 'n'},
                                            {"shuffle", required_argument, NULL, 's'},
                                            {NULL, 0, NULL, 0}};
    struct settings settings = {.bytes = 65536, .steps = 20, .seed = 0};
    for (int flag; (flag = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        switch (flag) {
        case 'b': settings.bytes = atoi(optarg); break;
        case 'n': settings.steps = atoi(optarg); break;
        case 's': settings.seed = atoi(optarg); break;
        default:
            fputs("usage: halo [--bytes N] [--steps N] [--shuffle SEED]\n", stderr);
            MPI_Abort(MPI_COMM_WORLD, 2);
        }
    }
    return settings;
}

/* Returns the rank of each cell. The generator is spelled out so that halo.py can match it. */
static int *deal_cells(int cells, int seed)
{
    int *rank_of = calloc(cells, sizeof *rank_of);
    uint32_t random = seed;
    for (int cell = 0; cell < cells; cell++) {
        random = random * 1664525 + 1013904223;
        int other = seed ? (int)(random >> 8) % (cell + 1) : cell;
        rank_of[cell] = rank_of[other];
        rank_of[other] = cell;
    }
    return rank_of;
}

/* North, south, west and east, so that sides s and s ^ 1 face each other. */
static void find_neighbours(int rank, int size, int seed, int neighbours[SIDES])
{
    int shape[2] = {0, 0}, cell = 0, *rank_of = deal_cells(size, seed);
    MPI_Dims_create(size, 2, shape);
    while (rank_of[cell] != rank)
        cell++;
    int rows = shape[0], columns = shape[1], row = cell / columns, column = cell % columns;
    neighbours[0] = rank_of[(row + rows - 1) % rows * columns + column];
    neighbours[1] = rank_of[(row + 1) % rows * columns + column];
    neighbours[2] = rank_of[row * columns + (column + columns - 1) % columns];
    neighbours[3] = rank_of[row * columns + (column + 1) % columns];
    free(rank_of);
}

static void exchange(const int neighbours[SIDES], char *border, char *halos, int bytes)
{
    MPI_Request requests[2 * SIDES];
    MPI_Status statuses[2 * SIDES];
    for (int side = 0; side < SIDES; side++) {
        MPI_Irecv(halos + (size_t)side * bytes, bytes, MPI_BYTE, neighbours[side], side ^ 1,
                  MPI_COMM_WORLD, &requests[side]);
        MPI_Isend(border, bytes, MPI_BYTE, neighbours[side], side, MPI_COMM_WORLD,
                  &requests[SIDES + side]);
    }
    MPI_Waitall(2 * SIDES, requests, statuses);
}

int main(int argc, char **argv)
{
    int rank, size, neighbours[SIDES];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    struct settings settings = parse(argc, argv);
    find_neighbours(rank, size, settings.seed, neighbours);
    char *border = calloc(1, settings.bytes), *halos = calloc(SIDES, settings.bytes);

    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int step = 0; step < settings.steps; step++)
        exchange(neighbours, border, halos, settings.bytes);
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0)
        printf("%d steps on %d ranks: %.3f s\n", settings.steps, size, MPI_Wtime() - start);

    free(border);
    free(halos);
    return MPI_Finalize();
}
