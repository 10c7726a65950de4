/* Rules run after a call has succeeded, and take the positions of its arguments, from 0.
 * A collective is counted on the side whose arguments MPI_IN_PLACE leaves meaningful. */
#include "recorder.h"

#include <stdlib.h>

static int integer(const struct call *call, int position)
{
    return (int)call->argument[position];
}

static int64_t count(const struct call *call, int position)
{
    return call->large ? (int64_t)call->argument[position] : integer(call, position);
}

static int64_t count_for(const struct call *call, int position, int index)
{
    const void *counts = (void *)call->argument[position];
    return call->large ? ((const int64_t *)counts)[index] : ((const int *)counts)[index];
}

/* The type of no elements may be a null handle, whose size is an error to ask for. */
static uint64_t volume(int64_t elements, word type)
{
    int64_t size = 0;
    if (elements > 0)
        mpi.Type_size_x(type, &size);
    return size > 0 ? (uint64_t)elements * size : 0;
}

/* The bytes of a buffer whose count is at `position`, with its type right after. */
static uint64_t buffer(const struct call *call, int position)
{
    return volume(count(call, position), call->argument[position + 1]);
}

static void note(const struct call *call, enum kind kind, enum direction direction, int partner,
                 uint64_t bytes)
{
    struct message message = {kind, direction, partner, bytes};
    if (partner < 0)
        return;
    if (call->plan)
        plan_add(call->plan, message);
    else
        tally_add(message);
}

/* Point-to-point and one-sided calls. A negative peer is MPI_PROC_NULL. */

static void transfer(const struct call *call, enum direction direction, int peer, uint64_t bytes)
{
    if (peer >= 0)
        note(call, POINT_TO_POINT, direction, world_rank(call->scope, peer), bytes);
}

void count_send(const struct call *call)
{
    transfer(call, TO, integer(call, 3), buffer(call, 1));
}

void count_partitioned_send(const struct call *call)
{
    transfer(call, TO, integer(call, 4), integer(call, 1) * buffer(call, 2));
}

void count_get(const struct call *call)
{
    transfer(call, FROM, integer(call, 3), buffer(call, 1));
}

void count_get_accumulate(const struct call *call)
{
    if (handle_in(call->argument[10]) != mpi.no_op)
        transfer(call, TO, integer(call, 6), buffer(call, 1));
    transfer(call, FROM, integer(call, 6), buffer(call, 4));
}

void count_fetch_and_op(const struct call *call)
{
    if (handle_in(call->argument[5]) != mpi.no_op)
        transfer(call, TO, integer(call, 3), volume(1, call->argument[2]));
    transfer(call, FROM, integer(call, 3), volume(1, call->argument[2]));
}

void count_compare_and_swap(const struct call *call)
{
    transfer(call, TO, integer(call, 4), volume(2, call->argument[3]));
    transfer(call, FROM, integer(call, 4), volume(1, call->argument[3]));
}

/* Collectives in which each pair of ranks has a share of its own. */

static bool is_other(const struct call *call, int peer)
{
    return peer >= 0 && (call->scope->inter || peer != call->scope->rank);
}

static void share(const struct call *call, enum direction direction, int peer, uint64_t bytes)
{
    if (bytes && is_other(call, peer))
        note(call, COLLECTIVE, direction, world_rank(call->scope, peer), bytes);
}

void count_gatherv(const struct call *call)
{
    if (is_other(call, integer(call, 7)))
        share(call, TO, integer(call, 7), buffer(call, 1));
}

void count_scatterv(const struct call *call)
{
    if (is_other(call, integer(call, 7)))
        share(call, FROM, integer(call, 7), buffer(call, 5));
}

/* The bytes that a call receives from its `index`th source. */
typedef uint64_t block(const struct call *call, int index);

static uint64_t equal_block(const struct call *call, int index)
{
    (void)index;
    return buffer(call, 4);
}

static uint64_t allgatherv_block(const struct call *call, int index)
{
    return volume(count_for(call, 4, index), call->argument[6]);
}

static uint64_t alltoallv_block(const struct call *call, int index)
{
    return volume(count_for(call, 5, index), call->argument[7]);
}

static uint64_t alltoallw_block(const struct call *call, int index)
{
    return volume(count_for(call, 5, index), handle_at((void *)call->argument[7], index));
}

static void from_peers(const struct call *call, block *block)
{
    for (int peer = 0; peer < call->scope->peers; peer++)
        share(call, FROM, peer, block(call, peer));
}

static void from_neighbours(const struct call *call, block *block)
{
    int sources, *ranks = incoming_neighbours(call->scope, &sources);
    for (int i = 0; i < sources; i++)
        if (ranks[i] >= 0)
            share(call, FROM, ranks[i], block(call, i));
    free(ranks);
}

#define RECEIVES(name, from, block) \
    void count_##name(const struct call *call) { from(call, block); }

RECEIVES(allgatherv, from_peers, allgatherv_block)
RECEIVES(alltoallv, from_peers, alltoallv_block)
RECEIVES(alltoallw, from_peers, alltoallw_block)
RECEIVES(neighbor_alltoall, from_neighbours, equal_block)
RECEIVES(neighbor_allgatherv, from_neighbours, allgatherv_block)
RECEIVES(neighbor_alltoallv, from_neighbours, alltoallv_block)
RECEIVES(neighbor_alltoallw, from_neighbours, alltoallw_block)

/* Collectives that treat all members alike. Over the whole job they favour no placement, and
 * would make every rank a partner of every other: only their total is kept. */

static bool left_out(const struct call *call, uint64_t bytes)
{
    bool whole_job = !call->scope->inter && call->scope->peers >= mpi.size;
    if (whole_job && bytes)
        note(call, LEFT_OUT, FROM, mpi.rank, bytes);
    return whole_job;
}

static void with_one(const struct call *call, enum direction direction, int peer, uint64_t bytes)
{
    if (!left_out(call, bytes))
        share(call, direction, peer, bytes);
}

static void from_each(const struct call *call, uint64_t bytes)
{
    if (!left_out(call, bytes * (call->scope->peers - 1)))
        for (int peer = 0; peer < call->scope->peers; peer++)
            share(call, FROM, peer, bytes);
}

void count_gather(const struct call *call)
{
    if (is_other(call, integer(call, 6)))
        with_one(call, TO, integer(call, 6), buffer(call, 1));
}

void count_scatter(const struct call *call)
{
    if (is_other(call, integer(call, 6)))
        with_one(call, FROM, integer(call, 6), buffer(call, 4));
}

void count_alltoall(const struct call *call)
{
    from_each(call, buffer(call, 4));
}

void count_reduce_scatter(const struct call *call)
{
    from_each(call, volume(count_for(call, 2, call->scope->rank), call->argument[3]));
}

void count_reduce_scatter_block(const struct call *call)
{
    from_each(call, buffer(call, 2));
}

/* The library chooses the route of these. A ring stands in for it, which keeps members together. */

static int along_ring(const struct call *call, int step)
{
    return (call->scope->rank + call->scope->peers + step) % call->scope->peers;
}

void count_bcast(const struct call *call)
{
    if (is_other(call, integer(call, 3)))
        with_one(call, FROM, along_ring(call, -1), buffer(call, 1));
}

void count_reduce(const struct call *call)
{
    if (is_other(call, integer(call, 5)))
        with_one(call, TO, along_ring(call, +1), buffer(call, 2));
}

void count_allreduce(const struct call *call)
{
    uint64_t bytes = 2 * buffer(call, 2) * (call->scope->peers - 1) / call->scope->peers;
    with_one(call, FROM, along_ring(call, -1), bytes);
}

void count_scan(const struct call *call)
{
    if (call->scope->rank > 0)
        with_one(call, FROM, along_ring(call, -1), buffer(call, 2));
}
