/* Another profiling library, which a user preloads too. */
#include <mpi.h>
#include <stdio.h>

int MPI_Ssend(const void *buffer, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm)
{
    puts("the other tool saw a send");
    return PMPI_Ssend(buffer, count, type, to, tag, comm);
}
