/* The functions that the recorder defines in place of MPI's.
 *
 * Each is defined as MPI_X and as PMPI_X. Fortran bindings and other profiling tools call the
 * second, so they need no wrappers of their own. Only the outermost of nested calls counts.
 */
#include "recorder.h"

#include <stdlib.h>

enum { MOST_ARGUMENTS = 13, SUCCESS = 0, NO_SUCH_FUNCTION = 16 };
enum trait { PLAIN = 0, LARGE = 1, PERSISTENT = 2, ONE_SIDED = 4 };

struct function {
    const char *name;
    int (*handler)(struct function *function, const word *argument);
    int arity;
    rule *rule;
    int scope_position; /* of the communicator or window */
    enum trait traits;
    void *_Atomic next;
};

static _Atomic bool recording;
static _Thread_local int depth __attribute__((tls_model("initial-exec")));

/* Every 64-bit calling convention lets a function ignore arguments beyond its own. */
static int pass_on(struct function *function, const word *a)
{
    int (*next)(word, word, word, word, word, word, word, word, word, word, word, word, word);
    if (!(next = function->next) && !(next = function->next = next_symbol(function->name)))
        return NO_SUCH_FUNCTION;
    depth++;
    int status =
        next(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]);
    depth--;
    return status;
}

static bool counting(void)
{
    return recording && depth == 0;
}

static int initialized(struct function *function, const word *argument)
{
    hide_missing_functions(); /* mpi4py asks this first, whoever starts MPI */
    return pass_on(function, argument);
}

static int init(struct function *function, const word *argument)
{
    hide_missing_functions();
    int status = pass_on(function, argument);
    if (status != SUCCESS || depth > 0)
        return status;
    if (!recognise_mpi()) {
        tally_save(UNKNOWN_MPI);
    } else if (!was_spawned()) { /* spawned processes have a world of their own */
        peers_start();
        tally_start();
        recording = true;
    }
    return status;
}

static int finalize(struct function *function, const word *argument)
{
    if (recording)
        tally_save(FINISHED);
    recording = false;
    return pass_on(function, argument);
}

static int abort_job(struct function *function, const word *argument)
{
    if (recording)
        tally_save_if_idle();
    return pass_on(function, argument);
}

static int communicate(struct function *function, const word *argument)
{
    int status = pass_on(function, argument);
    if (status != SUCCESS || !counting())
        return status;
    word handle = argument[function->scope_position];
    struct plan plan = {0};
    struct call call = {
        .argument = argument,
        .scope = function->traits & ONE_SIDED ? window_scope(handle) : communicator_scope(handle),
        .large = function->traits & LARGE,
        .plan = function->traits & PERSISTENT ? &plan : NULL,
    };
    if (call.scope)
        function->rule(&call);
    if (call.plan)
        request_remember(handle_at((void *)argument[function->arity - 1], 0), plan);
    return status;
}

/* Open MPI may swap a request for a new one as it starts, so plans are filed again afterwards. */
static int start_requests(struct function *function, const word *argument, int count, word requests)
{
    if (!counting() || count <= 0 || !requests)
        return pass_on(function, argument);
    struct plan *plans = calloc(count, sizeof *plans);
    if (!plans)
        memory_ran_out = true;
    for (int i = 0; plans && i < count; i++)
        plans[i] = request_take(handle_at((void *)requests, i));
    int status = pass_on(function, argument);
    for (int i = 0; plans && i < count; i++) {
        for (size_t m = 0; status == SUCCESS && m < plans[i].size; m++)
            tally_add(plans[i].messages[m]);
        request_remember(handle_at((void *)requests, i), plans[i]);
    }
    free(plans);
    return status;
}

static int start(struct function *function, const word *argument)
{
    return start_requests(function, argument, 1, argument[0]);
}

static int start_all(struct function *function, const word *argument)
{
    return start_requests(function, argument, (int)argument[0], argument[1]);
}

static int free_request(struct function *function, const word *argument)
{
    if (recording && argument[0])
        free(request_take(handle_at((void *)argument[0], 0)).messages);
    return pass_on(function, argument);
}

#define LIST_0(f) f(0) /* an argument that is passed on and never read */
#define LIST_1(f) f(0)
#define LIST_2(f) LIST_1(f), f(1)
#define LIST_3(f) LIST_2(f), f(2)
#define LIST_4(f) LIST_3(f), f(3)
#define LIST_5(f) LIST_4(f), f(4)
#define LIST_6(f) LIST_5(f), f(5)
#define LIST_7(f) LIST_6(f), f(6)
#define LIST_8(f) LIST_7(f), f(7)
#define LIST_9(f) LIST_8(f), f(8)
#define LIST_10(f) LIST_9(f), f(9)
#define LIST_11(f) LIST_10(f), f(10)
#define LIST_12(f) LIST_11(f), f(11)
#define LIST_13(f) LIST_12(f), f(12)
#define PARAMETER(i) word a##i
#define ARGUMENT(i) a##i

#define DEFINE(symbol, count, ...)                                                          \
    __attribute__((visibility("default"))) int symbol(LIST_##count(PARAMETER))              \
    {                                                                                       \
        static struct function function = {.name = #symbol, .arity = count, __VA_ARGS__};   \
        return function.handler(&function, (word[MOST_ARGUMENTS]){LIST_##count(ARGUMENT)}); \
    }
#define BOTH(name, count, ...) \
    DEFINE(MPI_##name, count, __VA_ARGS__) DEFINE(PMPI_##name, count, __VA_ARGS__)
#define HANDLED(name, count, by) BOTH(name, count, .handler = by)
/* `scope` is the position of the communicator or window, and `by` names a rule of rules.c. */
#define COUNTED(name, count, scope, by, with)                                              \
    BOTH(name, count, .handler = communicate, .rule = count_##by, .scope_position = scope, \
         .traits = with)
/* A call and its large-count form. */
#define CALL(name, count, scope, by, with) \
    COUNTED(name, count, scope, by, with) COUNTED(name##_c, count, scope, by, with | LARGE)
/* A collective and its non-blocking and persistent forms, with the argument count of each. */
#define COLLECTIVE(name, immediate, count, immediate_count, persistent_count, by) \
    CALL(name, count, count - 1, by, PLAIN)                                       \
    CALL(immediate, immediate_count, count - 1, by, PLAIN)                        \
    CALL(name##_init, persistent_count, count - 1, by, PERSISTENT)
#define SEND(name, immediate)          \
    CALL(name, 6, 5, send, PLAIN)      \
    CALL(immediate, 7, 5, send, PLAIN) \
    CALL(name##_init, 7, 5, send, PERSISTENT)

HANDLED(Initialized, 1, initialized)
HANDLED(Init, 2, init)
HANDLED(Init_thread, 4, init)
HANDLED(Finalize, 0, finalize)
HANDLED(Abort, 2, abort_job)
HANDLED(Start, 1, start)
HANDLED(Startall, 2, start_all)
HANDLED(Request_free, 1, free_request)

SEND(Send, Isend)
SEND(Bsend, Ibsend)
SEND(Rsend, Irsend)
SEND(Ssend, Issend)
CALL(Sendrecv, 12, 10, send, PLAIN)
CALL(Isendrecv, 12, 10, send, PLAIN)
CALL(Sendrecv_replace, 9, 7, send, PLAIN)
CALL(Isendrecv_replace, 9, 7, send, PLAIN)
COUNTED(Psend_init, 9, 6, partitioned_send, PERSISTENT | LARGE)

CALL(Put, 8, 7, send, ONE_SIDED)
CALL(Rput, 9, 7, send, ONE_SIDED)
CALL(Get, 8, 7, get, ONE_SIDED)
CALL(Rget, 9, 7, get, ONE_SIDED)
CALL(Accumulate, 9, 8, send, ONE_SIDED)
CALL(Raccumulate, 10, 8, send, ONE_SIDED)
CALL(Get_accumulate, 12, 11, get_accumulate, ONE_SIDED)
CALL(Rget_accumulate, 13, 11, get_accumulate, ONE_SIDED)
COUNTED(Fetch_and_op, 7, 6, fetch_and_op, ONE_SIDED)
COUNTED(Compare_and_swap, 7, 6, compare_and_swap, ONE_SIDED)

COLLECTIVE(Gatherv, Igatherv, 9, 10, 11, gatherv)
COLLECTIVE(Scatterv, Iscatterv, 9, 10, 11, scatterv)
COLLECTIVE(Allgatherv, Iallgatherv, 8, 9, 10, allgatherv)
COLLECTIVE(Alltoallv, Ialltoallv, 9, 10, 11, alltoallv)
COLLECTIVE(Alltoallw, Ialltoallw, 9, 10, 11, alltoallw)
COLLECTIVE(Neighbor_allgather, Ineighbor_allgather, 7, 8, 9, neighbor_alltoall)
COLLECTIVE(Neighbor_alltoall, Ineighbor_alltoall, 7, 8, 9, neighbor_alltoall)
COLLECTIVE(Neighbor_allgatherv, Ineighbor_allgatherv, 8, 9, 10, neighbor_allgatherv)
COLLECTIVE(Neighbor_alltoallv, Ineighbor_alltoallv, 9, 10, 11, neighbor_alltoallv)
COLLECTIVE(Neighbor_alltoallw, Ineighbor_alltoallw, 9, 10, 11, neighbor_alltoallw)

COLLECTIVE(Gather, Igather, 8, 9, 10, gather)
COLLECTIVE(Scatter, Iscatter, 8, 9, 10, scatter)
COLLECTIVE(Allgather, Iallgather, 7, 8, 9, alltoall)
COLLECTIVE(Alltoall, Ialltoall, 7, 8, 9, alltoall)
COLLECTIVE(Reduce_scatter, Ireduce_scatter, 6, 7, 8, reduce_scatter)
COLLECTIVE(Reduce_scatter_block, Ireduce_scatter_block, 6, 7, 8, reduce_scatter_block)
COLLECTIVE(Bcast, Ibcast, 5, 6, 7, bcast)
COLLECTIVE(Reduce, Ireduce, 7, 8, 9, reduce)
COLLECTIVE(Allreduce, Iallreduce, 6, 7, 8, allreduce)
COLLECTIVE(Scan, Iscan, 6, 7, 8, scan)
COLLECTIVE(Exscan, Iexscan, 6, 7, 8, scan)
