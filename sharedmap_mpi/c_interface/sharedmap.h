/* Renumber the ranks of a communicator, so that those that talk much sit close together.
 *
 *     mpicc $(sharedmap config --cflags) app.c $(sharedmap config --libs)
 *
 * All calls are collective, and the caller frees the new communicator. No process moves: the one
 * that is rank r afterwards should do the work of the old rank r.
 *
 * If the mapper fails, the new communicator has the old order, and the call returns MPI_SUCCESS.
 * If any rank's arguments are wrong, all ranks get MPI_COMM_NULL and the same MPI error class; no
 * error handler is called. In both cases one line goes to standard error.
 */
#ifndef SHAREDMAP_H
#define SHAREDMAP_H

#include <mpi.h>

#ifdef __cplusplus
extern "C" {
#endif

/* This rank sends bytes[i] to peers[i]. Repeats add up, and MPI_PROC_NULL is skipped. */
int sharedmap_reorder(MPI_Comm comm, int count, const int peers[], const double bytes[],
                      MPI_Comm *reordered);

/* Like MPI_Cart_create. If `reorder` is true, neighbours in the grid are placed close together. */
int sharedmap_cart_create(MPI_Comm comm, int ndims, const int dims[], const int periods[],
                          int reorder, MPI_Comm *cart);

/* Like MPI_Dist_graph_create_adjacent, with `destweights` as the traffic. The new rank r has the
 * neighbours and weights that the old rank r listed. */
int sharedmap_dist_graph_create_adjacent(MPI_Comm comm, int indegree, const int *sources,
                                         const int *sourceweights, int outdegree,
                                         const int *destinations, const int *destweights,
                                         MPI_Info info, int reorder, MPI_Comm *graph);

#ifdef __cplusplus
}
#endif

#endif
