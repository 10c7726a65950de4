/* The three binary interfaces of MPI libraries, and the few constants in which they differ. */
#include "recorder.h"

struct mpi mpi;
struct object mpi_library;
static word null_communicator;
static int serialized = 2; /* MPI_THREAD_SERIALIZED */

/* MPICH, Intel MPI, Cray MPICH, MVAPICH: their mpi.h spells MPI_DUP_FN as this symbol. */
static const char MPICH_MARK[] = "MPIR_Dup_fn";
static const char OPEN_MPI_MARK[] = "ompi_mpi_comm_world";
static const char STANDARD_MARK[] = "PMPI_Abi_get_version";

bool is_known_mpi(const struct object *object)
{
    return defined_in(object, "PMPI_Init") &&
           (defined_in(object, MPICH_MARK) || defined_in(object, OPEN_MPI_MARK) ||
            defined_in(object, STANDARD_MARK));
}

/* The standard ABI of MPI 5. Asked first, since it may be a layer over one of the others. */
static bool is_standard_abi(void)
{
    int (*get_version)(int *, int *) = defined_in(&mpi_library, STANDARD_MARK);
    int major = -1, minor;
    if (!get_version || get_version(&major, &minor) || major != 1)
        return false;
    mpi = (struct mpi){
        .world = 0x101, .no_op = 0x3d, .in_place = 1, .cartesian = 211, .graph = 212};
    null_communicator = 0x100;
    serialized = 2048;
    return true;
}

/* A program may hold its own copy of a library's variable, and then that copy is the one in use. */
static word variable(const char *name)
{
    return (word)definitions_of(name, NULL).first;
}

static bool is_open_mpi(void)
{
    mpi = (struct mpi){.world = variable(OPEN_MPI_MARK),
                       .no_op = variable("ompi_mpi_op_no_op"),
                       .in_place = 1,
                       .cartesian = 1,
                       .graph = 2,
                       .searches_groups = true};
    null_communicator = variable("ompi_mpi_comm_null");
    return mpi.world; /* from version 6 on it is in libopen_mpi, and the functions in libmpi */
}

static bool is_mpich(void)
{
    mpi = (struct mpi){.world = 0x44000000,
                       .no_op = 0x5800000e,
                       .in_place = -1,
                       .cartesian = 2,
                       .graph = 1,
                       .int_handles = true};
    null_communicator = 0x04000000;
    return defined_in(&mpi_library, MPICH_MARK);
}

static bool find_functions(void)
{
#define FIND(name) (mpi.name = defined_in(&mpi_library, "PMPI_" #name))
    return FIND(Cart_shift) && FIND(Cartdim_get) && FIND(Comm_get_parent) && FIND(Comm_group) &&
           FIND(Comm_rank) && FIND(Comm_remote_group) && FIND(Comm_remote_size) &&
           FIND(Comm_size) && FIND(Comm_test_inter) && FIND(Dist_graph_neighbors) &&
           FIND(Dist_graph_neighbors_count) && FIND(Get_library_version) &&
           FIND(Graph_neighbors) && FIND(Graph_neighbors_count) && FIND(Group_free) &&
           FIND(Group_incl) && FIND(Group_translate_ranks) && FIND(Topo_test) &&
           FIND(Type_size_x) && FIND(Win_get_group);
}

/* A program that uses only sessions communicates without a world. */
bool world_exists(void)
{
    int (*initialized)(int *) = defined_in(&mpi_library, "PMPI_Initialized"), begun = 0;
    int (*finalized)(int *) = defined_in(&mpi_library, "PMPI_Finalized"), ended = 0;
    return initialized && finalized && !initialized(&begun) && !finalized(&ended) && begun &&
           !ended;
}

bool recognise_mpi(void)
{
    if (!(is_standard_abi() || is_mpich() || is_open_mpi()) || !find_functions())
        return false;
    int (*query_thread)(int *) = defined_in(&mpi_library, "PMPI_Query_thread"), level;
    mpi.threaded = !query_thread || query_thread(&level) || level > serialized;
    word parent = 0;
    mpi.Comm_get_parent(&parent);
    mpi.Comm_rank(mpi.world, &mpi.rank);
    mpi.Comm_size(mpi.world, &mpi.size);
    return handle_at(&parent, 0) == null_communicator;
}
