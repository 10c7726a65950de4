/* The calls that sharedmap.f90 makes, with Fortran's handles. Part of sharedmap.c. */

/* Fortran's MPI_PROC_NULL is the same number as C's. */
PUBLIC int sharedmap_reorder_f(int comm, int count, const int peers[], const double bytes[],
                               int *result)
{
    MPI_Comm made;
    int error = sharedmap_reorder(MPI_Comm_f2c(comm), count, peers, bytes, &made);
    *result = MPI_Comm_c2f(made);
    return error;
}

PUBLIC int sharedmap_cart_create_f(int comm, int ndims, const int dims[], const int periods[],
                                   int reorder, int *result)
{
    MPI_Comm made;
    int error = sharedmap_cart_create(MPI_Comm_f2c(comm), ndims, dims, periods, reorder, &made);
    *result = MPI_Comm_c2f(made);
    return error;
}

/* Weights of NULL stand for MPI_UNWEIGHTED. */
PUBLIC int sharedmap_dist_graph_f(int comm, int indegree, const int *sources, const int *inweights,
                                  int outdegree, const int *destinations, const int *outweights,
                                  int info, int reorder, int *result)
{
    MPI_Comm made;
    int error = sharedmap_dist_graph_create_adjacent(
        MPI_Comm_f2c(comm), indegree, sources, inweights ? inweights : MPI_UNWEIGHTED, outdegree,
        destinations, outweights ? outweights : MPI_UNWEIGHTED, MPI_Info_f2c(info), reorder, &made);
    *result = MPI_Comm_c2f(made);
    return error;
}
