/* The three binary interfaces of MPI libraries, and the few constants in which they differ. */
#include "recorder.h"

#include <dlfcn.h>

struct mpi mpi;
static word null_communicator;

/* A program may hold its own copy of a library's variable, and then that copy is the one in use. */
static word address_of(const char *variable)
{
    void *global = dlsym(RTLD_DEFAULT, variable);
    return (word)(global ? global : next_symbol(variable));
}

/* The standard ABI of MPI 5. Asked first, since it may be a layer over one of the others. */
static bool is_standard_abi(void)
{
    int (*get_version)(int *, int *) = next_symbol("PMPI_Abi_get_version");
    int major = -1, minor;
    if (!get_version || get_version(&major, &minor) || major != 1)
        return false;
    mpi = (struct mpi){.world = 0x101, .no_op = 0x3d, .cartesian = 211, .graph = 212};
    null_communicator = 0x100;
    return true;
}

static bool is_open_mpi(void)
{
    mpi = (struct mpi){.world = address_of("ompi_mpi_comm_world"),
                       .no_op = address_of("ompi_mpi_op_no_op"),
                       .cartesian = 1,
                       .graph = 2};
    null_communicator = address_of("ompi_mpi_comm_null");
    return mpi.world != 0;
}

/* MPICH, Intel MPI, Cray MPICH, MVAPICH: their mpi.h spells MPI_DUP_FN as this symbol. */
static bool is_mpich(void)
{
    mpi = (struct mpi){
        .world = 0x44000000, .no_op = 0x5800000e, .cartesian = 2, .graph = 1, .int_handles = true};
    null_communicator = 0x04000000;
    return next_symbol("MPIR_Dup_fn") != NULL;
}

static bool find_functions(void)
{
#define FIND(name) (mpi.name = next_symbol("PMPI_" #name))
    return FIND(Cart_shift) && FIND(Cartdim_get) && FIND(Comm_create_keyval) &&
           FIND(Comm_get_parent) && FIND(Comm_group) && FIND(Comm_rank) &&
           FIND(Comm_remote_group) && FIND(Comm_remote_size) && FIND(Comm_set_attr) &&
           FIND(Comm_size) && FIND(Comm_test_inter) && FIND(Dist_graph_neighbors) &&
           FIND(Dist_graph_neighbors_count) && FIND(Graph_neighbors) &&
           FIND(Graph_neighbors_count) && FIND(Group_free) && FIND(Group_translate_ranks) &&
           FIND(Topo_test) && FIND(Type_size_x) && FIND(Win_create_keyval) &&
           FIND(Win_get_group) && FIND(Win_set_attr);
}

bool recognise_mpi(void)
{
    if (!(is_standard_abi() || is_mpich() || is_open_mpi()) || !find_functions())
        return false;
    mpi.Comm_rank(mpi.world, &mpi.rank);
    mpi.Comm_size(mpi.world, &mpi.size);
    return true;
}

bool was_spawned(void)
{
    word parent;
    mpi.Comm_get_parent(&parent);
    return handle_at(&parent, 0) != null_communicator;
}

word handle_in(word argument)
{
    return mpi.int_handles ? (uint32_t)argument : argument;
}

word handle_at(const void *array, int index)
{
    return mpi.int_handles ? ((const uint32_t *)array)[index] : ((const word *)array)[index];
}
