/* Rules run after a call has succeeded, and take the positions of its arguments, from 0.
 * A collective is counted on the side whose arguments MPI_IN_PLACE leaves meaningful. */
#include "recorder.h"

#include <stdlib.h>

/* An uneven all-to-all with more partners than this is kept as a total for each member, so that
 * a record does not grow with the job. A block of 1/HEAVY of that total stays a message. */
enum { MAX_PARTNERS = 256, HEAVY = 64 };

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

static uint64_t bytes_of(const struct call *call, int64_t elements, word type)
{
    return volume(elements, type, call->began);
}

/* The bytes of a buffer whose count is at `position`, with its type right after. */
static uint64_t buffer(const struct call *call, int position)
{
    return bytes_of(call, count(call, position), call->argument[position + 1]);
}

static struct row *note(const struct call *call, struct key key, uint64_t bytes)
{
    if (!call->plan)
        return tally_add(call->tally, key, bytes);
    plan_add(call->plan, key, bytes);
    return NULL;
}

/* Point-to-point and one-sided calls. A negative peer is MPI_PROC_NULL. */

static struct row *transfer(const struct call *call, enum kind kind, int peer, uint64_t bytes)
{
    int partner = peer < 0 ? -1 : world_rank(call->scope, peer);
    return partner < 0 ? NULL : note(call, (struct key){.kind = kind, .peer = partner}, bytes);
}

void count_send(const struct call *call)
{
    int peer = integer(call, 3);
    struct shortcut found = {call->scope->handle, peer, frees, NULL};
    if (peer >= 0 && (found.row = transfer(call, SENT, peer, buffer(call, 1))))
        *shortcut_for(call->tally, found.communicator, peer) = found;
}

void count_put(const struct call *call)
{
    transfer(call, SENT, integer(call, 3), buffer(call, 1));
}

void count_partitioned_send(const struct call *call)
{
    transfer(call, SENT, integer(call, 4), integer(call, 1) * buffer(call, 2));
}

void count_get(const struct call *call)
{
    transfer(call, RECEIVED, integer(call, 3), buffer(call, 1));
}

void count_get_accumulate(const struct call *call)
{
    if (handle_in(call->argument[10]) != mpi.no_op)
        transfer(call, SENT, integer(call, 6), buffer(call, 1));
    transfer(call, RECEIVED, integer(call, 6), buffer(call, 4));
}

void count_fetch_and_op(const struct call *call)
{
    if (handle_in(call->argument[5]) != mpi.no_op)
        transfer(call, SENT, integer(call, 3), bytes_of(call, 1, call->argument[2]));
    transfer(call, RECEIVED, integer(call, 3), bytes_of(call, 1, call->argument[2]));
}

void count_compare_and_swap(const struct call *call)
{
    transfer(call, SENT, integer(call, 4), bytes_of(call, 2, call->argument[3]));
    transfer(call, RECEIVED, integer(call, 4), bytes_of(call, 1, call->argument[3]));
}

/* Collectives whose route the library chooses. The first member counts them for all. */

/* Between two groups, every member that has a buffer counts it, as bytes of unknown route. */
static bool counts_it(const struct call *call, int root)
{
    const struct scope *scope = call->scope;
    return scope->inter ? root >= 0 : scope->rank == 0 && scope->peers > 1;
}

static struct key key_of(const struct call *call, enum kind kind, uint64_t bytes)
{
    return (struct key){.kind = kind, .size_class = size_class(bytes), .blocking = call->blocking};
}

static struct row *collective(const struct call *call, enum kind kind, int root, uint64_t bytes)
{
    struct key key = key_of(call, kind, bytes);
    if (!call->scope->inter) {
        key.peer = root;
        if (kind == REDUCE || kind == ALLREDUCE) /* their algorithms go by the count */
            key.element = element_size(bytes, count(call, 2));
        key.group = group_of(call->tally, call->scope);
        return note(call, key, bytes);
    }
    bool from_each = kind == ALLGATHER || kind == ALLTOALL;
    if (world_rank(call->scope, 0) >= 0)
        note(call, (struct key){.kind = LEFT_OUT}, from_each ? bytes * call->scope->peers : bytes);
    return NULL;
}

#define EVEN(name, kind, root, bytes)            \
    void count_##name(const struct call *call)   \
    {                                            \
        if (counts_it(call, root))               \
            collective(call, kind, root, bytes); \
    }

static bool is_other(const struct call *call, int peer)
{
    return peer >= 0 && (call->scope->inter || peer != call->scope->rank);
}

EVEN(barrier, BARRIER, 0, 0)
EVEN(bcast, BCAST, integer(call, 3), buffer(call, 1))
EVEN(reduce, REDUCE, integer(call, 5), buffer(call, 2))
EVEN(gather, GATHER, integer(call, 6), buffer(call, is_other(call, integer(call, 6)) ? 1 : 4))
EVEN(scatter, SCATTER, integer(call, 6), buffer(call, is_other(call, integer(call, 6)) ? 4 : 1))
EVEN(allgather, ALLGATHER, 0, buffer(call, 4))
EVEN(alltoall, ALLTOALL, 0, buffer(call, 4))
EVEN(reduce_scatter_block, REDUCE_SCATTER_BLOCK, 0, buffer(call, 2))
EVEN(scan, SCAN, 0, buffer(call, 2))
EVEN(exscan, EXSCAN, 0, buffer(call, 2))

/* Solvers wait for small ones all the time. Members that count nothing get a shortcut to no row. */
void count_allreduce(const struct call *call)
{
    struct shortcut found = {call->scope->handle, ALL_PEERS, frees, NULL};
    if (counts_it(call, 0) && !(found.row = collective(call, ALLREDUCE, 0, buffer(call, 2))))
        return;
    if (call->blocking)
        *shortcut_for(call->tally, found.communicator, ALL_PEERS) = found;
}

/* Where blocks differ, each member also counts its own. */

static void own_share(const struct call *call, struct key key, uint64_t bytes)
{
    key.kind |= SHARE;
    key.peer = call->scope->rank;
    key.group = fingerprint_of(call->scope);
    note(call, key, bytes);
}

static uint64_t sum_of_blocks(const struct call *call, int counts, word type)
{
    int64_t elements = 0;
    for (int peer = 0; peer < call->scope->peers; peer++)
        elements += count_for(call, counts, peer);
    return bytes_of(call, elements, type);
}

static void uneven(const struct call *call, enum kind kind, int counts, word type)
{
    uint64_t total = sum_of_blocks(call, counts, type);
    if (counts_it(call, 0))
        collective(call, kind, 0, total);
    if (!call->scope->inter && call->scope->peers > 1)
        own_share(call, key_of(call, kind, total),
                  bytes_of(call, count_for(call, counts, call->scope->rank), type));
}

void count_allgatherv(const struct call *call)
{
    uneven(call, ALLGATHERV, 4, call->argument[6]);
}

void count_reduce_scatter(const struct call *call)
{
    word type = call->argument[3];
    if (call->scope->inter) /* its counts are then those of the local group */
        collective(call, REDUCE_SCATTER, 0,
                   bytes_of(call, count_for(call, 2, call->scope->rank), type));
    else
        uneven(call, REDUCE_SCATTER, 2, type);
}

/* Collectives that libraries send as one message for each pair. */

static void direct(const struct call *call, enum kind kind, int peer, uint64_t bytes)
{
    if (bytes && is_other(call, peer))
        transfer(call, kind, peer, bytes);
}

void count_gatherv(const struct call *call)
{
    if (is_other(call, integer(call, 7)))
        direct(call, COLLECTIVE_SENT, integer(call, 7), buffer(call, 1));
}

void count_scatterv(const struct call *call)
{
    if (is_other(call, integer(call, 7)))
        direct(call, COLLECTIVE_RECEIVED, integer(call, 7), buffer(call, 5));
}

/* The bytes of the `index`th block, where counts and types are at these positions. */
static uint64_t block(const struct call *call, int counts, int types, bool many_types, int index)
{
    word type = call->argument[types];
    int64_t elements = count_for(call, counts, index);
    if (!elements)
        return 0;
    return bytes_of(call, elements, many_types ? handle_at((void *)type, index) : type);
}

static void to_peers(const struct call *call, bool many_types)
{
    struct scope *scope = call->scope;
    int counts = call->argument[0] == mpi.in_place ? 5 : 1, partners = 0;
    uint64_t total = 0, spread = 0;
    if (scope->peers > MAX_PARTNERS && !scope->inter) {
        for (int peer = 0; peer < scope->peers; peer++) {
            uint64_t bytes = block(call, counts, counts + 2, many_types, peer);
            partners += bytes && peer != scope->rank;
            total += peer != scope->rank ? bytes : 0;
        }
        if (counts_it(call, 0)) /* any of the other members may need the group */
            collective(call, ALLTOALLV, 0, 0);
    }
    for (int peer = 0; peer < scope->peers; peer++) {
        uint64_t bytes = block(call, counts, counts + 2, many_types, peer);
        if (partners <= MAX_PARTNERS || bytes > total / HEAVY)
            direct(call, COLLECTIVE_SENT, peer, bytes);
        else if (peer != scope->rank)
            spread += bytes;
    }
    if (spread)
        own_share(call, key_of(call, ALLTOALLV, 0), spread);
}

void count_alltoallv(const struct call *call)
{
    to_peers(call, false);
}

void count_alltoallw(const struct call *call)
{
    to_peers(call, true);
}

#define FROM_NEIGHBOURS(name, bytes)                                      \
    void count_neighbor_##name(const struct call *call)                   \
    {                                                                     \
        int sources, *ranks = incoming_neighbours(call->scope, &sources); \
        for (int i = 0; i < sources; i++)                                 \
            if (ranks[i] >= 0)                                            \
                direct(call, COLLECTIVE_RECEIVED, ranks[i], bytes);       \
        free(ranks);                                                      \
    }

FROM_NEIGHBOURS(alltoall, buffer(call, 4))
FROM_NEIGHBOURS(allgatherv, block(call, 4, 6, false, i))
FROM_NEIGHBOURS(alltoallv, block(call, 5, 7, false, i))
FROM_NEIGHBOURS(alltoallw, block(call, 5, 7, true, i))
