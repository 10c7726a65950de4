/* The ranks of a host append their records to one file, beside the library. Appends from one
 * host do not mix, even on NFS. A mapped file would lose no counts when a rank is killed, but a
 * full disk would then kill the rank with SIGBUS.
 *
 * A rank may abort or exit from a signal handler, so saving takes no lock and no heap. */
#include "recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

enum { RANKS_THAT_NOTE_FILES = 4 };
enum state { RUNNING, FINISHED, OUT_OF_MEMORY };

struct header {
    char mark[8];
    uint32_t length, checksum; /* of the whole record, and of what follows this field */
    int64_t state, rank, size, process, born;
    int64_t elapsed, mpi_time, cpu_time;     /* nanoseconds since MPI_Init */
    int64_t host_cpus, host_busy, host_sent; /* of the rank that made the host's file, else -1 */
    int64_t rows, group_bytes;               /* rows, groups and then notes follow */
};
struct readings {
    int64_t clock, cpu_time, host_busy, host_sent;
};

static char path[PATH_MAX], about[1 << 14]; /* `about` has notes on the library, in rank 0 */
static size_t about_length;
static bool watches_host, saves_files;
static int64_t born, cpus_online = -1;
static struct readings first;

__attribute__((constructor)) static void note_start_time(void)
{
    born = nanoseconds(CLOCK_REALTIME);
}

static struct readings read_now(void)
{
    return (struct readings){nanoseconds(CLOCK_MONOTONIC), nanoseconds(CLOCK_PROCESS_CPUTIME_ID),
                             watches_host ? busy_time_of_host() : -1,
                             watches_host ? bytes_sent_by_host() : -1};
}

static int64_t growth(int64_t before, int64_t after)
{
    return before < 0 || after < before ? -1 : after - before;
}

static uint32_t adler32(const unsigned char *byte, const unsigned char *end)
{
    uint32_t low = 1, high = 0;
    for (; byte < end; byte++) {
        low = (low + *byte) % 65521;
        high = (high + low) % 65521;
    }
    return high << 16 | low;
}

/* Going over `ulimit -f` raises a signal, which would end the program. */
static void append(const void *record, size_t length)
{
    sigset_t too_large, before;
    sigemptyset(&too_large);
    sigaddset(&too_large, SIGXFSZ);
    sigprocmask(SIG_BLOCK, &too_large, &before); /* of this thread alone */
    int file = OPEN_FILE(path, O_WRONLY | O_APPEND);
    if (file >= 0 && syscall(SYS_write, file, record, length) < 0 && errno == EFBIG)
        sigtimedwait(&too_large, NULL, &(struct timespec){0});
    if (file >= 0)
        syscall(SYS_close, file);
    sigprocmask(SIG_SETMASK, &before, NULL);
}

static size_t size_of(const struct group *group)
{
    return sizeof *group - offsetof(struct group, id) + group->run_count * sizeof *group->runs;
}

static struct header header_now(enum state state)
{
    struct readings now = read_now();
    struct header header = {
        .mark = {'s', 'm', 'a', 'p', 'r', 'e', 'c', '2'},
        .state = memory_ran_out ? OUT_OF_MEMORY : state,
        .rank = mpi.rank,
        .size = mpi.size,
        .process = getpid(),
        .born = born,
        .elapsed = now.clock - first.clock,
        .cpu_time = now.cpu_time - first.cpu_time,
        .host_cpus = cpus_online,
        .host_busy = growth(first.host_busy, now.host_busy),
        .host_sent = growth(first.host_sent, now.host_sent),
    };
    for (struct tally *tally = all_tallies; tally; tally = tally->next)
        header.mpi_time += tally->mpi_time;
    measure_usage(header.elapsed, header.mpi_time, header.cpu_time);
    return header;
}

static void write_record(struct header header)
{
    struct saved_row {
        struct key key;
        uint64_t calls, bytes;
    };
    struct row *rows = all_rows; /* first, so that the groups of these rows are all there */
    struct group *groups = all_groups;
    for (struct row *row = rows; row; row = row->next)
        header.rows++;
    for (struct group *group = groups; group; group = group->next)
        header.group_bytes += size_of(group);
    size_t file_bytes = saves_files ? copy_file_notes(NULL, 0) : 0;
    size_t room = sizeof header + header.rows * sizeof(struct saved_row) + header.group_bytes +
                  about_length + USAGE_ROOM + file_bytes;
    /* MPI libraries patch munmap, and would run their code in a thread that they do not expect. */
    unsigned char *at, *record = (void *)syscall(SYS_mmap, NULL, room, PROT_READ | PROT_WRITE,
                                                 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0L);
    if (record == MAP_FAILED)
        return;
    at = mempcpy(record, &header, sizeof header);
    for (struct row *row = rows; row; row = row->next) {
        struct saved_row saved = {row->key, row->calls, row->bytes};
        at = mempcpy(at, &saved, sizeof saved);
    }
    for (struct group *group = groups; group; group = group->next)
        at = mempcpy(at, &group->id, size_of(group));
    at = mempcpy(at, about, about_length);
    at += copy_usage_notes((char *)at);
    at += file_bytes ? copy_file_notes((char *)at, file_bytes) : 0;
    ((struct header *)record)->length = at - record;
    ((struct header *)record)->checksum = adler32(record + offsetof(struct header, state), at);
    append(record, at - record);
    syscall(SYS_munmap, record, room);
}

void write_stage(enum stage stage)
{
    static struct header last;
    if (stage == IN_PROGRESS) {
        write_record(header_now(RUNNING));
    } else if (!last.size) {
        write_record(last = header_now(FINISHED));
    } else if (watches_host) { /* only now have the host's other ranks sent everything */
        last.host_sent = growth(first.host_sent, bytes_sent_by_host());
        write_record(last);
    }
}

static void note(const char *kind, const char *text)
{
    size_t room = sizeof about - about_length;
    size_t length = 1 + snprintf(about + about_length, room, "%s %.400s", kind, text);
    about_length += length <= room ? length : 0;
}

static int note_plug_in(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (info->dlpi_name && strstr(info->dlpi_name, "/libhcoll."))
        note("plug-in", "hcoll");
    if (info->dlpi_name && strstr(info->dlpi_name, "/libucc."))
        note("plug-in", "ucc");
    return 0;
}

static void note_library(void)
{
    static const char *const SETTINGS[] = {"OMPI_MCA_coll", "MPIR_CVAR_", "MPIR_PARAM_", "MPICH_",
                                           "I_MPI_ADJUST",  "I_MPI_TUNING", "MV2_",      "MVP_"};
    static char version[1 << 14];
    mpi.Get_library_version(version, &(int){0});
    note("library", version);
    dl_iterate_phdr(note_plug_in, NULL);
    for (char **setting = environ; setting && *setting; setting++)
        for (size_t i = 0; i < LENGTH(SETTINGS); i++)
            if (!strncmp(*setting, SETTINGS[i], strlen(SETTINGS[i])))
                note("setting", *setting);
}

void save_prepare(void)
{
    struct utsname host;
    if (path[0] || uname(&host))
        return;
    usage_prepare();
    for (char *slash; (slash = strchr(host.nodename, '/'));)
        *slash = '_';
    snprintf(path, sizeof path, "%s.%s.record", own_path, host.nodename);
    int file = OPEN_FILE(path, O_WRONLY | O_CREAT | O_EXCL);
    if ((watches_host = file >= 0)) {
        syscall(SYS_close, file);
        find_network_counters();
        cpus_online = sysconf(_SC_NPROCESSORS_ONLN);
    }
}

void save_start(void)
{
    save_prepare();
    first = read_now();
    usage_start();
    if (mpi.rank == 0)
        note_library();
    noting_files = saves_files = mpi.rank < RANKS_THAT_NOTE_FILES || mpi.rank == mpi.size - 1;
}
