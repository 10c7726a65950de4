/* Each rank sends to the one whose number differs by the bits of the first argument, and prints as
 * neighbours.c does. Ranks below the second argument, if there is one, hold 100 MB. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MESSAGE = 900000, LARGE = 100000000 };
char mail[MESSAGE], *held;

int main(int argc, char **argv)
{
    int rank;
    char host[64], line[1024], separator = ' ';
    const char *gpus = getenv("CUDA_VISIBLE_DEVICES"), *threads = getenv("OMP_NUM_THREADS");
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (argc > 2 && rank < atoi(argv[2]))
        held = memset(malloc(LARGE), 1, LARGE);
    int peer = rank ^ atoi(argv[1]);
    MPI_Sendrecv_replace(mail, MESSAGE, MPI_CHAR, peer, 0, peer, 0, MPI_COMM_WORLD,
                         MPI_STATUS_IGNORE);

    gethostname(host, sizeof host);
    int length = sprintf(line, "slot %d %s", rank, host);
    for (int cpu = 0; cpu < 64; cpu++)
        if (CPU_ISSET(cpu, &cpus)) {
            length += sprintf(line + length, "%c%d", separator, cpu);
            separator = ',';
        }
    length += sprintf(line + length, " %s - %s\n", gpus ? gpus : "-", threads ? threads : "-");
    if (write(1, line, length) < 0) return 1; /* one write keeps the line whole */
    MPI_Finalize();
    return 0;
}
