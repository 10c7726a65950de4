/* What this rank uses: CPUs, GPUs, threads and memory. Like saving, it takes no lock and no heap. */
#include "recorder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { LIST_ROOM = 800, MOST_CPUS = 8192, MOST_THREADS = 512 };
/* A thread is busy if it wants a CPU for a tenth of the run, and gets a 50th of what it wants. */
enum { BUSY_PART = 10, RUNNING_PART = 50 };

#define SLOT_VARIABLE "SHAREDMAP_SLOT="

/* As in launchers/survey.py. */
static const char *const GPU_VARIABLES[] = {"ROCR_VISIBLE_DEVICES=", "HIP_VISIBLE_DEVICES=",
                                            "CUDA_VISIBLE_DEVICES=", "ZE_AFFINITY_MASK="};
static const char *const RANK_VARIABLES[] = {
    "OMPI_COMM_WORLD_RANK=", "PMI_RANK=",     "PMIX_RANK=",     "SLURM_PROCID=",
    "SLURM_STEP_ID=",        "PALS_RANKID=", "FLUX_TASK_RANK="};

static char slot[2 * LIST_ROOM + 64], devices[2 * LIST_ROOM], executable[PATH_MAX];
static int64_t mpi_thread, threads, compute_time, peak_memory;
static struct thread {
    int64_t id, running, queued; /* nanoseconds on a CPU, and waiting for one */
} at_start[MOST_THREADS];
static size_t threads_at_start;

/* Not getenv, which bash replaces with one that works only once the shell has started. */
static char **find_variable(const char *name)
{
    for (char **entry = environ; entry && *entry; entry++)
        if (!strncmp(*entry, name, strlen(name)))
            return entry;
    return NULL;
}

static const char *value_of(const char *name)
{
    char **entry = find_variable(name);
    return entry ? *entry + strlen(name) : "";
}

/* Writes `0-3,8 0,1`: the CPUs of this thread, and its lists of GPUs with `/` between them. */
static void describe_devices(char *text)
{
    unsigned long mask[MOST_CPUS / 64] = {0};
    cpu_set_t *set = (cpu_set_t *)mask;
    sched_getaffinity(0, sizeof mask, set);
    size_t used = 0;
    for (int cpu = 0; cpu < MOST_CPUS && used < LIST_ROOM - 16; cpu++) {
        if (!CPU_ISSET_S(cpu, sizeof mask, set))
            continue;
        int first = cpu;
        while (CPU_ISSET_S(cpu + 1, sizeof mask, set))
            cpu++;
        used += snprintf(text + used, 16, cpu > first ? "%s%d-%d" : "%s%d", used ? "," : "", first,
                         cpu);
    }
    text[used++] = ' ';
    text[used] = 0;
    for (size_t i = 0, start = used; i < LENGTH(GPU_VARIABLES); i++) {
        const char *list = value_of(GPU_VARIABLES[i]);
        if (*list && used - start < LIST_ROOM / 2)
            used += snprintf(text + used, LIST_ROOM / 2, "%s%.380s", used > start ? "/" : "", list);
    }
}

/* A rank's first process notes what the launcher gave it, and hands that down to the program in
 * a variable that the preloading shell has made. It is the first whose rank variables are new. */
__attribute__((constructor)) static void note_slot(void)
{
    char **entry = find_variable(SLOT_VARIABLE);
    if (!entry)
        return;
    int error = errno;
    uint64_t rank = 0;
    for (size_t i = 0; i < LENGTH(RANK_VARIABLES); i++)
        for (const char *letter = value_of(RANK_VARIABLES[i]); *letter; letter++)
            rank = mix(rank + i, *letter);
    size_t used = snprintf(slot, sizeof slot, SLOT_VARIABLE "%016lx ", (unsigned long)rank);
    if (strncmp(*entry, slot, used)) {
        describe_devices(slot + used);
        *entry = slot;
    } else {
        snprintf(slot, sizeof slot, "%s", *entry);
    }
    errno = error;
}

static void read_text(const char *path, char *text, size_t room)
{
    int file = OPEN_FILE(path, O_RDONLY);
    long length = file < 0 ? 0 : syscall(SYS_read, file, text, room - 1);
    text[length > 0 ? length : 0] = 0;
    if (file >= 0)
        syscall(SYS_close, file);
}

/* The first number after `label`, or 0. */
static int64_t number_after(const char *text, const char *label)
{
    const char *at = strstr(text, label);
    int64_t number = 0;
    for (at = at ? strpbrk(at, "0123456789") : NULL; at && *at >= '0' && *at <= '9'; at++)
        number = number * 10 + (*at - '0');
    return number;
}

/* Time in the queue counts too: a thread on a crowded core is no less busy for getting less. */
static size_t read_threads(struct thread *found)
{
    _Alignas(struct dirent64) char entries[2048];
    char path[64], text[96];
    size_t count = 0;
    int folder = OPEN_FILE("/proc/self/task", O_RDONLY | O_DIRECTORY);
    if (folder < 0)
        return 0;
    for (long length; (length = syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0;)
        for (char *at = entries; at < entries + length; at += ((struct dirent64 *)at)->d_reclen) {
            int id = number_after(((struct dirent64 *)at)->d_name, "");
            if (!id || count == MOST_THREADS)
                continue;
            snprintf(path, sizeof path, "/proc/self/task/%d/schedstat", id);
            read_text(path, text, sizeof text);
            clockid_t clock = ~(unsigned)id << 3 | 6; /* Linux's CPU clock of that thread */
            found[count++] = (struct thread){id, nanoseconds(clock), number_after(text, " ")};
        }
    syscall(SYS_close, folder);
    return count;
}

static int64_t larger(int64_t one, int64_t other)
{
    return one > other ? one : other;
}

/* MPI libraries spin while they wait, so time in MPI is taken off the thread that started MPI. */
static void measure_threads(int64_t elapsed, int64_t mpi_time, int64_t cpu_time)
{
    static struct thread now[MOST_THREADS];
    int64_t busy_threads = 0, outside = larger(elapsed - mpi_time, 0);
    int64_t own_thread = syscall(SYS_gettid);
    for (struct thread *thread = now, *end = now + read_threads(now); thread < end; thread++) {
        for (size_t i = 0; i < threads_at_start; i++)
            if (at_start[i].id == thread->id) {
                thread->running -= at_start[i].running;
                thread->queued -= at_start[i].queued;
            }
        if (thread->id == own_thread && own_thread != mpi_thread)
            continue;
        int64_t wanted = thread->running + thread->queued;
        if (thread->id == mpi_thread && wanted > outside) {
            cpu_time -= thread->running * (1 - (double)outside / wanted);
            wanted = outside;
        }
        /* One that wakes for a moment can still wait long in the queue. */
        busy_threads += wanted * BUSY_PART > elapsed && thread->running * RUNNING_PART > wanted;
    }
    compute_time = larger(cpu_time, 0);
    /* Threads that have ended show only in the time of the process. */
    int64_t average = (compute_time + elapsed / 2) / larger(elapsed, 1);
    threads = larger(busy_threads, average);
}

/* Linux keeps the peak of the resident size alone, which counts a shared page in every process.
 * So others' parts of the shared pages are taken off, as they are now or were at the last look. */
static void measure_memory(void)
{
    static int64_t last_peak, last_shared;
    static char text[1 << 14];
    read_text("/proc/self/status", text, sizeof text);
    int64_t peak = number_after(text, "\nVmHWM:");
    read_text("/proc/self/smaps_rollup", text, sizeof text);
    int64_t own = number_after(text, "\nPss:"), shared = number_after(text, "\nRss:") - own;
    if (peak > last_peak)
        own = larger(own, peak - larger(shared, last_shared));
    peak_memory = larger(peak_memory, (own + number_after(text, "\nPrivate_Hugetlb:")) * 1024);
    last_peak = peak;
    last_shared = shared;
}

void usage_prepare(void)
{
    describe_devices(devices);
    if (readlink("/proc/self/exe", executable, sizeof executable - 1) < 0)
        executable[0] = 0;
}

void usage_start(void)
{
    mpi_thread = syscall(SYS_gettid);
    threads_at_start = read_threads(at_start);
}

void measure_usage(int64_t elapsed, int64_t mpi_time, int64_t cpu_time)
{
    measure_threads(elapsed, mpi_time, cpu_time);
    measure_memory();
}

size_t copy_usage_notes(char *to)
{
    const char *given = strchr(slot, ' ');
    return 1 + snprintf(to, USAGE_ROOM, "usage %ld %ld %ld %ld%cslot %s%cdevices %s%cexecutable %s",
                        (long)threads, (long)compute_time, (long)peak_memory,
                        (long)steady_calls_per_hour(), 0, given ? given + 1 : devices, 0, devices,
                        0, executable);
}
