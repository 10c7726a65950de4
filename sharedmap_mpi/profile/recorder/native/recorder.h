/* The recorder: a library that is preloaded into every rank and counts what it sends.
 *
 * It defines no function of MPI or libc, so the loader binds a program exactly as it would without
 * it. Afterwards hooks.c redirects the references that lead to a known MPI library. What it cannot
 * be sure of it leaves alone: the worst outcome is a call that is not counted.
 *
 * It includes no mpi.h and links to no MPI. Every argument of an MPI call fits one machine word,
 * so calls are passed on untouched, and one build serves every MPI. It sends no messages, sets no
 * attributes and handles no signals.
 */
#ifndef RECORDER_H
#define RECORDER_H

#define _GNU_SOURCE
#undef _FORTIFY_SOURCE /* its checked functions are newer than the oldest glibc that we load on */
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define PER_THREAD _Thread_local __attribute__((tls_model("initial-exec")))
#define LENGTH(array) (sizeof(array) / sizeof *(array))

typedef uintptr_t word; /* an argument: a pointer, a handle or a number */

static inline int64_t nanoseconds(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

#pragma GCC visibility push(hidden)

/* map.c: a hash map from numbers to zeroed blocks that never move. Not locked. */

extern _Atomic bool memory_ran_out; /* anywhere in the recorder, so the counts are incomplete */
struct node {
    struct node *next;
    uint64_t key;
    uint64_t value[];
};
struct map {
    struct node **buckets;
    size_t width, size;
};
void *allocate(size_t count, size_t bytes); /* zeroed; NULL when out of memory */
void *map_add(struct map *map, uint64_t key, size_t bytes); /* NULL when out of memory */
void map_remove(struct map *map, uint64_t key);
void map_clear(struct map *map, void (*release)(void *value));

static inline uint64_t mix(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * 0xbf58476d1ce4e5b9;
    return (hash ^ hash >> 31) + 1;
}

static inline struct node **bucket_of(const struct map *map, uint64_t key)
{
    /* Keys are often aligned pointers, whose low bits say nothing. */
    return &map->buckets[(key * 0x9e3779b97f4a7c15 >> 32) & (map->width - 1)];
}

static inline void *map_find(const struct map *map, uint64_t key)
{
    for (struct node *node = map->width ? *bucket_of(map, key) : NULL; node; node = node->next)
        if (node->key == key)
            return node->value;
    return NULL;
}

/* objects.c: the symbols and references of the loaded programs and libraries. It asks the loader
 * nothing, since dlopen may run constructors early and dlsym changes what dlerror says. */

struct object {
    word base;
    const ElfW(Phdr) *segments;
    int segment_count;
    word sealed_start, sealed_end; /* made read-only after relocation */
    const ElfW(Sym) *symbols;
    const char *names;
    const uint32_t *gnu_hash, *old_hash;
    const ElfW(Rela) *data, *calls; /* relocations */
    size_t data_count, call_count;
};
struct definitions {
    void *first;
    int count;
};
struct object describe(const struct dl_phdr_info *info);
bool contains(const struct object *object, const void *address);
void *defined_in(const struct object *object, const char *name);
struct definitions definitions_of(const char *name, const void *after); /* in order of loading */
struct object object_defining(const char *name); /* the first; all zero if there is none */
/* glibc 2.34 moved the functions for threads and loading to libc. Linking to them there would
 * keep every program on an older system from starting, so they are looked up. May be NULL. */
#define MOVED(name) ((__typeof__(name) *)definitions_of(#name, NULL).first)
void overwrite(const struct object *object, void **reference, void *value);

/* hooks.c: putting our functions in the place of others. */

struct hook {
    const char *name; /* for MPI, without MPI_ or PMPI_ */
    void *ours;
    void *_Atomic theirs;
    struct definitions known[2]; /* under its name and with a P before it, during one scan */
};
#define REGISTER(list, address, name) \
    static struct hook *const entry_##name __attribute__((section(#list), used)) = address;
#define LIBC_HOOK(name, function)                                                \
    static struct hook name##_hook = {#name, (void *)function, NULL, {{0}, {0}}}; \
    REGISTER(libc_hooks, &name##_hook, name)
extern PER_THREAD bool busy; /* in MPI_Init or our own code, which a signal may interrupt */
/* Only a thread that has loaded something waits for the loader, whose constructors may in turn be
 * waiting for another thread. */
extern PER_THREAD bool loads_pending;
extern const char *own_path;
void hook_new_objects(void);
bool run_in_children(void (*handler)(void)); /* after each fork; false if that cannot be done */

/* abi.c: the MPI that this process runs on. */

struct mpi {
    word world, no_op, in_place;
    int cartesian, graph; /* answers of Topo_test */
    bool int_handles;     /* else handles are pointers */
    bool searches_groups; /* translating a rank takes time in proportion to the other group */
    bool threaded;        /* several threads may be in MPI at once */
    int rank, size;       /* in the world */
    int (*Cart_shift)(word, int, int, int *, int *);
    int (*Cartdim_get)(word, int *);
    int (*Comm_get_parent)(void *);
    int (*Comm_group)(word, void *);
    int (*Comm_rank)(word, int *);
    int (*Comm_remote_group)(word, void *);
    int (*Comm_remote_size)(word, int *);
    int (*Comm_size)(word, int *);
    int (*Comm_test_inter)(word, int *);
    int (*Dist_graph_neighbors)(word, int, int *, int *, int, int *, int *);
    int (*Dist_graph_neighbors_count)(word, int *, int *, int *);
    int (*Get_library_version)(char *, int *);
    int (*Graph_neighbors)(word, int, int, int *);
    int (*Graph_neighbors_count)(word, int, int *);
    int (*Group_free)(void *);
    int (*Group_incl)(word, int, const int *, void *);
    int (*Group_translate_ranks)(word, int, const int *, word, int *);
    int (*Topo_test)(word, int *);
    int (*Type_size_x)(word, int64_t *);
    int (*Win_get_group)(word, void *);
};
extern struct mpi mpi;
extern struct object mpi_library; /* all zero until one is loaded */
bool is_known_mpi(const struct object *object);
bool world_exists(void);
bool recognise_mpi(void); /* false in a spawned process, whose world is not the job's */

static inline word handle_in(word argument)
{
    return mpi.int_handles ? (uint32_t)argument : argument;
}

static inline word handle_at(const void *array, int index)
{
    return mpi.int_handles ? ((const uint32_t *)array)[index] : ((const word *)array)[index];
}

/* tally.c: the counts. Each thread has its own, so that counting takes no lock. */

enum kind { /* as in counts.py */
    SENT, RECEIVED, COLLECTIVE_SENT, COLLECTIVE_RECEIVED, LEFT_OUT,
    BCAST, REDUCE, GATHER, SCATTER, ALLGATHERV, REDUCE_SCATTER, ALLTOALLV,
    ALLREDUCE, ALLGATHER, ALLTOALL, REDUCE_SCATTER_BLOCK, SCAN, EXSCAN, BARRIER,
    SHARE = 128, /* added for one member's part of a collective; `group` is then a fingerprint */
};
struct key {
    uint8_t kind, size_class;
    bool blocking;
    uint8_t element; /* the size of a reduction's type, or 255 for any larger */
    int32_t peer;    /* a world rank; for a collective its root, or the member with the share */
    uint64_t group;  /* of a collective */
};
struct row {
    struct key key;
    _Atomic uint64_t calls, bytes;
    struct row *next;
};
struct group { /* a communicator's members as world ranks */
    struct group *next;
    uint64_t id, fingerprint;
    int64_t run_count;
    struct run {
        int64_t first, step, length;
    } runs[];
};
enum held { HELD_SCOPE, HELD_TYPE, HELD_KINDS };
struct tally {
    struct tally *next;
    _Atomic bool taken;
    _Atomic int64_t mpi_time;
    _Atomic word held[HELD_KINDS]; /* see holds.c */
    struct map rows, scopes, groups;
    struct shortcut { /* from the arguments of a recent send or all-reduce to its row */
        word communicator;
        int peer;
        uint32_t frees;
        struct row *row;
    } shortcuts[256];
    struct restart { /* from a recent persistent request with at most one entry to its row */
        word request;
        uint64_t changes, bytes;
        struct row *row;
    } restarts[256];
};
/* These lists only grow, and at their heads, so they can be read at any time. */
extern struct tally *_Atomic all_tallies;
extern struct row *_Atomic all_rows;
extern struct group *_Atomic all_groups;
#define PUBLISH(list, item) \
    for ((item)->next = list; !atomic_compare_exchange_weak(&list, &(item)->next, item);)
extern PER_THREAD struct tally *thread_tally; /* once own_tally has been called */
bool tallies_start(void);
struct tally *own_tally(void); /* NULL when out of memory */
struct row *tally_add(struct tally *tally, struct key key, uint64_t bytes); /* or NULL */

/* Only one thread writes a row, so it needs no atomic addition, which would stall a sender. */
static inline void row_add(struct row *row, uint64_t bytes)
{
    atomic_store_explicit(&row->calls, row->calls + 1, memory_order_relaxed);
    atomic_store_explicit(&row->bytes, row->bytes + bytes, memory_order_relaxed);
}

static inline uint8_t element_size(uint64_t bytes, int64_t elements)
{
    uint64_t size = elements > 0 ? bytes / elements : 0;
    return size < UINT8_MAX ? size : UINT8_MAX;
}

/* Libraries switch algorithms below or above a power of two, so each of those is a class too. */
static inline uint8_t size_class(uint64_t bytes)
{
    return bytes ? 1 + 2 * (63 - __builtin_clzll(bytes)) + !!(bytes & (bytes - 1)) : 0;
}

enum { ALL_PEERS = INT32_MIN }; /* in the shortcut of an all-reduce */
static inline struct shortcut *shortcut_for(struct tally *tally, word communicator, int peer)
{
    uint32_t spread = (uint32_t)communicator * 0x9e3779b1 + peer * 0x85ebca6b;
    return &tally->shortcuts[spread >> 24];
}

/* holds.c: keeping other threads from freeing a handle while we ask MPI about it. */

typedef uint64_t moment; /* the number of handles freed until then */
extern _Atomic moment last_free;
bool hold(enum held what, word handle, moment began); /* false if it may have been freed since */
int64_t threaded_type_size(word type, moment began);  /* 0 in that case */
void announce_free(enum held what, word handle);

static inline void release_hold(enum held what)
{
    atomic_store_explicit(&thread_tally->held[what], 0, memory_order_release);
}

/* The type of no elements may be a null handle, whose size is an error to ask for. */
static inline uint64_t volume(int64_t elements, word type, moment began)
{
    int64_t size = 0;
    if (elements <= 0)
        return 0;
    if (mpi.threaded)
        size = threaded_type_size(type, began);
    else
        mpi.Type_size_x(type, &size);
    return size > 0 ? (uint64_t)elements * size : 0;
}

/* peers.c: from the ranks of a communicator or window to those of the world. */

struct scope {
    word handle;
    uint32_t generation;
    bool window, inter;
    int rank, peers;         /* of a communicator; for an intercommunicator, its remote ranks */
    struct map world_ranks;  /* of the peers met so far */
    uint64_t group, fingerprint; /* 0 until they are needed */
};
enum use { FOR_MESSAGE, FOR_BLOCKS, FOR_WINDOW };
extern _Atomic uint32_t frees; /* how often any handle was forgotten */
struct scope *scope_of(struct tally *tally, word argument, enum use use); /* or NULL */
void forget_scope(word handle);
int world_rank(struct scope *scope, int peer); /* negative for a process of another job */
int *incoming_neighbours(const struct scope *scope, int *count); /* the caller frees it */
uint64_t fingerprint_of(struct scope *scope); /* a name that members agree on at little cost */
uint64_t group_of(struct tally *tally, struct scope *scope); /* saves its members, once */

/* translate.c */

int translate_one(const struct scope *scope, int peer, int guess);
void translate_all(const struct scope *scope, int *ranks);

/* requests.c: what each start of a persistent request counts. */

struct plan {
    struct entry {
        struct key key;
        uint64_t bytes;
    } *entries;
    size_t size, capacity;
};
void plan_add(struct plan *plan, struct key key, uint64_t bytes);
void request_made(word request, struct plan plan);
void request_starts(struct tally *tally, word request);
void request_swapped(word before, word after);
void request_freed(word request);

/* rules.c: what a call stands for, by the positions of its arguments. */

struct call {
    const word *argument;
    struct tally *tally;
    struct scope *scope;
    moment began;
    bool large; /* counts have 64 bits */
    bool blocking;
    struct plan *plan; /* where a persistent call's counts go; else they count at once */
};
typedef void rule(const struct call *call);
rule count_send, count_put, count_partitioned_send;
rule count_get, count_get_accumulate, count_fetch_and_op, count_compare_and_swap;
rule count_gatherv, count_scatterv, count_allgatherv, count_alltoallv, count_alltoallw;
rule count_neighbor_alltoall, count_neighbor_allgatherv;
rule count_neighbor_alltoallv, count_neighbor_alltoallw;
rule count_gather, count_scatter, count_allgather, count_alltoall;
rule count_reduce_scatter, count_reduce_scatter_block;
rule count_bcast, count_reduce, count_allreduce, count_scan, count_exscan, count_barrier;

/* files.c: the files that the program opens. */

extern _Atomic bool noting_files;
size_t copy_file_notes(char *to, size_t room); /* with no `to`, the room that they need */

/* host.c: counters of the whole host. Each is negative where it cannot be read. */

void find_network_counters(void);
int64_t bytes_sent_by_host(void);
int64_t busy_time_of_host(void);

/* usage.c: this rank's devices, threads and memory. See measures.py. */

enum { USAGE_ROOM = 1 << 13 };
void usage_prepare(void); /* before MPI_Init, in which some libraries bind by local rank */
void usage_start(void);
void measure_usage(int64_t elapsed, int64_t mpi_time, int64_t cpu_time);
size_t copy_usage_notes(char *to); /* at most USAGE_ROOM bytes */

/* progress.c: this rank's rate of calls. */

int64_t sample_progress(void);       /* returns the milliseconds until the next sample is due */
int64_t steady_calls_per_hour(void); /* 0 if the run is too short to tell */

/* save.c: the record of this rank. See records.py. */

enum stage { IN_PROGRESS, BEFORE_FINALIZE, AFTER_FINALIZE };
void save_prepare(void); /* before MPI_Init, where waiting for a disk disturbs no measure */
void save_start(void);
void write_stage(enum stage stage);

/* saver.c: the thread that writes the records. */

void saver_start(void);
void save(enum stage stage); /* returns when that is done, or is taking too long */

/* Not libc's functions: other tools wrap those, and would take our files for the program's. */
#define OPEN_FILE(path, flags) syscall(SYS_openat, AT_FDCWD, path, (flags) | O_CLOEXEC, 0600)

#pragma GCC visibility pop
#endif
