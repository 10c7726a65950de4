/* Rank 0 computes on two threads and briefly holds 100 MB. Rank 1 only waits for it. Both map the
 * same 60 MB. They exchange a message every 20 ms, for as many rounds as the argument says. */
#include <fcntl.h>
#include <mpi.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { OWN = 100000000, SHARED = 60000000 };

static void *spin(void *unused)
{
    for (volatile int forever = 1; forever;)
        ;
    return unused;
}

int main(int argc, char **argv)
{
    int rank, provided, mail = 0, file = open("shared", O_RDWR | O_CREAT, 0600);
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    ftruncate(file, SHARED);
    memset(mmap(NULL, SHARED, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0), 1, SHARED);
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) {
        pthread_t thread;
        free(memset(malloc(OWN), 1, OWN));
        pthread_create(&thread, NULL, spin, NULL);
    }
    double start = MPI_Wtime();
    for (int round = 1; round <= atoi(argv[1]); round++) {
        while (rank == 0 && MPI_Wtime() < start + 0.02 * round)
            ;
        MPI_Bcast(&mail, 1, MPI_INT, 0, MPI_COMM_WORLD);
    }
    MPI_Finalize();
    return 0;
}
