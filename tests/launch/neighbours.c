/* Passes a message round the ring, then prints what its rank was given:
 * "slot RANK HOST CPUS GPUS PEERS WORD", with the ranks it shares memory with and its argument. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    int rank, size, local, before, peers[64];
    char host[64], line[1024], separator = ' ';
    const char *gpus = getenv("CUDA_VISIBLE_DEVICES");
    cpu_set_t cpus;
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
    sched_getaffinity(0, sizeof cpus, &cpus);
    int length = sprintf(line, "slot %d %s", rank, host);
    for (int cpu = 0; cpu < 64; cpu++)
        if (CPU_ISSET(cpu, &cpus)) {
            length += sprintf(line + length, "%c%d", separator, cpu);
            separator = ',';
        }
    length += sprintf(line + length, " %s", gpus ? gpus : "-");
    for (int i = 0; i < local; i++)
        length += sprintf(line + length, "%c%d", i ? ',' : ' ', peers[i]);
    length += sprintf(line + length, " %s\n", argc > 1 ? argv[1] : "-");
    if (write(1, line, length) < 0) return 1; /* one write keeps the line whole */
    MPI_Finalize();
    return before != (rank + size - 1) % size;
}
