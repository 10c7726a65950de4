/* Each kind of send, on the world and on a communicator that numbers the ranks backwards. */
#include <mpi.h>

static char out[65536], in[65536];

int main(int argc, char** argv) {
    int rank, size;
    MPI_Comm backwards;
    MPI_Request requests[2];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int next = (rank + 1) % size, before = (rank + size - 1) % size;

    for (int step = 0; step < 3; step++) {
        MPI_Irecv(in, 1000, MPI_DOUBLE, before, 0, MPI_COMM_WORLD, &requests[0]);
        MPI_Isend(out, 128 * (rank + 1), MPI_DOUBLE, next, 0, MPI_COMM_WORLD, &requests[1]);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    }
    if (rank == 0) MPI_Send(out, 512, MPI_INT, 2, 1, MPI_COMM_WORLD);
    if (rank == 2) MPI_Recv(in, 512, MPI_INT, 0, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Send(out, 64, MPI_CHAR, MPI_PROC_NULL, 1, MPI_COMM_WORLD);
    MPI_Sendrecv(out, 256, MPI_CHAR, before, 2, in, 256, MPI_CHAR, next, 2, MPI_COMM_WORLD,
                 MPI_STATUS_IGNORE);

    MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, &backwards);
    if (rank == size - 1) MPI_Ssend(out, 4096, MPI_CHAR, 2, 3, backwards);
    if (rank == size - 3) MPI_Recv(in, 4096, MPI_CHAR, 0, 3, backwards, MPI_STATUS_IGNORE);
    MPI_Comm_free(&backwards);
    MPI_Finalize();
}
