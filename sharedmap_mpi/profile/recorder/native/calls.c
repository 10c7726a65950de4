/* The hooks for MPI's functions. They hold nothing while a call is under way, since an error
 * handler may leave it by an exception or a jump, and a callback may make further calls. */
#include "recorder.h"

#include <stdlib.h>

enum { MAX_ARGUMENTS = 13, SUCCESS = 0, TIMED_IN_TICK = 256 };
/* With BLOCKS, the communicator's size or this rank's place in it decides what may be read. */
enum trait {
    PLAIN = 0, LARGE = 1, PERSISTENT = 2, IMMEDIATE = 4, ONE_SIDED = 8, UNIFORM = 16, BLOCKS = 32,
};
/* Each is sampled by itself, so that a burst of one does not hide a long wait in another. */
enum sort { SENDS, WAITS, POLLS, COLLECTIVES, SORTS };

struct function {
    struct hook hook;
    int arity;
    rule *rule;
    int scope_position; /* of the communicator or window */
    enum trait traits;
    enum sort sort;
};

static _Atomic enum { WAITING, RECORDING, STOPPED } phase;
static _Atomic bool loaded_by_python; /* for `record`, which wants no file and no thread */

/* Every 64-bit calling convention lets a function ignore arguments beyond its own. */
static inline int pass_on(const struct function *function, const word *a)
{
    int (*theirs)(word, word, word, word, word, word, word, word, word, word, word, word, word);
    theirs = function->hook.theirs;
    return theirs(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]);
}

/* Time is taken with the coarse clock. It advances only every few milliseconds, but as often
 * within calls as their share of the time makes likely. Once calls come faster than even that
 * clock is worth, each timed call stands for a random number of others that are not. */
static PER_THREAD struct timer {
    int untimed, weight, timed_in_tick;
    uint32_t random;
    int64_t tick;
} timers[SORTS];

static inline bool skip_timing(enum sort sort)
{
    return timers[sort].untimed > 0 && timers[sort].untimed--;
}

static int timed(struct tally *tally, const struct function *function, const word *argument)
{
    if (skip_timing(function->sort))
        return pass_on(function, argument);
    int64_t before = nanoseconds(CLOCK_MONOTONIC_COARSE);
    int status = pass_on(function, argument);
    int64_t after = nanoseconds(CLOCK_MONOTONIC_COARSE);
    struct timer *timer = &timers[function->sort];
    if (after != before)
        tally->mpi_time += (1 + timer->weight) * (after - before);
    timer->timed_in_tick = after == timer->tick ? timer->timed_in_tick + 1 : 0;
    timer->tick = after;
    timer->random = timer->random * 1664525 + 1013904223;
    timer->untimed = timer->weight = timer->timed_in_tick < TIMED_IN_TICK ? 0 : timer->random >> 27;
    return status;
}

/* For a call that needs neither timing nor looking up, as in a tight loop. Else NULL. */
static inline struct shortcut *known_call(enum sort sort, word argument, int peer)
{
    struct tally *tally = thread_tally;
    if (timers[sort].untimed <= 0 || !tally)
        return NULL;
    word communicator = handle_in(argument);
    struct shortcut *last = shortcut_for(tally, communicator, peer);
    if (last->communicator != communicator || last->peer != peer || last->frees != frees)
        return NULL;
    timers[sort].untimed--;
    return last;
}

__attribute__((noinline)) static void add_to_other_row(struct key key, uint64_t bytes, int count)
{
    bool was_busy = busy;
    busy = true;
    key.size_class = size_class(bytes);
    key.element = element_size(bytes, count);
    tally_add(thread_tally, key, bytes);
    busy = was_busy;
}

static inline void reduction_add(struct row *row, uint64_t bytes, int count)
{
    if (row->key.size_class == size_class(bytes) && (uint64_t)count * row->key.element == bytes)
        row_add(row, bytes);
    else
        add_to_other_row(row->key, bytes, count);
}

static inline void send_add(struct row *row, uint64_t bytes, int64_t count)
{
    (void)count;
    row_add(row, bytes);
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
        if (!loaded_by_python) {
            save_start();
            saver_start();
        }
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

/* For `record` of the Python API: fills in a world rank and bytes for each count between this rank
 * and another. Returns how many there are, or -1 if none are kept. */
__attribute__((visibility("default"))) int64_t sharedmap_pairs(int64_t (*pairs)[2], int64_t room)
{
    if (phase == WAITING) /* a preloaded recorder has seen MPI_Init */
        loaded_by_python = true;
    if (!tally_for_call())
        return -1;
    int64_t count = 0;
    for (struct row *row = all_rows; row; row = row->next)
        if (row->key.kind <= COLLECTIVE_RECEIVED && count++ < room) {
            pairs[count - 1][0] = row->key.peer;
            pairs[count - 1][1] = row->bytes;
        }
    return count;
}

static int init(const struct function *function, const word *argument)
{
    if (busy || phase != WAITING)
        return pass_on(function, argument);
    busy = true;
    noting_files = false;
    save_prepare();
    int status = pass_on(function, argument);
    if (status == SUCCESS)
        begin();
    hook_new_objects();
    busy = false;
    return status;
}

static int finalize(const struct function *function, const word *argument)
{
    if (phase != RECORDING)
        return pass_on(function, argument);
    stop();
    noting_files = false;
    save(BEFORE_FINALIZE);
    int status = pass_on(function, argument);
    save(AFTER_FINALIZE);
    return status;
}

static int abort_job(const struct function *function, const word *argument)
{
    if (phase == RECORDING)
        save(IN_PROGRESS);
    return pass_on(function, argument);
}

/* For a rank that exits without MPI_Finalize. */
__attribute__((destructor)) static void at_exit(void)
{
    if (phase == RECORDING)
        save(IN_PROGRESS);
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
    moment began = last_free;
    int status = timed(tally, function, argument);
    if (status != SUCCESS)
        return status;
    busy = true;
    enum trait traits = function->traits;
    enum use use = traits & ONE_SIDED ? FOR_WINDOW : traits & BLOCKS ? FOR_BLOCKS : FOR_MESSAGE;
    word scope = argument[function->scope_position];
    bool alive = !mpi.threaded || hold(HELD_SCOPE, handle_in(scope), began);
    struct plan plan = {0};
    struct call call = {
        .argument = argument,
        .tally = tally,
        .scope = alive ? scope_of(tally, scope, use) : NULL,
        .began = began,
        .large = traits & LARGE,
        .blocking = !(traits & (IMMEDIATE | PERSISTENT)),
        .plan = traits & PERSISTENT ? &plan : NULL,
    };
    if (call.scope)
        function->rule(&call);
    release_hold(HELD_SCOPE);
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
    if (!before)
        return pass_on(function, argument);
    busy = true;
    for (int i = 0; i < count; i++)
        request_starts(tally, before[i] = handle_at(requests, i));
    busy = false;
    int status = timed(tally, function, argument);
    busy = true;
    for (int i = 0; i < count; i++) /* Open MPI may swap a request for a new one as it starts */
        if (handle_at(requests, i) != before[i])
            request_swapped(before[i], handle_at(requests, i));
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
    announce_free(HELD_SCOPE, handle);
    forget_scope(handle);
    int status = pass_on(function, argument);
    forget_scope(handle);
    return status;
}

static int free_type(const struct function *function, const word *argument)
{
    if (phase == RECORDING && argument[0])
        announce_free(HELD_TYPE, handle_at((void *)argument[0], 0));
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

#define THEIRS(symbol, count) \
    ((int (*)(LIST_##count(PARAMETER)))symbol.hook.theirs)(LIST_##count(ARGUMENT))
/* `quickly` may return before the handler `by` is reached. */
#define HOOK(symbol, count, by, quickly, ...)                                                   \
    static int our_##symbol(LIST_##count(PARAMETER));                                           \
    static struct function symbol = {                                                           \
        .hook = {.name = #symbol, .ours = (void *)our_##symbol}, .arity = count, __VA_ARGS__};  \
    REGISTER(mpi_hooks, &symbol.hook, symbol)                                                   \
    static int our_##symbol(LIST_##count(PARAMETER))                                            \
    {                                                                                           \
        quickly;                                                                                \
        return by(&symbol, (word[MAX_ARGUMENTS]){LIST_##count(ARGUMENT)});                      \
    }
#define HANDLED(name, count, by) HOOK(name, count, by, , .traits = PLAIN)
#define TIMED(name, count, as) \
    HOOK(name, count, wait_in, if (skip_timing(as)) return THEIRS(name, count), .sort = as)
#define WAIT(name, count) TIMED(name, count, WAITS)
#define POLL(name, count) TIMED(name, count, POLLS)
/* `scope` is the position of the communicator or window, and `by` names a rule of rules.c. */
#define COUNTED(name, count, scope, by, with)                                     \
    HOOK(name, count, communicate, , .rule = count_##by, .scope_position = scope, \
         .traits = with, .sort = (with) & (UNIFORM | BLOCKS) ? COLLECTIVES : SENDS)
/* A call and its large-count form. */
#define CALL(name, count, scope, by, with) \
    COUNTED(name, count, scope, by, with) COUNTED(name##_c, count, scope, by, with | LARGE)
/* A collective and its non-blocking and persistent forms, with the argument count of each. */
#define COLLECTIVE(name, immediate, count, immediate_count, persistent_count, by, with) \
    CALL(name, count, count - 1, by, with)                                              \
    CALL(immediate, immediate_count, count - 1, by, with | IMMEDIATE)                   \
    CALL(name##_init, persistent_count, count - 1, by, with | PERSISTENT)

/* With a shortcut for `peer`, the call is made at once, and `add` gets the row and its bytes. */
#define QUICKLY(name, count, sort, scope, peer, add, elements, type) \
    struct shortcut *known = known_call(sort, scope, peer);          \
    if (known) {                                                     \
        struct row *row = known->row;                                \
        moment began = last_free;                                    \
        int status = THEIRS(name, count);                            \
        if (status == SUCCESS && row)                                \
            add(row, volume(elements, type, began), elements);       \
        return status;                                               \
    }
#define ONE_SEND(name, count, scope, with)                        \
    HOOK(name, count, communicate,                                \
         QUICKLY(name, count, SENDS, a##scope, (int)a3, send_add, \
                 with == LARGE ? (int64_t)a1 : (int)a1, a2),      \
         .rule = count_send, .scope_position = scope, .traits = with)
#define SENDING(name, count, scope) \
    ONE_SEND(name, count, scope, PLAIN) ONE_SEND(name##_c, count, scope, LARGE)
#define SEND(name, immediate) \
    SENDING(name, 6, 5) SENDING(immediate, 7, 5) CALL(name##_init, 7, 5, send, PERSISTENT)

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
HANDLED(Type_free, 1, free_type)

WAIT(Recv, 7) WAIT(Recv_c, 7) WAIT(Mrecv, 5) WAIT(Mrecv_c, 5)
WAIT(Probe, 4) POLL(Iprobe, 5) WAIT(Mprobe, 5) POLL(Improbe, 6)
WAIT(Wait, 2) WAIT(Waitall, 3) WAIT(Waitany, 4) WAIT(Waitsome, 5)
POLL(Test, 3) POLL(Testall, 4) POLL(Testany, 5) POLL(Testsome, 5) POLL(Parrived, 3)
WAIT(Win_fence, 2) WAIT(Win_start, 3) WAIT(Win_complete, 1) WAIT(Win_wait, 1)
WAIT(Win_lock, 4) WAIT(Win_unlock, 2) WAIT(Win_lock_all, 2) WAIT(Win_unlock_all, 1)
WAIT(Win_flush, 2) WAIT(Win_flush_all, 1) WAIT(Win_flush_local, 2) WAIT(Win_flush_local_all, 1)

SEND(Send, Isend)
SEND(Bsend, Ibsend)
SEND(Rsend, Irsend)
SEND(Ssend, Issend)
SENDING(Sendrecv, 12, 10)
SENDING(Isendrecv, 12, 10)
SENDING(Sendrecv_replace, 9, 7)
SENDING(Isendrecv_replace, 9, 7)
COUNTED(Psend_init, 9, 6, partitioned_send, PERSISTENT | LARGE)

CALL(Put, 8, 7, put, ONE_SIDED)
CALL(Rput, 9, 7, put, ONE_SIDED)
CALL(Get, 8, 7, get, ONE_SIDED)
CALL(Rget, 9, 7, get, ONE_SIDED)
CALL(Accumulate, 9, 8, put, ONE_SIDED)
CALL(Raccumulate, 10, 8, put, ONE_SIDED)
CALL(Get_accumulate, 12, 11, get_accumulate, ONE_SIDED)
CALL(Rget_accumulate, 13, 11, get_accumulate, ONE_SIDED)
COUNTED(Fetch_and_op, 7, 6, fetch_and_op, ONE_SIDED)
COUNTED(Compare_and_swap, 7, 6, compare_and_swap, ONE_SIDED)

COLLECTIVE(Gatherv, Igatherv, 9, 10, 11, gatherv, BLOCKS)
COLLECTIVE(Scatterv, Iscatterv, 9, 10, 11, scatterv, BLOCKS)
COLLECTIVE(Allgatherv, Iallgatherv, 8, 9, 10, allgatherv, BLOCKS)
COLLECTIVE(Alltoallv, Ialltoallv, 9, 10, 11, alltoallv, BLOCKS)
COLLECTIVE(Alltoallw, Ialltoallw, 9, 10, 11, alltoallw, BLOCKS)
COLLECTIVE(Neighbor_allgather, Ineighbor_allgather, 7, 8, 9, neighbor_alltoall, BLOCKS)
COLLECTIVE(Neighbor_alltoall, Ineighbor_alltoall, 7, 8, 9, neighbor_alltoall, BLOCKS)
COLLECTIVE(Neighbor_allgatherv, Ineighbor_allgatherv, 8, 9, 10, neighbor_allgatherv, BLOCKS)
COLLECTIVE(Neighbor_alltoallv, Ineighbor_alltoallv, 9, 10, 11, neighbor_alltoallv, BLOCKS)
COLLECTIVE(Neighbor_alltoallw, Ineighbor_alltoallw, 9, 10, 11, neighbor_alltoallw, BLOCKS)

COLLECTIVE(Gather, Igather, 8, 9, 10, gather, BLOCKS)
COLLECTIVE(Scatter, Iscatter, 8, 9, 10, scatter, BLOCKS)
COLLECTIVE(Allgather, Iallgather, 7, 8, 9, allgather, UNIFORM)
COLLECTIVE(Alltoall, Ialltoall, 7, 8, 9, alltoall, UNIFORM)
COLLECTIVE(Reduce_scatter, Ireduce_scatter, 6, 7, 8, reduce_scatter, BLOCKS)
COLLECTIVE(Reduce_scatter_block, Ireduce_scatter_block, 6, 7, 8, reduce_scatter_block, UNIFORM)
COLLECTIVE(Bcast, Ibcast, 5, 6, 7, bcast, UNIFORM)
COLLECTIVE(Reduce, Ireduce, 7, 8, 9, reduce, UNIFORM)
HOOK(Allreduce, 6, communicate,
     QUICKLY(Allreduce, 6, COLLECTIVES, a5, ALL_PEERS, reduction_add, (int)a2, a3),
     .rule = count_allreduce, .scope_position = 5, .traits = UNIFORM, .sort = COLLECTIVES)
COUNTED(Allreduce_c, 6, 5, allreduce, UNIFORM | LARGE)
CALL(Iallreduce, 7, 5, allreduce, UNIFORM | IMMEDIATE)
CALL(Allreduce_init, 8, 5, allreduce, UNIFORM | PERSISTENT)
COLLECTIVE(Scan, Iscan, 6, 7, 8, scan, UNIFORM)
COLLECTIVE(Exscan, Iexscan, 6, 7, 8, exscan, UNIFORM)
COUNTED(Barrier, 1, 0, barrier, UNIFORM)
COUNTED(Ibarrier, 2, 0, barrier, IMMEDIATE)
COUNTED(Barrier_init, 3, 0, barrier, PERSISTENT)
