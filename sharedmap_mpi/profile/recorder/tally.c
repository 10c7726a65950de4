/* A thread saves the counts now and then, so that a rank that is killed leaves most of them.
 * A mapped file would lose none, but a full disk would then kill the rank with SIGBUS. */
#include "recorder.h"

#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { FIRST_PAUSE_MS = 200, LONGEST_PAUSE_MS = 60000 };

struct header {
    int64_t state, rank, size, rows;
};
struct row {
    int64_t kind, source, target, bytes, messages;
};

static pthread_mutex_t rows_lock = PTHREAD_MUTEX_INITIALIZER;
static struct map rows; /* partner, kind and direction -> struct row */
static bool unsaved = true;

static pthread_mutex_t file_lock = PTHREAD_MUTEX_INITIALIZER;
static _Atomic bool closed; /* the last save is under way or made */
static pid_t owner;         /* a forked child must not save */

void tally_add(struct message message)
{
    uint64_t key = (uint64_t)message.partner << 8 | message.kind << 1 | message.direction;
    pthread_mutex_lock(&rows_lock);
    struct row *row = map_find(&rows, key);
    if (!row && (row = map_add(&rows, key, sizeof *row))) {
        row->kind = message.kind;
        row->source = message.direction == TO ? mpi.rank : message.partner;
        row->target = message.direction == TO ? message.partner : mpi.rank;
    }
    if (row) {
        row->bytes += message.bytes;
        row->messages++;
    }
    unsaved = true;
    pthread_mutex_unlock(&rows_lock);
}

/* Returns NULL when there is nothing new to save. The copy keeps senders from waiting on a disk. */
static struct row *copy_rows(bool always, int64_t *count)
{
    pthread_mutex_lock(&rows_lock);
    struct row *copy = always || unsaved ? calloc(rows.size + 1, sizeof *copy) : NULL;
    for (size_t i = 0; copy && i < rows.width; i++)
        for (struct node *node = rows.buckets[i]; node; node = node->next)
            copy[(*count)++] = *(struct row *)node->value;
    unsaved = false;
    pthread_mutex_unlock(&rows_lock);
    return copy;
}

/* Records lie beside the library, which each recording copies to a folder of its own. */
static void write_record(struct header header, const struct row *copy)
{
    static long birth; /* tells apart the jobs of one script */
    char draft[PATH_MAX], path[PATH_MAX];
    birth = birth ? birth : (long)time(NULL);
    snprintf(draft, sizeof draft, "%s.%d.%d.%ld.draft", own_path(), mpi.rank, getpid(), birth);
    snprintf(path, sizeof path, "%s.%d.%d.%ld.record", own_path(), mpi.rank, getpid(), birth);
    FILE *file = fopen(draft, "wbe");
    if (!file)
        return;
    fwrite(&header, sizeof header, 1, file);
    fwrite(copy, sizeof *copy, header.rows, file);
    bool failed = ferror(file);
    if (!fclose(file) && !failed)
        rename(draft, path);
}

void tally_save(enum state state)
{
    if (state != RUNNING)
        closed = true;
    pthread_mutex_lock(&file_lock);
    struct header header = {memory_ran_out ? OUT_OF_MEMORY : state, mpi.rank, mpi.size, 0};
    struct row *copy = closed && state == RUNNING ? NULL : copy_rows(closed, &header.rows);
    if (copy)
        write_record(header, copy);
    free(copy);
    pthread_mutex_unlock(&file_lock);
}

static void *keep_saving(void *unused)
{
    for (long pause = FIRST_PAUSE_MS; !closed; pause += pause / 2) {
        tally_save(RUNNING);
        pause = pause < LONGEST_PAUSE_MS ? pause : LONGEST_PAUSE_MS;
        nanosleep(&(struct timespec){pause / 1000, pause % 1000 * 1000000}, NULL);
    }
    return unused;
}

void tally_start(void)
{
    pthread_t saver;
    sigset_t all, before;
    owner = getpid();
    sigfillset(&all); /* the program's signals must go on reaching its own threads */
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (!pthread_create(&saver, NULL, keep_saving, NULL))
        pthread_detach(saver);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* For a rank that aborts, or exits without MPI_Finalize. It may do so from a signal handler that
 * interrupted the recorder, and must not then wait for a lock that it holds itself. */
__attribute__((destructor)) void tally_save_if_idle(void)
{
    if (owner == getpid() && !closed && !pthread_mutex_trylock(&rows_lock)) {
        pthread_mutex_unlock(&rows_lock);
        tally_save(RUNNING);
    }
}
