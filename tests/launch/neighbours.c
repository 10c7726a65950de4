/* Passes a message round the ring, then prints "RANK HOST" and the ranks it shares memory with. */
#include <mpi.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    int rank, size, local, before, peers[64];
    char host[64], line[512];
    MPI_Comm node;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Sendrecv(&rank, 1, MPI_INT, (rank + 1) % size, 0, &before, 1, MPI_INT,
                 (rank + size - 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &node);
    MPI_Comm_size(node, &local);
    MPI_Allgather(&rank, 1, MPI_INT, peers, 1, MPI_INT, node);

    gethostname(host, sizeof host);
    int length = sprintf(line, "%d %s", rank, host);
    for (int i = 0; i < local; i++)
        length += sprintf(line + length, "%c%d", i ? ',' : ' ', peers[i]);
    line[length++] = '\n';
    if (write(1, line, length) < 0) return 1; /* one write keeps the line whole */
    MPI_Finalize();
    return before != (rank + size - 1) % size;
}
