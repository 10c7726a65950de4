/* Legal programs that a profiling library easily breaks. The argument chooses one. In most, rank 0
 * sends 400 bytes to rank 1 and prints what it has seen. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <mpi.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static int rank, mail[100];
static jmp_buf rescue;

static void send_mail(MPI_Comm comm, int sender)
{
    if (rank == 0)
        MPI_Send(mail, 100, MPI_INT, 1 - sender, 0, comm);
    else
        MPI_Recv(mail, 100, MPI_INT, sender, 0, comm, MPI_STATUS_IGNORE);
}

static int communicate_at_the_end(MPI_Comm comm, int key, void *value, void *state)
{
    send_mail(comm, 1);
    return MPI_Barrier(comm);
}

static int use_window_at_the_end(MPI_Win window, int key, void *value, void *state)
{
    return MPI_Barrier(MPI_COMM_WORLD);
}

static int delete_callback(void)
{
    int key, *memory;
    MPI_Comm back, same;
    MPI_Win window;
    MPI_Comm_split(MPI_COMM_WORLD, 0, -rank, &back);
    MPI_Win_allocate(8, 1, MPI_INFO_NULL, back, &memory, &window);
    MPI_Win_create_keyval(MPI_WIN_NULL_COPY_FN, use_window_at_the_end, &key, NULL);
    MPI_Win_set_attr(window, key, NULL);
    MPI_Win_free(&window);
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, communicate_at_the_end, &key, NULL);
    MPI_Comm_set_attr(back, key, NULL);
    MPI_Comm_free(&back);
    MPI_Comm_split(MPI_COMM_WORLD, 0, rank, &same); /* gets that handle again */
    MPI_Bcast(mail, 1, MPI_INT, 0, same);
    return key;
}

static void jump_out(MPI_Comm *comm, int *code, ...)
{
    longjmp(rescue, 1);
}

static int errors(void)
{
    int class;
    MPI_Errhandler handler;
    MPI_Comm other;
    MPI_Comm_dup(MPI_COMM_WORLD, &other);
    MPI_Comm_set_errhandler(other, MPI_ERRORS_RETURN);
    MPI_Error_class(MPI_Send(mail, 1, MPI_DATATYPE_NULL, 0, 0, other), &class);
    MPI_Comm_create_errhandler(jump_out, &handler);
    MPI_Comm_set_errhandler(other, handler);
    if (!setjmp(rescue))
        MPI_Send(mail, 1, MPI_INT, 99, 0, other);
    send_mail(MPI_COMM_WORLD, 0);
    return class;
}

/* Only MPICH has the first, and nobody the second. */
extern int MPI_Isendrecv() __attribute__((weak)), MPI_Nothing() __attribute__((weak));

static int looking_up(void)
{
    void *places[] = {RTLD_DEFAULT, RTLD_NEXT, dlopen(NULL, RTLD_LAZY)};
    int seen = !!MPI_Isendrecv + 2 * !!MPI_Nothing;
    for (int i = 0; i < 3; i++) {
        seen = 4 * seen + 2 * !!dlsym(places[i], "MPI_Allreduce_c");
        seen += !!dlerror();
    }
    int (*send)(const void *, int, MPI_Datatype, int, int, MPI_Comm) = dlsym(RTLD_NEXT, "MPI_Send");
    if (rank == 0)
        send(mail, 100, MPI_INT, 1, 0, MPI_COMM_WORLD);
    else
        send_mail(MPI_COMM_WORLD, 0);
    return 2 * seen + (send == MPI_Send);
}

static int forking(void)
{
    int status;
    send_mail(MPI_COMM_WORLD, 0);
    if (!fork())
        exit(dlsym(RTLD_DEFAULT, "puts") && fopen("/bin/sh", "r") ? 5 : 6);
    wait(&status);
    if (system("exec /bin/true"))
        return -1;
    errno = 0;
    int missing = open("absent", O_RDONLY);
    return 1000 * WEXITSTATUS(status) + 10 * errno + missing;
}

static void *in_thread(void *unused)
{
    return MPI_Barrier(MPI_COMM_WORLD), unused;
}

static int many_threads(void)
{
    pthread_t thread;
    for (int i = 0; i < 20; i++)
        pthread_create(&thread, NULL, in_thread, NULL), pthread_join(thread, NULL);
    send_mail(MPI_COMM_WORLD, 0);
    return 0;
}

/* Enough of them, and fast enough, for the recorder's shortcut. The handle returns reversed. */
static int tight_loop(void)
{
    for (int sender = 0; sender < 2; sender++) {
        MPI_Comm comm;
        MPI_Comm_split(MPI_COMM_WORLD, 0, sender ? -rank : rank, &comm);
        for (int i = 0; i < 50000 && rank == sender; i++)
            MPI_Sendrecv_replace(mail, 1 + i % 2, MPI_INT, 0, 0, 0, 0, comm, MPI_STATUS_IGNORE);
        for (int i = 0; i < 50000 && rank == 0 && sender; i++)
            MPI_Send(mail, 1, MPI_INT, MPI_PROC_NULL, 0, comm);
        if (sender)
            send_mail(comm, 1); /* on the first communicator, that peer was rank 0 itself */
        MPI_Comm_free(&comm);
    }
    return 0;
}

/* Sizes of two classes, on a handle that returns with another first member. */
static int tight_sums(void)
{
    for (int reversed = 0; reversed < 2; reversed++) {
        MPI_Comm comm;
        MPI_Comm_split(MPI_COMM_WORLD, 0, reversed ? -rank : rank, &comm);
        for (int i = 0; i < 3000; i++) {
            MPI_Allreduce(MPI_IN_PLACE, mail, i % 3 ? 1 : 2, MPI_INT, MPI_SUM, comm);
            for (int alone = 0; alone < 300 && i % 100 == 0; alone++) /* fast even under load */
                MPI_Allreduce(MPI_IN_PLACE, mail, 1, MPI_INT, MPI_SUM, MPI_COMM_SELF);
        }
        MPI_Comm_free(&comm);
    }
    return 0;
}

static MPI_Comm doomed_comm;
static MPI_Datatype doomed_type;

static void *send_to_self(void *unused)
{
    return MPI_Ssend(mail, 1, doomed_type, 0, 0, doomed_comm), unused;
}

/* Frees the type, and then also the communicator, of a send that is under way. */
static int freed_meanwhile(void)
{
    int got[2];
    mallopt(M_PERTURB, 0x55);
    for (int both = 0; both < 2; both++) {
        pthread_t thread;
        MPI_Message message;
        MPI_Type_contiguous(2, MPI_INT, &doomed_type);
        MPI_Type_commit(&doomed_type);
        MPI_Comm_dup(MPI_COMM_SELF, &doomed_comm);
        pthread_create(&thread, NULL, send_to_self, NULL);
        MPI_Mprobe(0, 0, doomed_comm, &message, MPI_STATUS_IGNORE);
        MPI_Type_free(&doomed_type);
        if (both)
            MPI_Comm_free(&doomed_comm);
        MPI_Mrecv(got, 2, MPI_INT, &message, MPI_STATUS_IGNORE);
        pthread_join(thread, NULL);
    }
    send_mail(MPI_COMM_WORLD, 0);
    return 0;
}

static int no_more_files(void)
{
    send_mail(MPI_COMM_WORLD, 0);
    return setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0});
}

int main(int argc, char **argv)
{
    int level, seen = -1;
    int wanted = strcmp(argv[1], "freed_meanwhile") ? MPI_THREAD_SERIALIZED : MPI_THREAD_MULTIPLE;
    MPI_Init_thread(&argc, &argv, wanted, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#define CASE(name) seen = strcmp(argv[1], #name) ? seen : name();
    CASE(delete_callback) CASE(errors) CASE(looking_up) CASE(forking) CASE(many_threads)
    CASE(tight_loop) CASE(tight_sums) CASE(freed_meanwhile) CASE(no_more_files)
    MPI_Finalize();
    if (rank == 0)
        printf("%d\n", seen);
    return 0;
}
