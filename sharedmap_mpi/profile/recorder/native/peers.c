#include "recorder.h"

#include <stdlib.h>

enum { MAX_SCOPES = 1 << 14, MAX_RUNS = 1 << 21, FEW_PEERS = 4 };

/* MPI reuses handles. Freeing one starts a new generation for it, and for the few that share its
 * place here, and each thread then describes it again. */
static _Atomic uint32_t generations[4096];
_Atomic uint32_t frees;

static _Atomic uint32_t *generation_of(word handle)
{
    return &generations[mix(0, handle) % LENGTH(generations)];
}

void forget_scope(word handle)
{
    ++*generation_of(handle);
    frees++;
}

static void release(void *scope)
{
    map_clear(&((struct scope *)scope)->world_ranks, NULL);
}

static void query_communicator(struct scope *scope)
{
    int inter = 0;
    mpi.Comm_test_inter(scope->handle, &inter);
    scope->inter = inter;
    mpi.Comm_rank(scope->handle, &scope->rank);
    (inter ? mpi.Comm_remote_size : mpi.Comm_size)(scope->handle, &scope->peers);
}

/* A handle may have been freed by code that has no hooks. Wrong counts are then the worst that
 * may happen, so a scope is checked before anything is read up to its size. */
static bool is_current(const struct scope *scope)
{
    if (scope->handle == mpi.world)
        return true;
    struct scope now = {.handle = scope->handle};
    query_communicator(&now);
    return now.peers == scope->peers && now.rank == scope->rank && now.inter == scope->inter;
}

struct scope *scope_of(struct tally *tally, word argument, enum use use)
{
    word handle = handle_in(argument);
    uint32_t generation = *generation_of(handle);
    struct scope *scope = map_find(&tally->scopes, handle);
    if (scope && scope->generation == generation && scope->window == (use == FOR_WINDOW) &&
        (use != FOR_BLOCKS || is_current(scope)))
        return scope;
    if (scope) {
        release(scope);
    } else {
        if (tally->scopes.size == MAX_SCOPES) /* most of them are long freed */
            map_clear(&tally->scopes, release);
        if (!(scope = map_add(&tally->scopes, handle, sizeof *scope)))
            return NULL;
    }
    *scope = (struct scope){.handle = handle, .generation = generation};
    if (!(scope->window = use == FOR_WINDOW))
        query_communicator(scope);
    return scope;
}

/* Most communicators go through the world in even steps. */
static int likely_world_rank(struct scope *scope, int peer)
{
    if (peer < 2 || scope->world_ranks.size < FEW_PEERS || !mpi.searches_groups)
        return peer;
    int64_t first = world_rank(scope, 0), guess = first + peer * (world_rank(scope, 1) - first);
    return guess >= 0 && guess < mpi.size ? guess : peer;
}

/* Peers are translated as they are met, so memory follows a rank's partners, not the job. */
int world_rank(struct scope *scope, int peer)
{
    if (scope->handle == mpi.world)
        return peer;
    int *known = map_find(&scope->world_ranks, peer);
    if (known)
        return *known;
    int rank = translate_one(scope, peer, likely_world_rank(scope, peer));
    if ((known = map_add(&scope->world_ranks, peer, sizeof rank)))
        *known = rank;
    return rank;
}

uint64_t fingerprint_of(struct scope *scope)
{
    if (!scope->fingerprint) {
        int size = scope->peers, marks[] = {0, 1, size / 2, size - 1};
        scope->fingerprint = mix(0, size);
        for (size_t i = 0; i < LENGTH(marks); i++)
            scope->fingerprint = mix(scope->fingerprint, world_rank(scope, marks[i]));
    }
    return scope->fingerprint;
}

/* Returns the number of runs of even steps in `ranks`, and writes them if there is a place. */
static int64_t find_runs(const int *ranks, int size, struct run *runs)
{
    int64_t count = 0;
    for (int start = 0, end; start < size; start = end, count++) {
        int step = start + 1 < size ? ranks[start + 1] - ranks[start] : 1;
        for (end = start + 1; end < size && ranks[end] - ranks[end - 1] == step;)
            end++;
        if (runs)
            runs[count] = (struct run){ranks[start], step, end - start};
    }
    return count;
}

static void keep_group(struct tally *tally, struct scope *scope, const int *ranks)
{
    static _Atomic int64_t runs_kept;
    int64_t count = find_runs(ranks, scope->peers, NULL);
    bool room = atomic_fetch_add(&runs_kept, count) + count < MAX_RUNS;
    struct group *group = room ? allocate(1, sizeof *group + count * sizeof *group->runs) : NULL;
    if (!group) {
        memory_ran_out = true;
        return;
    }
    group->id = scope->group;
    group->fingerprint = fingerprint_of(scope);
    group->run_count = find_runs(ranks, scope->peers, group->runs);
    PUBLISH(all_groups, group);
    map_add(&tally->groups, group->id, 0);
}

uint64_t group_of(struct tally *tally, struct scope *scope)
{
    bool needed = !scope->group && is_current(scope);
    int *ranks = needed ? allocate(scope->peers, sizeof *ranks) : NULL;
    if (ranks) {
        translate_all(scope, ranks);
        for (int i = 0; i < scope->peers; i++)
            scope->group = mix(scope->group, ranks[i]);
        if (!map_find(&tally->groups, scope->group))
            keep_group(tally, scope, ranks);
        free(ranks);
    }
    return scope->group;
}

static int *cartesian_neighbours(word communicator, int *count)
{
    int axes;
    mpi.Cartdim_get(communicator, &axes);
    *count = 2 * axes;
    int *ranks = allocate(*count, sizeof *ranks);
    for (int axis = 0; ranks && axis < axes; axis++)
        mpi.Cart_shift(communicator, axis, 1, &ranks[2 * axis], &ranks[2 * axis + 1]);
    return ranks;
}

static int *graph_neighbours(word communicator, int rank, int *count)
{
    mpi.Graph_neighbors_count(communicator, rank, count);
    int *ranks = allocate(*count, sizeof *ranks);
    if (ranks)
        mpi.Graph_neighbors(communicator, rank, *count, ranks);
    return ranks;
}

static int *distributed_graph_sources(word communicator, int *count)
{
    int targets, weighted;
    mpi.Dist_graph_neighbors_count(communicator, count, &targets, &weighted);
    int edges = *count + targets, *ranks = allocate(2 * edges, sizeof *ranks);
    if (ranks) { /* sources, targets, and then the weights of both */
        int *weights = ranks + edges;
        mpi.Dist_graph_neighbors(communicator, *count, ranks, weights, targets, ranks + *count,
                                 weights + *count);
    }
    return ranks;
}

int *incoming_neighbours(const struct scope *scope, int *count)
{
    int topology, *ranks;
    mpi.Topo_test(scope->handle, &topology);
    if (topology == mpi.cartesian)
        ranks = cartesian_neighbours(scope->handle, count);
    else if (topology == mpi.graph)
        ranks = graph_neighbours(scope->handle, scope->rank, count);
    else
        ranks = distributed_graph_sources(scope->handle, count);
    if (!ranks)
        *count = 0;
    return ranks;
}
