/* Nanoseconds for an 8-byte message or a collective call on two recorded ranks. Batches go through
 * the recorder and straight to the library in turn, so that both meet the same machine. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define FUNCTIONS(f) f(Send) f(Recv) f(Isend) f(Irecv) f(Wait) f(Startall) f(Waitall) f(Allreduce)
#define FIELD(name) __typeof__(MPI_##name) *name;
enum { BATCHES = 501, ROUNDS = 200 };

static struct library {
    FUNCTIONS(FIELD)
} bare, recorded, *mpi;
static MPI_Comm reversed;
static MPI_Request persistent[2];
static double out, in;
static int rank;

static void ping_pong(void)
{
    if (rank == 0)
        mpi->Send(&out, 1, MPI_DOUBLE, 1, 0, MPI_COMM_WORLD);
    mpi->Recv(&in, 1, MPI_DOUBLE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (rank == 1)
        mpi->Send(&out, 1, MPI_DOUBLE, 0, 0, MPI_COMM_WORLD);
}

static void exchange_with(int peer)
{
    MPI_Request both[2];
    mpi->Irecv(&in, 1, MPI_DOUBLE, peer, 0, reversed, &both[0]);
    mpi->Isend(&out, 1, MPI_DOUBLE, peer, 0, reversed, &both[1]);
    mpi->Wait(&both[0], MPI_STATUS_IGNORE);
    mpi->Wait(&both[1], MPI_STATUS_IGNORE);
}

static void exchange(void) { exchange_with(rank); }
static void to_itself(void) { exchange_with(1 - rank); }
static void allreduce(void) { mpi->Allreduce(&out, &in, 1, MPI_DOUBLE, MPI_SUM, reversed); }

static void restart(void)
{
    MPI_Status statuses[2];
    mpi->Startall(2, persistent);
    mpi->Waitall(2, persistent, statuses);
}

static double batch(struct library *library, void (*round)(void))
{
    mpi = library;
    double start = MPI_Wtime();
    for (int i = 0; i < ROUNDS; i++)
        round();
    return (MPI_Wtime() - start) * 1e9 / ROUNDS;
}

static int ascending(const void *a, const void *b)
{
    return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

static double median(double *values)
{
    qsort(values, BATCHES, sizeof *values, ascending);
    return values[BATCHES / 2];
}

static void measure(const char *name, void (*round)(void), int messages_in_a_row)
{
    double plain[BATCHES], added[BATCHES];
    for (int i = 0; i < BATCHES; i++) {
        plain[i] = batch(&bare, round) / messages_in_a_row;
        added[i] = batch(&recorded, round) / messages_in_a_row - plain[i];
    }
    if (rank == 0)
        printf("%s:%f:%f\n", name, median(plain), median(added));
}

int main(int argc, char **argv)
{
    /* The loader's own dlsym gives the library's functions, and not the recorder's. */
    void *(*look_up)(void *, const char *) = dlsym(RTLD_NEXT, "dlsym");
#define FIND(name)                                       \
    recorded.name = MPI_##name;                          \
    bare.name = look_up(RTLD_DEFAULT, "MPI_" #name);
    FUNCTIONS(FIND)
    if (recorded.Send == bare.Send)
        return fputs("The recorder is not in the way.\n", stderr), 1;

    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, &reversed);
    MPI_Recv_init(&in, 1, MPI_DOUBLE, rank, 0, reversed, &persistent[0]);
    MPI_Send_init(&out, 1, MPI_DOUBLE, rank, 0, reversed, &persistent[1]);
    measure("ping-pong", ping_pong, 2);
    measure("non-blocking", exchange, 1);
    measure("to itself", to_itself, 1);
    measure("persistent", restart, 1);
    measure("all-reduce", allreduce, 1);
    MPI_Request_free(&persistent[0]);
    MPI_Request_free(&persistent[1]);
    return MPI_Finalize();
}
