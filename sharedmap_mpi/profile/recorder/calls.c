/* The hooks for MPI's functions. They hold nothing while a call is under way, since an error
 * handler may leave it by an exception or a jump, and a callback may make further calls. */
#include "recorder.h"

#include <stdlib.h>

enum { MOST_ARGUMENTS = 13, SUCCESS = 0 };
enum trait { PLAIN = 0, LARGE = 1, PERSISTENT = 2, IMMEDIATE = 4, ONE_SIDED = 8, TOGETHER = 16 };

struct function {
    struct hook hook;
    int arity;
    rule *rule;
    int scope_position; /* of the communicator or window */
    enum trait traits;
};

static _Atomic enum { WAITING, RECORDING, STOPPED } phase;

/* Every 64-bit calling convention lets a function ignore arguments beyond its own. */
static inline int pass_on(const struct function *function, const word *a)
{
    int (*theirs)(word, word, word, word, word, word, word, word, word, word, word, word, word);
    theirs = function->hook.theirs;
    return theirs(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]);
}

/* The coarse clock costs a few nanoseconds. It advances only every few milliseconds, but as often
 * within calls as their share of the time makes likely. */
static inline int timed(struct tally *tally, const struct function *function, const word *argument)
{
    int64_t before = nanoseconds(CLOCK_MONOTONIC_COARSE);
    int status = pass_on(function, argument);
    int64_t spent = nanoseconds(CLOCK_MONOTONIC_COARSE) - before;
    if (spent)
        tally->mpi_time += spent;
    return status;
}

static void stop(void)
{
    phase = STOPPED;
}

static void begin(void)
{
    static atomic_flag begun = ATOMIC_FLAG_INIT;
    if (atomic_flag_test_and_set(&begun))
        return;
    stop();
    if (recognise_mpi() && tallies_start() && run_in_children(stop)) {
        save_start();
        phase = RECORDING;
    }
}

__attribute__((noinline)) static struct tally *catch_up(void)
{
    busy = true;
    if (phase == WAITING && world_exists()) /* a constructor has started MPI before our own ran */
        begin();
    if (loads_pending)
        hook_new_objects();
    struct tally *tally = phase == RECORDING ? own_tally() : NULL;
    busy = false;
    return tally;
}

/* NULL for a call that is not to be counted. */
static inline struct tally *tally_for_call(void)
{
    if (busy || phase == STOPPED)
        return NULL;
    return thread_tally && !loads_pending ? thread_tally : catch_up();
}

static int init(const struct function *function, const word *argument)
{
    if (busy || phase != WAITING)
        return pass_on(function, argument);
    busy = true;
    noting_files = false;
    save_prepare();
    int status = pass_on(function, argument);
    hook_new_objects();
    if (status == SUCCESS)
        begin();
    busy = false;
    return status;
}

static int finalize(const struct function *function, const word *argument)
{
    if (phase == RECORDING) {
        stop();
        save(FINISHED);
    }
    return pass_on(function, argument);
}

static int abort_job(const struct function *function, const word *argument)
{
    if (phase == RECORDING)
        save(RUNNING);
    return pass_on(function, argument);
}

/* For a rank that exits without MPI_Finalize. */
__attribute__((destructor)) static void at_exit(void)
{
    if (phase == RECORDING)
        save(RUNNING);
}

static int wait_in(const struct function *function, const word *argument)
{
    struct tally *tally = tally_for_call();
    return tally ? timed(tally, function, argument) : pass_on(function, argument);
}

static int communicate(const struct function *function, const word *argument)
{
    struct tally *tally = tally_for_call();
    if (!tally)
        return pass_on(function, argument);
    int status = timed(tally, function, argument);
    if (status != SUCCESS)
        return status;
    busy = true;
    enum trait traits = function->traits;
    enum use use = traits & TOGETHER ? FOR_COLLECTIVE : FOR_MESSAGE;
    use = traits & ONE_SIDED ? FOR_WINDOW : use;
    struct plan plan = {0};
    struct call call = {
        .argument = argument,
        .tally = tally,
        .scope = scope_of(tally, argument[function->scope_position], use),
        .large = traits & LARGE,
        .blocking = !(traits & (IMMEDIATE | PERSISTENT)),
        .plan = traits & PERSISTENT ? &plan : NULL,
    };
    if (call.scope)
        function->rule(&call);
    if (call.plan)
        request_made(handle_at((void *)argument[function->arity - 1], 0), plan);
    busy = false;
    return status;
}

static int start_requests(const struct function *function, const word *argument, int count,
                          const void *requests)
{
    struct tally *tally = count > 0 && requests ? tally_for_call() : NULL;
    if (!tally)
        return pass_on(function, argument);
    word few[32], *before = count <= (int)LENGTH(few) ? few : allocate(count, sizeof *before);
    for (int i = 0; before && i < count; i++)
        before[i] = handle_at(requests, i);
    int status = timed(tally, function, argument);
    busy = true;
    for (int i = 0; before && status == SUCCESS && i < count; i++)
        request_started(tally, before[i], handle_at(requests, i));
    if (before != few)
        free(before);
    busy = false;
    return status;
}

static int start(const struct function *function, const word *argument)
{
    return start_requests(function, argument, 1, (void *)argument[0]);
}

static int start_all(const struct function *function, const word *argument)
{
    return start_requests(function, argument, (int)argument[0], (void *)argument[1]);
}

static int free_request(const struct function *function, const word *argument)
{
    if (phase == RECORDING && !busy && argument[0])
        request_freed(handle_at((void *)argument[0], 0));
    return pass_on(function, argument);
}

/* Before the call, since another thread may get the handle at once. And after it, since an
 * attribute's delete callback may have communicated on it. */
static int free_scope(const struct function *function, const word *argument)
{
    word handle = phase == RECORDING && argument[0] ? handle_at((void *)argument[0], 0) : 0;
    forget_scope(handle);
    int status = pass_on(function, argument);
    forget_scope(handle);
    return status;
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

#define HOOK(symbol, count, by, ...)                                                    \
    static int our_##symbol(LIST_##count(PARAMETER));                                   \
    static struct function symbol = {                                                   \
        .hook = {.name = #symbol, .ours = (void *)our_##symbol}, .arity = count, __VA_ARGS__}; \
    REGISTER(mpi_hooks, &symbol.hook, symbol)                                           \
    static int our_##symbol(LIST_##count(PARAMETER))                                    \
    {                                                                                   \
        return by(&symbol, (word[MOST_ARGUMENTS]){LIST_##count(ARGUMENT)});             \
    }
#define HANDLED(name, count, by) HOOK(name, count, by, .traits = PLAIN)
#define TIMED(name, count) HANDLED(name, count, wait_in)
/* `scope` is the position of the communicator or window, and `by` names a rule of rules.c. */
#define COUNTED(name, count, scope, by, with) \
    HOOK(name, count, communicate, .rule = count_##by, .scope_position = scope, .traits = with)
/* A call and its large-count form. */
#define CALL(name, count, scope, by, with) \
    COUNTED(name, count, scope, by, with) COUNTED(name##_c, count, scope, by, with | LARGE)
/* A collective and its non-blocking and persistent forms, with the argument count of each. */
#define COLLECTIVE(name, immediate, count, immediate_count, persistent_count, by) \
    CALL(name, count, count - 1, by, TOGETHER)                                    \
    CALL(immediate, immediate_count, count - 1, by, TOGETHER | IMMEDIATE)         \
    CALL(name##_init, persistent_count, count - 1, by, TOGETHER | PERSISTENT)
#define SEND(name, immediate)          \
    CALL(name, 6, 5, send, PLAIN)      \
    CALL(immediate, 7, 5, send, PLAIN) \
    CALL(name##_init, 7, 5, send, PERSISTENT)

HANDLED(Init, 2, init)
HANDLED(Init_thread, 4, init)
HANDLED(Finalize, 0, finalize)
HANDLED(Abort, 2, abort_job)
HANDLED(Start, 1, start)
HANDLED(Startall, 2, start_all)
HANDLED(Request_free, 1, free_request)
HANDLED(Comm_free, 1, free_scope)
HANDLED(Comm_disconnect, 1, free_scope)
HANDLED(Win_free, 1, free_scope)

TIMED(Recv, 7) TIMED(Recv_c, 7) TIMED(Mrecv, 5) TIMED(Mrecv_c, 5)
TIMED(Probe, 4) TIMED(Iprobe, 5) TIMED(Mprobe, 5) TIMED(Improbe, 6)
TIMED(Wait, 2) TIMED(Waitall, 3) TIMED(Waitany, 4) TIMED(Waitsome, 5)
TIMED(Test, 3) TIMED(Testall, 4) TIMED(Testany, 5) TIMED(Testsome, 5) TIMED(Parrived, 3)
TIMED(Win_fence, 2) TIMED(Win_start, 3) TIMED(Win_complete, 1) TIMED(Win_wait, 1)
TIMED(Win_lock, 4) TIMED(Win_unlock, 2) TIMED(Win_lock_all, 2) TIMED(Win_unlock_all, 1)
TIMED(Win_flush, 2) TIMED(Win_flush_all, 1) TIMED(Win_flush_local, 2) TIMED(Win_flush_local_all, 1)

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
COLLECTIVE(Allgather, Iallgather, 7, 8, 9, allgather)
COLLECTIVE(Alltoall, Ialltoall, 7, 8, 9, alltoall)
COLLECTIVE(Reduce_scatter, Ireduce_scatter, 6, 7, 8, reduce_scatter)
COLLECTIVE(Reduce_scatter_block, Ireduce_scatter_block, 6, 7, 8, reduce_scatter_block)
COLLECTIVE(Bcast, Ibcast, 5, 6, 7, bcast)
COLLECTIVE(Reduce, Ireduce, 7, 8, 9, reduce)
COLLECTIVE(Allreduce, Iallreduce, 6, 7, 8, allreduce)
COLLECTIVE(Scan, Iscan, 6, 7, 8, scan)
COLLECTIVE(Exscan, Iexscan, 6, 7, 8, exscan)
COUNTED(Barrier, 1, 0, barrier, TOGETHER)
COUNTED(Ibarrier, 2, 0, barrier, TOGETHER | IMMEDIATE)
COUNTED(Barrier_init, 3, 0, barrier, TOGETHER | PERSISTENT)
