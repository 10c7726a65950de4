/* The recorder: a library that is preloaded into every rank and counts what it sends.
 *
 * It includes no mpi.h and links to no MPI. Every argument of an MPI call fits one machine word,
 * so calls are passed on untouched whatever the MPI, and read only once abi.c has recognised it.
 * One build thus serves every MPI, and is harmless in a process that has none.
 *
 * The recorder sends no messages, and never calls MPI while it holds a lock.
 */
#ifndef RECORDER_H
#define RECORDER_H

#define _GNU_SOURCE
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef uintptr_t word; /* an argument: a pointer, a handle or a number */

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
void *map_find(const struct map *map, uint64_t key);
void *map_add(struct map *map, uint64_t key, size_t bytes); /* NULL when out of memory */
void map_remove(struct map *map, uint64_t key);
void map_clear(struct map *map);

/* symbols.c: what the program would have called without the recorder. */

void *next_symbol(const char *name);
const char *own_path(void);
void hide_missing_functions(void);

/* abi.c: the MPI that this process runs on. */

struct mpi {
    word world, no_op;
    int cartesian, graph; /* answers of Topo_test */
    bool int_handles;     /* else handles are pointers */
    int rank, size;       /* in the world */
    int (*Cart_shift)(word, int, int, int *, int *);
    int (*Cartdim_get)(word, int *);
    int (*Comm_create_keyval)(void *, void *, int *, void *);
    int (*Comm_get_parent)(void *);
    int (*Comm_group)(word, void *);
    int (*Comm_rank)(word, int *);
    int (*Comm_remote_group)(word, void *);
    int (*Comm_remote_size)(word, int *);
    int (*Comm_set_attr)(word, int, word);
    int (*Comm_size)(word, int *);
    int (*Comm_test_inter)(word, int *);
    int (*Dist_graph_neighbors)(word, int, int *, int *, int, int *, int *);
    int (*Dist_graph_neighbors_count)(word, int *, int *, int *);
    int (*Graph_neighbors)(word, int, int, int *);
    int (*Graph_neighbors_count)(word, int, int *);
    int (*Group_free)(void *);
    int (*Group_translate_ranks)(word, int, const int *, word, int *);
    int (*Topo_test)(word, int *);
    int (*Type_size_x)(word, int64_t *);
    int (*Win_create_keyval)(void *, void *, int *, void *);
    int (*Win_get_group)(word, void *);
    int (*Win_set_attr)(word, int, word);
};
extern struct mpi mpi;
bool recognise_mpi(void);
bool was_spawned(void);
word handle_in(word argument);
word handle_at(const void *array, int index);

/* peers.c: from the ranks of a communicator or window to those of the world. */

struct scope {
    word handle;
    bool window, inter;
    int rank, peers;        /* of a communicator; for an intercommunicator, its remote ranks */
    struct map world_ranks; /* of the peers met so far */
};
void peers_start(void);
struct scope *communicator_scope(word communicator); /* both NULL when out of memory */
struct scope *window_scope(word window);
int world_rank(struct scope *scope, int peer); /* negative for a process of another job */
int *incoming_neighbours(const struct scope *scope, int *count); /* the caller frees it */

/* tally.c: this rank's counts, and the file that they are saved to. See records.py. */

enum state { RUNNING, FINISHED, OUT_OF_MEMORY, UNKNOWN_MPI };
enum kind { POINT_TO_POINT, COLLECTIVE, LEFT_OUT };
enum direction { TO, FROM };
struct message {
    enum kind kind;
    enum direction direction;
    int partner; /* a world rank */
    uint64_t bytes;
};
void tally_start(void);
void tally_add(struct message message);
void tally_save(enum state state);
void tally_save_if_idle(void);

/* requests.c: the messages that each start of a persistent request sends. */

struct plan {
    struct message *messages;
    size_t size, capacity;
};
void plan_add(struct plan *plan, struct message message);
void request_remember(word request, struct plan plan);
struct plan request_take(word request); /* empty for a request that sends nothing */

/* rules.c: the messages that a call stands for, by the positions of its arguments. */

struct call {
    const word *argument;
    struct scope *scope;
    bool large;        /* counts have 64 bits */
    struct plan *plan; /* where a persistent call's messages go; else they count at once */
};
typedef void rule(const struct call *call);
rule count_send, count_partitioned_send;
rule count_get, count_get_accumulate, count_fetch_and_op, count_compare_and_swap;
rule count_gatherv, count_scatterv, count_allgatherv, count_alltoallv, count_alltoallw;
rule count_neighbor_alltoall, count_neighbor_allgatherv;
rule count_neighbor_alltoallv, count_neighbor_alltoallw;
rule count_gather, count_scatter, count_alltoall, count_reduce_scatter, count_reduce_scatter_block;
rule count_bcast, count_reduce, count_allreduce, count_scan;

#endif
