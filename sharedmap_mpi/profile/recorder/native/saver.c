/* A thread saves at growing intervals, so that a rank that is killed leaves most of its counts. It
 * writes the last records too, so that a file system that hangs cannot keep a rank from ending. */
#include "recorder.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FIRST_SAVE_MS = 500, LONG_RUN_MS = 64000, LONGEST_WAIT_MS = 10000 };
enum { TRIAL_GRACE_MS = 15000 };
enum { STACK_BYTES = 1 << 18 };
enum { CLOSE_RANGE = 436, UNSHARE = 2 }; /* of Linux 5.9, on every processor */

static pid_t owner; /* a child of vfork must not save */
static int64_t started, trial_ms; /* the length of a trial of `sharedmap tune`, or 0 */
static bool has_thread;
static _Atomic bool hangs;
static _Atomic enum stage reached;
static _Atomic int asked, answered; /* counts of requests */

static int64_t milliseconds(void)
{
    return (nanoseconds(CLOCK_MONOTONIC) - started) / 1000000;
}

static void wait_for_change(_Atomic int *count, int value, int64_t most_ms)
{
    struct timespec pause = {most_ms / 1000, most_ms % 1000 * 1000000};
    syscall(SYS_futex, count, FUTEX_WAIT_PRIVATE, value, &pause);
}

static void wake(_Atomic int *count)
{
    syscall(SYS_futex, count, FUTEX_WAKE_PRIVATE, INT_MAX, NULL);
}

/* All ranks keep to the same times, so that the last records of a killed job fit together. */
static void *keep_saving(void *unused)
{
    /* With descriptors of our own, the program cannot close one and get its number for a file that
     * we then write to. Nor do we take a number that it expects. */
    syscall(CLOSE_RANGE, 0, ~0U, UNSHARE);
    for (int64_t due = FIRST_SAVE_MS, step = due, sample_due = 0;;) {
        int request = asked;
        enum stage stage = reached;
        int64_t now = milliseconds();
        if (now >= sample_due)
            sample_due = now + sample_progress();
        if (trial_ms && now >= trial_ms + TRIAL_GRACE_MS) /* the launcher has failed to end it */
            kill(getpid(), SIGKILL);
        if (request != answered || (now >= due && stage == IN_PROGRESS)) {
            write_stage(stage);
            answered = request;
            wake(&answered);
            if (stage == AFTER_FINALIZE)
                return unused;
        } else if (now < due) {
            wait_for_change(&asked, request, (due < sample_due ? due : sample_due) - now);
        }
        if (trial_ms && due <= now)
            due = now < trial_ms ? trial_ms : now + TRIAL_GRACE_MS;
        while (due <= now) { /* after 0.5, 1, 2, 3, 4, 6, 8, 12 seconds, and so on */
            step *= due == FIRST_SAVE_MS * 2 || due == step * 4 ? 2 : 1;
            due += due < LONG_RUN_MS ? step : due / 4;
        }
    }
}

static void ask_thread(void)
{
    int request = ++asked, seen;
    wake(&asked);
    for (int64_t end = milliseconds() + LONGEST_WAIT_MS; !hangs && (seen = answered) < request;) {
        int64_t left = end - milliseconds();
        if (left > 0)
            wait_for_change(&answered, seen, left);
        else
            hangs = true;
    }
}

void save(enum stage stage)
{
    if (getpid() != owner)
        return;
    int error = errno;
    if (stage != IN_PROGRESS)
        reached = stage;
    if (has_thread)
        ask_thread();
    else
        write_stage(stage);
    errno = error;
}

/* Not through a tool's wrapper of pthread_create: one that pins threads in the order of their
 * creation would give ours the core of one of the program's.
 *
 * The default stack is `ulimit -s`, which jobs set to gigabytes, and it counts towards `ulimit -v`.
 * glibc takes the program's thread-local variables out of it, and its minimum allows for them. */
void saver_start(void)
{
    owner = getpid();
    started = nanoseconds(CLOCK_MONOTONIC);
    const char *trial = getenv("SHAREDMAP_TRIAL_MS");
    trial_ms = trial ? atol(trial) : 0;
    struct object glibc = object_defining("__pthread_get_minstack");
    size_t (*min_stack)(const pthread_attr_t *) = defined_in(&glibc, "__pthread_get_minstack");
    __typeof__(pthread_create) *create = defined_in(&glibc, "pthread_create");
    int (*set_stack)(pthread_attr_t *, size_t) = defined_in(&glibc, "pthread_attr_setstacksize");
    pthread_attr_t attributes;
    if (!create || !set_stack || pthread_attr_init(&attributes))
        return;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    set_stack(&attributes, min_stack(&attributes) + STACK_BYTES);
    sigset_t all, before;
    sigfillset(&all); /* the program's signals must go on reaching its own threads */
    sigprocmask(SIG_SETMASK, &all, &before);
    has_thread = !create(&(pthread_t){0}, &attributes, keep_saving, NULL);
    sigprocmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}
