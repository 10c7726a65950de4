/* A call is counted once it has succeeded, since only then are its handles known to be valid. But
 * with MPI_THREAD_MULTIPLE, another thread may free them as soon as the call is under way. So a
 * thread announces the handle that it asks MPI about, and one that frees a handle announces that.
 * Each then looks for the other's notice: the first leaves the handle alone, the second waits. */
#include "recorder.h"

#include <poll.h>

/* The wait is for a local query. But that may need a lock which MPI holds around a callback. */
enum { LONGEST_WAIT_MS = 5000 };

_Atomic moment last_free;
static _Atomic moment freed_at[4096]; /* shared by a few handles each */

static _Atomic moment *freed_at_of(word handle)
{
    return &freed_at[mix(0, handle) % LENGTH(freed_at)];
}

bool hold(enum held what, word handle, moment began)
{
    thread_tally->held[what] = handle;
    return *freed_at_of(handle) <= began;
}

int64_t threaded_type_size(word type, moment began)
{
    int64_t size = 0;
    if (hold(HELD_TYPE, handle_in(type), began))
        mpi.Type_size_x(type, &size);
    release_hold(HELD_TYPE);
    return size;
}

void announce_free(enum held what, word handle)
{
    if (!mpi.threaded || !handle)
        return;
    moment now = ++last_free, latest = 0;
    while (latest < now && !atomic_compare_exchange_weak(freed_at_of(handle), &latest, now))
        continue;
    int waited = 0;
    for (struct tally *tally = all_tallies; tally; tally = tally->next)
        while (tally != thread_tally && tally->held[what] == handle && waited++ < LONGEST_WAIT_MS)
            poll(NULL, 0, 1);
}
