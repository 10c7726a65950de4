/* Nanoseconds for an 8-byte message or a collective call on two ranks: the best of many batches. */
#include <mpi.h>
#include <stdio.h>

enum { BATCHES = 200, ROUNDS = 500 };
static MPI_Comm reversed;
static MPI_Request persistent[2];
static double out, in;
static int rank;

static void ping_pong(void)
{
    if (rank == 0)
        MPI_Send(&out, 1, MPI_DOUBLE, 1, 0, MPI_COMM_WORLD);
    MPI_Recv(&in, 1, MPI_DOUBLE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (rank == 1)
        MPI_Send(&out, 1, MPI_DOUBLE, 0, 0, MPI_COMM_WORLD);
}

static void exchange_with(int peer)
{
    MPI_Request both[2];
    MPI_Irecv(&in, 1, MPI_DOUBLE, peer, 0, reversed, &both[0]);
    MPI_Isend(&out, 1, MPI_DOUBLE, peer, 0, reversed, &both[1]);
    MPI_Wait(&both[0], MPI_STATUS_IGNORE);
    MPI_Wait(&both[1], MPI_STATUS_IGNORE);
}

static void exchange(void) { exchange_with(rank); }
static void to_itself(void) { exchange_with(1 - rank); }
static void allreduce(void) { MPI_Allreduce(&out, &in, 1, MPI_DOUBLE, MPI_SUM, reversed); }

static void restart(void)
{
    MPI_Status statuses[2];
    MPI_Startall(2, persistent);
    MPI_Waitall(2, persistent, statuses);
}

static void measure(const char *name, void (*round)(void), int messages_in_a_row)
{
    double best = 1e9;
    for (int batch = 0; batch < BATCHES; batch++) {
        double start = MPI_Wtime();
        for (int i = 0; i < ROUNDS; i++)
            round();
        double seconds = MPI_Wtime() - start;
        best = seconds < best ? seconds : best;
    }
    if (rank == 0)
        printf("%s: %f\n", name, best * 1e9 / ROUNDS / messages_in_a_row);
}

int main(int argc, char **argv)
{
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
