#include "recorder.h"

#include <pthread.h>

enum { MAX_ROWS = 1 << 19 }; /* about 40 MB */

struct tally *_Atomic all_tallies;
struct row *_Atomic all_rows;
struct group *_Atomic all_groups;

PER_THREAD struct tally *thread_tally;
static pthread_key_t at_thread_exit;
static __typeof__(pthread_setspecific) *set_for_thread;

/* The next thread takes the tally over, so memory follows the threads that are alive at once. */
static void release_tally(void *tally)
{
    thread_tally = NULL;
    ((struct tally *)tally)->taken = false;
}

bool tallies_start(void)
{
    __typeof__(pthread_key_create) *create_key = MOVED(pthread_key_create);
    set_for_thread = MOVED(pthread_setspecific);
    return create_key && set_for_thread && !create_key(&at_thread_exit, release_tally);
}

struct tally *own_tally(void)
{
    if (thread_tally)
        return thread_tally;
    struct tally *tally = all_tallies;
    while (tally && atomic_exchange(&tally->taken, true))
        tally = tally->next;
    if (!tally && (tally = allocate(1, sizeof *tally))) {
        tally->taken = true;
        PUBLISH(all_tallies, tally);
    }
    set_for_thread(at_thread_exit, tally);
    return thread_tally = tally;
}

struct row *tally_add(struct tally *tally, struct key key, uint64_t bytes)
{
    uint64_t rest = (uint64_t)(uint32_t)key.peer << 32 | (uint32_t)key.element << 24 |
                    key.size_class << 16 | key.kind << 8 | key.blocking;
    uint64_t hash = rest ^ key.group;
    struct row *row = map_find(&tally->rows, hash);
    if (!row) {
        if (tally->rows.size == MAX_ROWS || !(row = map_add(&tally->rows, hash, sizeof *row))) {
            memory_ran_out = true;
            return NULL;
        }
        row->key = key;
        PUBLISH(all_rows, row);
    }
    row_add(row, bytes);
    return row;
}
