/* Runs the phases in its arguments, each as KIND:BYTES:TIMES[:NUMBER[:MEMBERS[:f]]].
 * KIND is a collective, with NUMBER its root, among the first MEMBERS ranks. It sends
 * doubles, or floats after ":f". Or it is
 *   halo   a ring exchange with the ranks NUMBER away
 *   pause  a sleep of BYTES milliseconds
 * "@FILE" takes phases from a file, and ">FILE" writes one. Other words do nothing. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define IS(name) (!strcmp(kind, name))
/* Calls the blocking form, or after an "i" the other one. */
#define CALL(name, blocking, started, ...)                        \
    if (IS(name))                                                 \
        blocking(__VA_ARGS__, comm);                              \
    if (IS("i" name)) {                                           \
        started(__VA_ARGS__, comm, &request);                     \
        MPI_Wait(&request, MPI_STATUS_IGNORE);                    \
    }

static int floats;

static void once(const char *kind, int bytes, int root, MPI_Comm comm, double *out, double *in)
{
    int rank, size, n = bytes / (floats ? 4 : 8);
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &size);
    int counts[size], starts[size];
    for (int i = 0; i < size; i++) /* uneven blocks, of n on average */
        counts[i] = i % 2 ? n / 2 : n + n / 2, starts[i] = 2 * n * i;
    MPI_Datatype t = floats ? MPI_FLOAT : MPI_DOUBLE;
    MPI_Request request;
    CALL("bcast", MPI_Bcast, MPI_Ibcast, out, n, t, root)
    CALL("reduce", MPI_Reduce, MPI_Ireduce, out, in, n, t, MPI_SUM, root)
    CALL("allreduce", MPI_Allreduce, MPI_Iallreduce, out, in, n, t, MPI_SUM)
    CALL("gather", MPI_Gather, MPI_Igather, out, n, t, in, n, t, root)
    CALL("scatter", MPI_Scatter, MPI_Iscatter, out, n, t, in, n, t, root)
    CALL("allgather", MPI_Allgather, MPI_Iallgather, out, n, t, in, n, t)
    CALL("allgatherv", MPI_Allgatherv, MPI_Iallgatherv, out, counts[rank], t, in, counts, starts, t)
    CALL("alltoall", MPI_Alltoall, MPI_Ialltoall, out, n, t, in, n, t)
    CALL("reduce_scatter", MPI_Reduce_scatter, MPI_Ireduce_scatter, out, in, counts, t, MPI_SUM)
    CALL("reduce_scatter_block", MPI_Reduce_scatter_block, MPI_Ireduce_scatter_block, out, in, n, t,
         MPI_SUM)
    CALL("scan", MPI_Scan, MPI_Iscan, out, in, n, t, MPI_SUM)
    CALL("exscan", MPI_Exscan, MPI_Iexscan, out, in, n, t, MPI_SUM)
    for (int way = root; IS("halo") && way >= -root; way -= 2 * root)
        MPI_Sendrecv(out, n, t, (rank + size + way) % size, 0, in, n, t,
                     (rank + size - way) % size, 0, comm, MPI_STATUS_IGNORE);
}

static void run(const char *word)
{
    char kind[32], inner[256];
    int rank, size, bytes, times, number = 0, members = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    if (*word == '@' || (*word == '>' && !rank)) {
        FILE *file = fopen(word + 1, *word == '@' ? "r" : "w");
        while (*word == '@' && fscanf(file, "%255s", inner) == 1)
            run(inner);
        fclose(file);
    }
    if (sscanf(word, "%31[a-z_]:%d:%d:%d:%d", kind, &bytes, &times, &number, &members) < 3)
        return;
    floats = !!strstr(word, ":f");
    MPI_Comm comm = MPI_COMM_WORLD;
    if (members)
        MPI_Comm_split(MPI_COMM_WORLD, rank < members ? 0 : MPI_UNDEFINED, 0, &comm);
    double *out = calloc(2 * size, bytes), *in = calloc(2 * size, bytes);
    for (int i = 0; i < times && comm != MPI_COMM_NULL; i++)
        IS("pause") ? (void)usleep(1000 * bytes) : once(kind, bytes, number, comm, out, in);
    free(out), free(in);
}

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    for (int i = 1; i < argc; i++)
        run(argv[i]);
    return MPI_Finalize();
}
