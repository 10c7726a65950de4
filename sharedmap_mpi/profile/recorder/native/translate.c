/* Open MPI translates a rank by searching the other group from its start. Against the world that
 * is quadratic for a large communicator. So members are first looked for in a small group of the
 * likely ones: those that go on in the same step, or those nearby. */
#include "recorder.h"

#include <stdlib.h>

enum { BATCH = 32, LARGE = 1024 };

struct groups {
    word members, world; /* handles, as MPI wrote them */
};

static struct groups open_groups(const struct scope *scope)
{
    struct groups groups = {0};
    int inter = 0;
    if (scope->window)
        mpi.Win_get_group(scope->handle, &groups.members);
    else if (!mpi.Comm_test_inter(scope->handle, &inter))
        (inter ? mpi.Comm_remote_group : mpi.Comm_group)(scope->handle, &groups.members);
    mpi.Comm_group(mpi.world, &groups.world);
    return groups;
}

static void close_groups(struct groups *groups)
{
    mpi.Group_free(&groups->members);
    mpi.Group_free(&groups->world);
}

/* Translates up to BATCH members from `first` on into ranks of `target`. */
static void translate(const struct groups *groups, int first, int count, word target, int *ranks)
{
    int members[BATCH];
    for (int i = 0; i < count; i++)
        members[i] = first + i;
    mpi.Group_translate_ranks(handle_at(&groups->members, 0), count, members,
                              handle_at(&target, 0), ranks);
}

/* Returns how many members in a row were found among the world ranks of `likely`. */
static int find_among(const struct groups *groups, int first, int count, struct run likely,
                      int *ranks)
{
    int *guesses = calloc(likely.length, sizeof *guesses), size = 0, found = 0;
    for (int64_t rank = likely.first; guesses && size < likely.length; rank += likely.step) {
        if (rank < 0 || rank >= mpi.size || (size && !likely.step))
            break;
        guesses[size++] = rank;
    }
    word few = 0;
    if (size && !mpi.Group_incl(handle_at(&groups->world, 0), size, guesses, &few)) {
        translate(groups, first, count, few, ranks);
        for (; found < count && ranks[found] >= 0; found++)
            ranks[found] = guesses[ranks[found]];
        mpi.Group_free(&few);
    }
    free(guesses);
    return found;
}

int translate_one(const struct scope *scope, int peer, int guess)
{
    struct groups groups = open_groups(scope);
    int rank = -1;
    if (!mpi.searches_groups || !find_among(&groups, peer, 1, (struct run){guess, 1, 1}, &rank))
        translate(&groups, peer, 1, groups.world, &rank);
    close_groups(&groups);
    return rank;
}

/* Continues a list of `size` ranks of which `done` are known. Returns how many it added. */
static int guess_next(const struct groups *groups, int size, int done, int count, int *ranks)
{
    int64_t last = ranks[done - 1], step = last - ranks[done - 2];
    struct run in_step = {last + step, step, count};
    int found = find_among(groups, done, count, in_step, ranks + done);
    if (found == count || size < LARGE)
        return found;
    int64_t reach = BATCH * (mpi.size / size + 1), lowest = last > reach ? last - reach : 0;
    struct run nearby = {lowest, 1, 2 * reach};
    return found + find_among(groups, done + found, count - found, nearby, ranks + done + found);
}

void translate_all(const struct scope *scope, int *ranks)
{
    struct groups groups = open_groups(scope);
    for (int done = 0, count; done < scope->peers; done += count) {
        count = scope->peers - done < BATCH ? scope->peers - done : BATCH;
        if (mpi.searches_groups) {
            if (done >= 2 && (count = guess_next(&groups, scope->peers, done, count, ranks)))
                continue;
            count = 1;
        }
        translate(&groups, done, count, groups.world, ranks + done);
    }
    close_groups(&groups);
}
