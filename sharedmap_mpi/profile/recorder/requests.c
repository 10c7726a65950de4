#include "recorder.h"

#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct map plans; /* request -> struct plan */

void plan_add(struct plan *plan, struct message message)
{
    if (plan->size == plan->capacity) {
        size_t capacity = 2 * plan->capacity + 1;
        struct message *longer = realloc(plan->messages, capacity * sizeof message);
        if (!longer) {
            memory_ran_out = true;
            return;
        }
        plan->messages = longer;
        plan->capacity = capacity;
    }
    plan->messages[plan->size++] = message;
}

void request_remember(word request, struct plan plan)
{
    if (!plan.size)
        return;
    pthread_mutex_lock(&lock);
    struct plan *kept = map_add(&plans, request, sizeof plan);
    if (kept)
        *kept = plan;
    pthread_mutex_unlock(&lock);
}

struct plan request_take(word request)
{
    struct plan plan = {0};
    pthread_mutex_lock(&lock);
    struct plan *kept = map_find(&plans, request);
    if (kept) {
        plan = *kept;
        map_remove(&plans, request);
    }
    pthread_mutex_unlock(&lock);
    return plan;
}
