/* One rank of a job of any size, with Open MPI's binary interface and no messages. Like Open MPI,
 * it translates a rank by searching the other group, and it counts the steps of those searches. */
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

struct group { /* and also a communicator */
    int size, rank, *members;
    int temporary;
};
#ifdef VERSION_6 /* has its variables in another library */
int PMPI_Abi_get_version(int *major, int *minor) { return *major = *minor = -1, 0; }
extern
#endif
struct group ompi_mpi_comm_world, ompi_mpi_comm_null;
int64_t steps;

struct group *communicator(int size, int rank, int *members)
{
    struct group *group = calloc(1, sizeof *group);
    *group = (struct group){size, rank, members};
    return group;
}

int PMPI_Init(struct group *world)
{
    ompi_mpi_comm_world = *world;
    return 0;
}

int PMPI_Group_incl(struct group *from, int size, const int *ranks, struct group **made)
{
    *made = communicator(size, 0, calloc(size, sizeof(int)));
    (*made)->temporary = 1;
    for (int i = 0; i < size; i++, steps++) {
        if (ranks[i] < 0 || ranks[i] >= from->size || (i && ranks[i] == ranks[i - 1]))
            abort();
        (*made)->members[i] = from->members[ranks[i]];
    }
    return 0;
}

int PMPI_Group_translate_ranks(struct group *from, int count, const int *ranks, struct group *to,
                               int *found)
{
    for (int i = 0; i < count; i++) {
        if (ranks[i] < 0 || ranks[i] >= from->size)
            abort();
        int at = 0;
        while (at < to->size && to->members[at] != from->members[ranks[i]])
            at++;
        steps += at + 1;
        found[i] = at < to->size ? at : -32766;
    }
    return 0;
}

int PMPI_Group_free(struct group **group)
{
    if ((*group)->temporary)
        free((*group)->members), free(*group);
    return 0;
}

int PMPI_Comm_get_parent(struct group **parent) { return *parent = &ompi_mpi_comm_null, 0; }
int PMPI_Comm_group(struct group *of, struct group **group) { return *group = of, 0; }
int PMPI_Comm_rank(struct group *of, int *rank) { return *rank = of->rank, 0; }
int PMPI_Comm_size(struct group *of, int *size) { return *size = of->size, 0; }
int PMPI_Comm_test_inter(struct group *of, int *inter) { return *inter = 0; }

/* A type is its size. One of them takes long to ask about, and must not be freed meanwhile. */
enum { SLOW_TYPE = 999 };
_Atomic int asked_slowly, freed;

int PMPI_Type_size_x(intptr_t type, int64_t *size)
{
    if (type == SLOW_TYPE && (asked_slowly = 1, usleep(200000), freed))
        abort();
    return *size = type, 0;
}

int PMPI_Type_free(intptr_t *type) { return freed = 1, 0; }

#define IDLE(name) int PMPI_##name() { return 0; }
IDLE(Send) IDLE(Alltoall) IDLE(Alltoallv) IDLE(Allreduce) IDLE(Finalize) IDLE(Get_library_version)
IDLE(Cart_shift) IDLE(Cartdim_get) IDLE(Comm_remote_group) IDLE(Comm_remote_size) IDLE(Topo_test)
IDLE(Dist_graph_neighbors) IDLE(Dist_graph_neighbors_count) IDLE(Graph_neighbors)
IDLE(Graph_neighbors_count) IDLE(Win_get_group)
