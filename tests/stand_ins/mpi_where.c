/* Prints "RANK HOST OS_CPUS" with the rank that MPI gives, after a collective that needs them all. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    char line[4096], host[256];
    int rank, size, sum;
    cpu_set_t cpus;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Allreduce(&rank, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    gethostname(host, sizeof host);
    sched_getaffinity(0, sizeof cpus, &cpus);
    int length = sprintf(line, "%d %s ", rank, host);
    for (int cpu = 0; cpu < 512; cpu++)
        if (CPU_ISSET(cpu, &cpus))
            length += sprintf(line + length, "%d,", cpu);
    line[length - 1] = '\n';
    int failed = write(1, line, length) != length || sum != size * (size - 1) / 2;
    MPI_Finalize();
    return failed;
}
