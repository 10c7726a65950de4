/* The calls of sharedmap.h: checking their arguments, and making their communicators.
 * The user's own compiler builds this file, as C99 or as C++. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "sharedmap.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define TRY(call)                                                                                  \
    do {                                                                                           \
        int code = (call);                                                                         \
        if (code != MPI_SUCCESS)                                                                   \
            return code;                                                                           \
    } while (0)

/* Weak, since a program and its libraries may each have compiled this file. */
#ifdef __cplusplus
#define PUBLIC extern "C" __attribute__((weak))
#else
#define PUBLIC __attribute__((weak))
#endif

#include "mapper_process.h"
#include "new_order.h"

struct fault { /* the first that this rank finds in its arguments */
    int error_class;
    const char *cause;
};

static void require(struct fault *fault, int holds, int error_class, const char *cause)
{
    if (!holds && !fault->cause) {
        fault->error_class = error_class;
        fault->cause = cause;
    }
}

static int check_communicator(MPI_Comm comm, MPI_Comm *result, int *size)
{
    int is_inter = 0;
    if (result)
        *result = MPI_COMM_NULL;
    if (comm != MPI_COMM_NULL)
        TRY(MPI_Comm_test_inter(comm, &is_inter));
    return comm == MPI_COMM_NULL || is_inter ? MPI_ERR_COMM : MPI_Comm_size(comm, size);
}

/* Returns the error class of the lowest rank with a fault on all ranks. That rank says why. */
static int share_fault(MPI_Comm comm, struct fault fault)
{
    int rank;
    TRY(MPI_Comm_rank(comm, &rank));
    int first[2] = {fault.cause ? rank : INT_MAX, fault.cause ? fault.error_class : MPI_SUCCESS};
    TRY(MPI_Allreduce(MPI_IN_PLACE, first, 1, MPI_2INT, MPI_MINLOC, comm));
    if (first[0] == rank)
        fprintf(stderr, "sharedmap: wrong arguments on rank %d: %s.\n", rank, fault.cause);
    return first[1];
}

static uint64_t hash(uint64_t before, int value)
{
    uint64_t mixed = (before + 1) * 0x9e3779b97f4a7c15u + (uint32_t)value;
    mixed = (mixed ^ mixed >> 32) * 0xd6e8feb86659fd93u;
    return mixed ^ mixed >> 29;
}

/* Notes a fault unless this rank's `value` is the root's. */
static int require_same(MPI_Comm comm, struct fault *fault, uint64_t value, const char *cause)
{
    uint64_t roots = value;
    TRY(MPI_Bcast(&roots, 1, MPI_UINT64_T, 0, comm));
    require(fault, value == roots, MPI_ERR_ARG, cause);
    return MPI_SUCCESS;
}

PUBLIC int sharedmap_reorder(MPI_Comm comm, int count, const int peers[], const double bytes[],
                             MPI_Comm *reordered)
{
    int size;
    struct fault fault = {0, NULL};
    TRY(check_communicator(comm, reordered, &size));
    require(&fault, count >= 0, MPI_ERR_COUNT, "the count is negative");
    require(&fault, reordered && (!count || (peers && bytes)), MPI_ERR_ARG, "a pointer is NULL");
    for (int i = 0; !fault.cause && i < count; i++) {
        int is_rank = peers[i] == MPI_PROC_NULL || (peers[i] >= 0 && peers[i] < size);
        require(&fault, is_rank, MPI_ERR_RANK, "a peer is no rank of the communicator");
        uint64_t bits; /* -ffast-math would remove a test of the number itself */
        memcpy(&bits, &bytes[i], sizeof bits);
        require(&fault, bits < (uint64_t)0x7ff << 52 || !(bits << 1), MPI_ERR_ARG,
                "a peer's bytes are negative or not finite");
    }
    TRY(share_fault(comm, fault));
    struct traffic row = {count, peers, bytes, NULL, 0, NULL, NULL};
    return split_in_new_order(comm, &row, reordered);
}

PUBLIC int sharedmap_cart_create(MPI_Comm comm, int ndims, const int dims[], const int periods[],
                                 int reorder, MPI_Comm *cart)
{
    int size;
    struct fault fault = {0, NULL};
    TRY(check_communicator(comm, cart, &size));
    require(&fault, ndims >= 0, MPI_ERR_DIMS, "ndims is negative");
    require(&fault, cart && (!ndims || (dims && periods)), MPI_ERR_ARG, "a pointer is NULL");
    uint64_t shape = hash(reorder != 0, ndims);
    int64_t cells = 1;
    for (int axis = 0; !fault.cause && axis < ndims; axis++) {
        require(&fault, dims[axis] > 0, MPI_ERR_DIMS, "a side of the grid is below 1");
        require(&fault, (cells *= dims[axis]) <= size, MPI_ERR_DIMS,
                "the grid has more cells than the communicator has ranks");
        shape = hash(hash(shape, dims[axis]), periods[axis] != 0);
    }
    TRY(share_fault(comm, fault));
    TRY(require_same(comm, &fault, shape, "the grid or `reorder` differs from rank 0's"));
    TRY(share_fault(comm, fault));
    if (!reorder || !ndims)
        return MPI_Cart_create(comm, ndims, dims, periods, 0, cart);

    MPI_Comm placed;
    struct traffic grid = {0, NULL, NULL, NULL, ndims, dims, periods};
    TRY(split_in_new_order(comm, &grid, &placed));
    int error = MPI_Cart_create(placed, ndims, dims, periods, 0, cart);
    MPI_Comm_free(&placed);
    return error;
}

struct edges { /* of one rank, in one direction */
    int degree;
    const int *ranks, *weights;
};

/* Checks the edges, and returns the sum of their hashes, which is the same at their other ends. */
static uint64_t check_edges(struct fault *fault, struct edges edges, int rank, int size, int out)
{
    uint64_t sum = 0;
    int weighted = edges.weights != MPI_UNWEIGHTED;
    int has_weights = edges.weights && edges.weights != MPI_WEIGHTS_EMPTY;
    require(fault, edges.degree >= 0, MPI_ERR_ARG, "a degree is negative");
    require(fault, !edges.degree || (edges.ranks && (has_weights || !weighted)), MPI_ERR_ARG,
            "an array is missing");
    for (int i = 0; !fault->cause && i < edges.degree; i++) {
        int other = edges.ranks[i];
        require(fault, other >= 0 && other < size, MPI_ERR_RANK,
                "a neighbour is no rank of the communicator");
        require(fault, !weighted || edges.weights[i] >= 0, MPI_ERR_ARG, "a weight is negative");
        sum += hash(hash(0, out ? rank : other), out ? other : rank);
    }
    return sum;
}

static int create_graph(MPI_Comm comm, struct edges in, struct edges out, int weighted,
                        MPI_Info info, MPI_Comm *graph)
{
    const int *none = weighted ? MPI_WEIGHTS_EMPTY : MPI_UNWEIGHTED;
    return MPI_Dist_graph_create_adjacent(
        comm, in.degree, in.ranks, weighted && in.degree ? in.weights : none, out.degree, out.ranks,
        weighted && out.degree ? out.weights : none, info, 0, graph);
}

/* Sends this process's edges to the one that now has its old rank, and makes the graph. */
static int create_moved_graph(MPI_Comm comm, MPI_Comm placed, struct edges in, struct edges out,
                              int weighted, MPI_Info info, MPI_Comm *graph)
{
    int old_rank, new_rank, from, degrees[2], old_degrees[2] = {in.degree, out.degree};
    MPI_Group before, after;
    TRY(MPI_Comm_rank(comm, &old_rank));
    TRY(MPI_Comm_rank(placed, &new_rank));
    TRY(MPI_Comm_group(comm, &before));
    TRY(MPI_Comm_group(placed, &after));
    TRY(MPI_Group_translate_ranks(before, 1, &new_rank, after, &from));
    TRY(MPI_Group_free(&before));
    TRY(MPI_Group_free(&after));
    TRY(MPI_Sendrecv(old_degrees, 2, MPI_INT, old_rank, 0, degrees, 2, MPI_INT, from, 0, placed,
                     MPI_STATUS_IGNORE));
    size_t count = (size_t)degrees[0] + (size_t)degrees[1];
    int *ranks = (int *)malloc((2 * count + 1) * sizeof(int)), ready = ranks != NULL;
    int error = all_hold(placed, &ready);
    if (error || !ready) {
        free(ranks);
        if (!old_rank)
            say_not_reordered("a rank lacks the memory for its new neighbours");
        return error ? error : create_graph(comm, in, out, weighted, info, graph);
    }
    struct edges old[2] = {in, out}, moved[2];
    for (int side = 0; side < 2; side++) {
        int *own = ranks + side * degrees[0], *weights = own + count;
        for (int part = 0; !error && part <= weighted; part++)
            error = MPI_Sendrecv(part ? old[side].weights : old[side].ranks, old[side].degree,
                                 MPI_INT, old_rank, 1, part ? weights : own, degrees[side], MPI_INT,
                                 from, 1, placed, MPI_STATUS_IGNORE);
        struct edges received = {degrees[side], own, weights};
        moved[side] = received;
    }
    error = error ? error : create_graph(placed, moved[0], moved[1], weighted, info, graph);
    free(ranks);
    return error;
}

PUBLIC int sharedmap_dist_graph_create_adjacent(MPI_Comm comm, int indegree, const int *sources,
                                                const int *sourceweights, int outdegree,
                                                const int *destinations, const int *destweights,
                                                MPI_Info info, int reorder, MPI_Comm *graph)
{
    int rank, size;
    struct fault fault = {0, NULL};
    struct edges in = {indegree, sources, sourceweights};
    struct edges out = {outdegree, destinations, destweights};
    TRY(check_communicator(comm, graph, &size));
    TRY(MPI_Comm_rank(comm, &rank));
    require(&fault, graph != NULL, MPI_ERR_ARG, "a pointer is NULL");
    int unweighted = (sourceweights == MPI_UNWEIGHTED) + (destweights == MPI_UNWEIGHTED);
    uint64_t sums[2] = {check_edges(&fault, in, rank, size, 0), (uint64_t)unweighted};
    sums[0] -= check_edges(&fault, out, rank, size, 1);
    TRY(share_fault(comm, fault));
    TRY(require_same(comm, &fault, reorder != 0, "`reorder` differs from rank 0's"));
    TRY(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_UINT64_T, MPI_SUM, comm));
    int weighted = !sums[1];
    int gives_weights = (indegree && sourceweights != MPI_UNWEIGHTED) ||
                        (outdegree && destweights != MPI_UNWEIGHTED);
    require(&fault, weighted || !gives_weights, MPI_ERR_ARG,
            "weights are given beside MPI_UNWEIGHTED. Give them for all edges or for none");
    require(&fault, !sums[0], MPI_ERR_TOPOLOGY,
            "some edge of the graph is listed at only one end. Both ends must list each edge");
    TRY(share_fault(comm, fault));
    if (!reorder)
        return create_graph(comm, in, out, weighted, info, graph);

    MPI_Comm placed;
    struct traffic row = {outdegree, destinations, NULL, weighted ? destweights : NULL,
                          0,         NULL,         NULL};
    TRY(split_in_new_order(comm, &row, &placed));
    int error = create_moved_graph(comm, placed, in, out, weighted, info, graph);
    MPI_Comm_free(&placed);
    return error;
}

#include "fortran_calls.h"
