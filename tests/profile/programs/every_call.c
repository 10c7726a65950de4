/* Makes every kind of call that the recorder counts, on 4 ranks. Beside each it writes down, in
 * expected.RANK, the message that a profile must show: "SOURCE TARGET BYTES", in world ranks.
 * Collectives that the library routes leave no such message. */
#include <mpi.h>
#include <pthread.h>
#include <stdio.h>

enum { RANKS = 4, ROOM = 4096, THREADS = 3 };
static int out[ROOM], in[ROOM], me, next, previous; /* ranks of `back` */
static MPI_Comm back;                               /* the world in reverse order */
static FILE *expected;

static void expect_in_world(int source, int target, int bytes)
{
    fprintf(expected, "%d %d %d\n", source, target, bytes);
}

static void expect(int source, int target, int ints)
{
    expect_in_world(RANKS - 1 - source, RANKS - 1 - target, ints * sizeof(int));
}

static void wait_for(MPI_Request *request)
{
    MPI_Wait(request, MPI_STATUS_IGNORE);
}

/* Runs `sending`, which must send `ints` to the next rank once its receive is posted. */
#define RING(ints, sending)                                        \
    do {                                                           \
        MPI_Request receive, request = MPI_REQUEST_NULL;           \
        MPI_Irecv(in, ROOM, MPI_INT, previous, 0, back, &receive); \
        MPI_Barrier(back);                                         \
        sending;                                                   \
        wait_for(&request);                                        \
        wait_for(&receive);                                        \
        expect(me, next, ints);                                    \
    } while (0)

static void point_to_point(void)
{
    static char buffer[1 << 16];
    MPI_Buffer_attach(buffer, sizeof buffer);
    RING(1 + me, MPI_Send(out, 1 + me, MPI_INT, next, 0, back));
    RING(0, MPI_Send(out, 0, MPI_INT, next, 0, back));
    RING(2, MPI_Bsend(out, 2, MPI_INT, next, 0, back));
    RING(3, MPI_Rsend(out, 3, MPI_INT, next, 0, back));
    RING(4, MPI_Ssend(out, 4, MPI_INT, next, 0, back));
    RING(5, MPI_Isend(out, 5, MPI_INT, next, 0, back, &request));
    RING(6, MPI_Ibsend(out, 6, MPI_INT, next, 0, back, &request));
    RING(7, MPI_Irsend(out, 7, MPI_INT, next, 0, back, &request));
    RING(8, MPI_Issend(out, 8, MPI_INT, next, 0, back, &request));

    MPI_Datatype strided;
    MPI_Type_vector(3, 2, 10, MPI_INT, &strided);
    MPI_Type_commit(&strided);
    RING(5 * 6, MPI_Send(out, 5, strided, next, 0, back));
    MPI_Type_free(&strided);

    MPI_Send(out, 99, MPI_INT, MPI_PROC_NULL, 0, back);
    MPI_Sendrecv(out, 9, MPI_INT, previous, 0, in, 99, MPI_INT, next, 0, back, MPI_STATUS_IGNORE);
    expect(me, previous, 9);
    MPI_Sendrecv_replace(in, 10, MPI_INT, previous, 0, next, 0, back, MPI_STATUS_IGNORE);
    expect(me, previous, 10);
    MPI_Sendrecv(out, 11, MPI_INT, 0, 0, in, 11, MPI_INT, 0, 0, MPI_COMM_SELF, MPI_STATUS_IGNORE);
    expect(me, me, 11);
}

static void persistent(void)
{
    MPI_Request sends[4];
    MPI_Send_init(out, 12, MPI_INT, next, 0, back, &sends[0]);
    MPI_Bsend_init(out, 13, MPI_INT, next, 0, back, &sends[1]);
    MPI_Rsend_init(out, 14, MPI_INT, next, 0, back, &sends[2]);
    MPI_Ssend_init(out, 15, MPI_INT, next, 0, back, &sends[3]);
    for (int i = 0; i < 4; i++) {
        RING(12 + i, (MPI_Start(&sends[i]), wait_for(&sends[i])));
        RING(12 + i, (MPI_Startall(1, &sends[i]), wait_for(&sends[i])));
        MPI_Request_free(&sends[i]);
    }

    MPI_Request both[2]; /* the receive may get the handle of a freed send */
    MPI_Recv_init(in, 16, MPI_INT, previous, 0, back, &both[0]);
    MPI_Send_init(out, 16, MPI_INT, next, 0, back, &both[1]);
    for (int round = 0; round < 3; round++) {
        MPI_Startall(2, both);
        wait_for(&both[0]), wait_for(&both[1]);
        expect(me, next, 16);
    }
    MPI_Request_free(&both[0]), MPI_Request_free(&both[1]);
}

static void other_communicators(void)
{
    int rank = RANKS - 1 - me;
    for (int shift = 1; shift < RANKS; shift++) { /* one handle, reused for three orders */
        MPI_Comm turned;
        MPI_Comm_split(MPI_COMM_WORLD, 0, (rank + shift) % RANKS, &turned);
        if ((rank + shift) % RANKS == 0) {
            MPI_Send(out, 17, MPI_INT, 1, 0, turned);
            expect_in_world(rank, (rank + 1) % RANKS, 17 * 4);
        } else if ((rank + shift) % RANKS == 1) {
            MPI_Recv(in, 17, MPI_INT, 0, 0, turned, MPI_STATUS_IGNORE);
        }
        MPI_Comm_free(&turned);
    }

    MPI_Comm half, bridge; /* {0, 2} and {1, 3} */
    MPI_Comm_split(MPI_COMM_WORLD, rank % 2, rank, &half);
    MPI_Intercomm_create(half, 0, MPI_COMM_WORLD, 1 - rank % 2, 0, &bridge);
    MPI_Sendrecv_replace(in, 18, MPI_INT, rank / 2, 0, rank / 2, 0, bridge, MPI_STATUS_IGNORE);
    expect_in_world(rank, rank ^ 1, 18 * 4);
    int root = rank % 2 ? 0 : rank ? MPI_PROC_NULL : MPI_ROOT, counts[] = {2, 2}, at[] = {0, 9};
    MPI_Gatherv(out, 2, MPI_INT, in, counts, at, MPI_INT, root, bridge);
    if (rank % 2)
        expect_in_world(rank, 0, 2 * 4);

    MPI_Bcast(in, 100, MPI_INT, root, bridge); /* left out: 2 * 400 bytes */

    /* The test lists these. */
    MPI_Request request;
    MPI_Alltoall(out, 19, MPI_INT, in, 19, MPI_INT, half);
    MPI_Allgather(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, in, 20, MPI_INT, half);
    MPI_Reduce_scatter(out, in, (int[]){1, 2}, MPI_INT, MPI_SUM, half);
    MPI_Comm_free(&bridge), MPI_Comm_free(&half);

    MPI_Allreduce(out, in, 21, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, in, 22, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(out, in, 1000, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    MPI_Iallreduce(out, in, 21, MPI_INT, MPI_SUM, MPI_COMM_WORLD, &request), wait_for(&request);
    MPI_Reduce_scatter_block(out, in, 22, MPI_INT, MPI_SUM, back);
    MPI_Bcast(in, 23, MPI_INT, 1, back);
    MPI_Bcast(in, 23, MPI_INT, 2, back);
    MPI_Scatter(out, 24, MPI_INT, me ? in : MPI_IN_PLACE, me ? 24 : 0, MPI_INT, 0, back);
    MPI_Scatter(out, me == 3 ? 24 : 0, MPI_INT, in, 24, MPI_INT, 3, back);
    MPI_Scan(out, in, 25, MPI_INT, MPI_SUM, back);
    MPI_Exscan(out, in, 26, MPI_INT, MPI_SUM, back);
    MPI_Gather(me ? out : MPI_IN_PLACE, me ? 27 : 0, MPI_INT, in, 27, MPI_INT, 0, back);
    MPI_Gather(out, 27, MPI_INT, in, me == 3 ? 27 : 0, MPI_INT, 3, back);
    MPI_Reduce(out, in, 28, MPI_INT, MPI_SUM, 2, back);
    MPI_Ibarrier(MPI_COMM_WORLD, &request), wait_for(&request);
}

static void one_sided(void)
{
    MPI_Win window;
    MPI_Request request;
    int *memory;
    MPI_Win_allocate(sizeof in, sizeof *in, MPI_INFO_NULL, back, &memory, &window);
    MPI_Win_lock_all(0, window);
    MPI_Put(out, 30, MPI_INT, next, 0, 30, MPI_INT, window);
    MPI_Rput(out, 31, MPI_INT, next, 100, 31, MPI_INT, window, &request), wait_for(&request);
    MPI_Accumulate(out, 32, MPI_INT, next, 200, 32, MPI_INT, MPI_SUM, window);
    MPI_Raccumulate(out, 33, MPI_INT, next, 300, 33, MPI_INT, MPI_SUM, window, &request);
    wait_for(&request);
    for (int ints = 30; ints <= 33; ints++)
        expect(me, next, ints);
    MPI_Get(in, 34, MPI_INT, next, 400, 34, MPI_INT, window);
    MPI_Rget(in + 100, 35, MPI_INT, next, 500, 35, MPI_INT, window, &request), wait_for(&request);
    expect(next, me, 34), expect(next, me, 35);
    MPI_Get_accumulate(out, 36, MPI_INT, in + 200, 36, MPI_INT, next, 600, 36, MPI_INT, MPI_SUM,
                       window);
    expect(me, next, 36), expect(next, me, 36);
    MPI_Rget_accumulate(out, 37, MPI_INT, in + 300, 37, MPI_INT, next, 700, 37, MPI_INT, MPI_NO_OP,
                        window, &request);
    wait_for(&request);
    expect(next, me, 37);
    MPI_Fetch_and_op(out, in + 400, MPI_INT, next, 800, MPI_SUM, window);
    expect(me, next, 1), expect(next, me, 1);
    MPI_Fetch_and_op(out, in + 401, MPI_INT, next, 801, MPI_NO_OP, window);
    expect(next, me, 1);
    MPI_Compare_and_swap(out, out + 1, in + 402, MPI_INT, next, 802, window);
    expect(me, next, 2), expect(next, me, 1);
    MPI_Win_unlock_all(window);
    MPI_Win_free(&window);
}

static void expect_to_others(const int *counts)
{
    for (int peer = 0; peer < RANKS; peer++)
        if (peer != me && counts[peer])
            expect(me, peer, counts[peer]);
}

static void vector_collectives(void)
{
    int at[] = {0, 400, 800, 1200}, rising[] = {1, 2, 3, 4};
    int to[RANKS], from[RANKS], both_ways[RANKS];
    MPI_Datatype types[] = {MPI_INT, MPI_INT, MPI_INT, MPI_INT};
    MPI_Request request;
    for (int peer = 0; peer < RANKS; peer++) {
        both_ways[peer] = me + peer;
        to[peer] = me * (peer + 1), from[peer] = peer * (me + 1);
    }
    MPI_Gatherv(me == 1 ? MPI_IN_PLACE : out, me + 1, MPI_INT, in, rising, at, MPI_INT, 1, back);
    MPI_Scatterv(out, rising, at, MPI_INT, me == 1 ? MPI_IN_PLACE : in, me + 1, MPI_INT, 1, back);
    if (me != 1)
        expect(me, 1, me + 1), expect(1, me, me + 1);
    MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, in, rising, at, MPI_INT, back);
    MPI_Alltoallv(out, to, at, MPI_INT, in, from, at, MPI_INT, back);
    expect_to_others(to);
    MPI_Alltoallv(MPI_IN_PLACE, NULL, NULL, MPI_DATATYPE_NULL, in, both_ways, at, MPI_INT, back);
    expect_to_others(both_ways);
    MPI_Ialltoallw(out, to, at, types, in, from, at, types, back, &request), wait_for(&request);
    expect_to_others(to);
}

static void neighbourhoods(void)
{
    MPI_Comm line, ring, arrows;
    MPI_Request request;
    int at[] = {0, 400};
    MPI_Cart_create(back, 1, (int[]){RANKS}, (int[]){0}, 0, &line);
    MPI_Neighbor_alltoall(out, 40, MPI_INT, in, 40, MPI_INT, line);
    MPI_Neighbor_alltoallv(out, (int[]){41, 42}, at, MPI_INT, in, (int[]){42, 41}, at, MPI_INT,
                           line);
    if (me > 0)
        expect(me, previous, 40), expect(me, previous, 41);
    if (me < RANKS - 1)
        expect(me, next, 40), expect(me, next, 42);

    MPI_Graph_create(back, RANKS, (int[]){2, 4, 6, 8}, (int[]){3, 1, 0, 2, 1, 3, 2, 0}, 0, &ring);
    MPI_Ineighbor_allgather(out, 43, MPI_INT, in, 43, MPI_INT, ring, &request), wait_for(&request);
    expect(me, previous, 43), expect(me, next, 43);

    MPI_Dist_graph_create_adjacent(back, 1, &previous, at, 1, &next, at, MPI_INFO_NULL, 0, &arrows);
    int sent = 44 + me, received = 44 + previous;
    MPI_Datatype type = MPI_INT;
    MPI_Aint start = 0;
    MPI_Neighbor_allgatherv(out, sent, type, in, &received, at, type, arrows);
    MPI_Neighbor_alltoallw(out, &sent, &start, &type, in, &received, &start, &type, arrows);
    expect(me, next, sent), expect(me, next, sent);
}

static void *send_from_thread(void *thread)
{
    int tag = 1 + (int)(long)thread, mail[50] = {0};
    for (int round = 0; round < 10; round++) {
        MPI_Sendrecv_replace(mail, 50, MPI_INT, next, tag, previous, tag, back, MPI_STATUS_IGNORE);
        expect(me, next, 50);
    }
    return NULL;
}

static void threads(void)
{
    pthread_t ids[THREADS];
    for (long i = 0; i < THREADS; i++)
        pthread_create(&ids[i], NULL, send_from_thread, (void *)i);
    for (int i = 0; i < THREADS; i++)
        pthread_join(ids[i], NULL);
}

static void newer_calls(void)
{
#if MPI_VERSION >= 4
    MPI_Request both[2];
    RING(60, MPI_Send_c(out, 60, MPI_INT, next, 0, back));
    RING(61, MPI_Isend_c(out, 61, MPI_INT, next, 0, back, &request));
    MPI_Isendrecv(out, 62, MPI_INT, next, 0, in, 62, MPI_INT, previous, 0, back, both);
    wait_for(both);
    expect(me, next, 62);

    MPI_Count counts[] = {63, 63, 63, 63};
    MPI_Aint at[] = {0, 400, 800, 1200};
    MPI_Alltoallv_init_c(out, counts, at, MPI_INT, in, counts, at, MPI_INT, back, MPI_INFO_NULL,
                         both);
    for (int round = 0; round < 2; round++) {
        MPI_Start(both), wait_for(both);
        expect_to_others((int[]){63, 63, 63, 63});
    }
    MPI_Request_free(both);

    MPI_Bcast_init_c(in, 64, MPI_INT, 3, back, MPI_INFO_NULL, both);
    for (int round = 0; round < 3; round++)
        MPI_Start(both), wait_for(both);
    MPI_Request_free(both);

#ifndef NO_PARTITIONS
    MPI_Precv_init(in, 4, 16, MPI_INT, previous, 0, back, MPI_INFO_NULL, &both[0]);
    MPI_Psend_init(out, 4, 16, MPI_INT, next, 0, back, MPI_INFO_NULL, &both[1]);
    MPI_Startall(2, both);
    MPI_Pready_range(0, 3, both[1]);
    wait_for(&both[0]), wait_for(&both[1]);
    MPI_Request_free(&both[0]), MPI_Request_free(&both[1]);
    expect(me, next, 4 * 16);
#endif
#endif
}

int main(int argc, char **argv)
{
    int level, rank;
    char name[32];
    MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, &back);
    me = RANKS - 1 - rank, next = (me + 1) % RANKS, previous = (me + RANKS - 1) % RANKS;
    snprintf(name, sizeof name, "expected.%d", rank);
    expected = fopen(name, "w");

    point_to_point();
    persistent();
    other_communicators();
    one_sided();
    vector_collectives();
    neighbourhoods();
    threads();
    newer_calls();
    fclose(expected);
    return MPI_Finalize();
}
