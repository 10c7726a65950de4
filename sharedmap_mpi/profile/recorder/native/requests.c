#include "recorder.h"

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map plans; /* request -> struct plan */
static _Atomic uint64_t changes;

void plan_add(struct plan *plan, struct key key, uint64_t bytes)
{
    if (plan->size == plan->capacity) {
        size_t capacity = 2 * plan->capacity + 1;
        struct entry *longer = realloc(plan->entries, capacity * sizeof *longer);
        if (!longer) {
            memory_ran_out = true;
            return;
        }
        plan->entries = longer;
        plan->capacity = capacity;
    }
    plan->entries[plan->size++] = (struct entry){key, bytes};
}

static struct plan take(word request)
{
    struct plan *kept = map_find(&plans, request), plan = kept ? *kept : (struct plan){0};
    if (kept)
        map_remove(&plans, request);
    return plan;
}

static void replace(word request, struct plan plan)
{
    free(take(request).entries);
    changes++;
    struct plan *kept = plan.size ? map_add(&plans, request, sizeof plan) : NULL;
    if (kept)
        *kept = plan;
}

void request_made(word request, struct plan plan)
{
    pthread_mutex_lock(&lock);
    replace(request, plan);
    pthread_mutex_unlock(&lock);
}

void request_freed(word request)
{
    request_made(request, (struct plan){0});
}

static void follow_plan(struct tally *tally, word request, struct restart *restart)
{
    pthread_mutex_lock(&lock);
    struct plan *kept = map_find(&plans, request), plan = kept ? *kept : (struct plan){0};
    struct restart found = {.request = request, .changes = changes};
    for (size_t i = 0; i < plan.size; i++) {
        found.bytes = plan.entries[i].bytes;
        found.row = tally_add(tally, plan.entries[i].key, found.bytes);
    }
    pthread_mutex_unlock(&lock);
    if (plan.size <= 1)
        *restart = found;
}

void request_starts(struct tally *tally, word request)
{
    struct restart *restart = &tally->restarts[mix(0, request) % LENGTH(tally->restarts)];
    if (restart->request != request || restart->changes != changes)
        follow_plan(tally, request, restart);
    else if (restart->row)
        row_add(restart->row, restart->bytes);
}

void request_swapped(word before, word after)
{
    pthread_mutex_lock(&lock);
    replace(after, take(before));
    pthread_mutex_unlock(&lock);
}
