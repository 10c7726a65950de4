#include "recorder.h"

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map communicators, windows; /* handle -> struct scope */
static struct scope world;
static int communicator_key, window_key;

/* MPI reuses handles. An attribute on each object tells us when it is freed. */

static int copy_nothing(word object, int key, void *scopes, word handle, void *copy, int *copied)
{
    (void)object, (void)key, (void)scopes, (void)handle, (void)copy;
    *copied = 0;
    return 0;
}

static int forget(word object, int key, word handle, void *scopes)
{
    (void)object, (void)key;
    pthread_mutex_lock(&lock);
    struct scope *scope = map_find(scopes, handle);
    if (scope) {
        map_clear(&scope->world_ranks);
        map_remove(scopes, handle);
    }
    pthread_mutex_unlock(&lock);
    return 0;
}

void peers_start(void)
{
    world = (struct scope){.handle = mpi.world, .rank = mpi.rank, .peers = mpi.size};
    mpi.Comm_create_keyval(copy_nothing, forget, &communicator_key, &communicators);
    mpi.Win_create_keyval(copy_nothing, forget, &window_key, &windows);
}

static struct scope *known_scope(const struct map *scopes, word handle)
{
    pthread_mutex_lock(&lock);
    struct scope *scope = map_find(scopes, handle);
    pthread_mutex_unlock(&lock);
    return scope;
}

static struct scope *add_scope(struct map *scopes, struct scope fresh)
{
    pthread_mutex_lock(&lock);
    struct scope *scope = map_find(scopes, fresh.handle); /* another thread may have been first */
    bool added = !scope && (scope = map_add(scopes, fresh.handle, sizeof fresh));
    if (added)
        *scope = fresh;
    pthread_mutex_unlock(&lock);
    if (added && fresh.window)
        mpi.Win_set_attr(fresh.handle, window_key, fresh.handle);
    else if (added)
        mpi.Comm_set_attr(fresh.handle, communicator_key, fresh.handle);
    return scope;
}

struct scope *communicator_scope(word communicator)
{
    struct scope fresh = {.handle = handle_in(communicator)};
    if (fresh.handle == mpi.world)
        return &world;
    struct scope *scope = known_scope(&communicators, fresh.handle);
    if (scope)
        return scope;
    int inter;
    mpi.Comm_test_inter(fresh.handle, &inter);
    fresh.inter = inter;
    mpi.Comm_rank(fresh.handle, &fresh.rank);
    (inter ? mpi.Comm_remote_size : mpi.Comm_size)(fresh.handle, &fresh.peers);
    return add_scope(&communicators, fresh);
}

struct scope *window_scope(word window)
{
    struct scope fresh = {.handle = handle_in(window), .window = true};
    struct scope *scope = known_scope(&windows, fresh.handle);
    return scope ? scope : add_scope(&windows, fresh);
}

static int translate(const struct scope *scope, int peer)
{
    word group, everyone;
    int rank;
    if (scope->window)
        mpi.Win_get_group(scope->handle, &group);
    else
        (scope->inter ? mpi.Comm_remote_group : mpi.Comm_group)(scope->handle, &group);
    mpi.Comm_group(mpi.world, &everyone);
    mpi.Group_translate_ranks(handle_at(&group, 0), 1, &peer, handle_at(&everyone, 0), &rank);
    mpi.Group_free(&group);
    mpi.Group_free(&everyone);
    return rank;
}

/* Peers are translated as they are met, so memory follows a rank's partners, not the job. */
int world_rank(struct scope *scope, int peer)
{
    if (scope == &world)
        return peer;
    pthread_mutex_lock(&lock);
    int *known = map_find(&scope->world_ranks, peer);
    pthread_mutex_unlock(&lock);
    if (known)
        return *known;
    int rank = translate(scope, peer);
    pthread_mutex_lock(&lock);
    if ((known = map_add(&scope->world_ranks, peer, sizeof rank)))
        *known = rank;
    pthread_mutex_unlock(&lock);
    return rank;
}

static int *cartesian_neighbours(word communicator, int *count)
{
    int axes;
    mpi.Cartdim_get(communicator, &axes);
    *count = 2 * axes;
    int *ranks = calloc(*count + 1, sizeof *ranks);
    for (int axis = 0; ranks && axis < axes; axis++)
        mpi.Cart_shift(communicator, axis, 1, &ranks[2 * axis], &ranks[2 * axis + 1]);
    return ranks;
}

static int *graph_neighbours(word communicator, int rank, int *count)
{
    mpi.Graph_neighbors_count(communicator, rank, count);
    int *ranks = calloc(*count + 1, sizeof *ranks);
    if (ranks)
        mpi.Graph_neighbors(communicator, rank, *count, ranks);
    return ranks;
}

static int *distributed_graph_sources(word communicator, int *count)
{
    int targets, weighted;
    mpi.Dist_graph_neighbors_count(communicator, count, &targets, &weighted);
    int edges = *count + targets, *ranks = calloc(2 * edges + 1, sizeof *ranks);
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
    if (!ranks) {
        memory_ran_out = true;
        *count = 0;
    }
    return ranks;
}
