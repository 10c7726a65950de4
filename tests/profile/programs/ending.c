/* Rank 0 sends 400 bytes to rank 1, and then the job ends as the argument says. */
#include <mpi.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    int rank, mail[100] = {0};
    const char *how = argc > 1 ? argv[1] : "";
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int peer = strcmp(how, "silent") && rank < 2 ? 1 - rank : MPI_PROC_NULL;
    if (rank == 0)
        MPI_Ssend(mail, 100, MPI_INT, peer, 0, MPI_COMM_WORLD);
    else
        MPI_Recv(mail, 100, MPI_INT, peer, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);

    if (rank == 0 && !strcmp(how, "abort"))
        MPI_Abort(MPI_COMM_WORLD, 7);
    while (!strcmp(how, "hang") || !strcmp(how, "abort"))
        pause();
    MPI_Finalize();
    return !strcmp(how, "fail") ? 3 : 0;
}
