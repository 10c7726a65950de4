/* Notes which files the program opens, so that a changed input is noticed before the next launch.
 * Signal handlers and allocators open files too, so this takes no lock and no heap. */
#include "recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Fortran opens its input for both reading and writing. See measures.py. */
enum access { READ = 'r', WRITE = 'w', EITHER = 'e' };
enum { MAX_FILES = 256, LONGEST_PATH = 1000 };

struct note {
    _Atomic uint64_t hash; /* 0 while it is free */
    _Atomic char access;   /* set last */
    int64_t size, changed;
    char path[LONGEST_PATH];
};

_Atomic bool noting_files = true;
static struct note notes[2][MAX_FILES]; /* apart, so that outputs cannot crowd out inputs */

static const char *const SYSTEM_FOLDERS[] = {
    "/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/lib/", "/lib64/",
    "/usr/lib", "/usr/share/", "/usr/local/lib", "/usr/local/share/",
};
static const char *const CODE[] = {"/lib/python", "-packages/", "__pycache__/", ".so."};

static bool is_data(const char *path)
{
    for (size_t i = 0; i < LENGTH(SYSTEM_FOLDERS); i++)
        if (!strncmp(path, SYSTEM_FOLDERS[i], strlen(SYSTEM_FOLDERS[i])))
            return false;
    for (size_t i = 0; i < LENGTH(CODE); i++)
        if (strstr(path, CODE[i]))
            return false;
    return true;
}

/* Links stay unresolved, since a link that is turned to another file is a changed input too. */
static bool make_absolute(const char *name, char *path)
{
    size_t used = 0;
    if (name[0] != '/') {
        if (syscall(SYS_getcwd, path, LONGEST_PATH - 1) <= 0 || path[0] != '/')
            return false;
        used = strlen(path);
        path[used++] = '/';
    }
    size_t length = strlen(name) + 1;
    return used + length <= LONGEST_PATH && memcpy(path + used, name, length);
}

static void keep(const char *path, enum access access, int file)
{
    uint64_t hash = access;
    for (const char *letter = path; *letter; letter++)
        hash = mix(hash, *letter);
    struct stat status;
    struct note *list = notes[access == WRITE];
    if (list[MAX_FILES - 1].hash || syscall(SYS_fstat, file, &status) || !S_ISREG(status.st_mode))
        return;
    for (struct note *note = list; note < list + MAX_FILES; note++) {
        uint64_t found = 0;
        if (atomic_compare_exchange_strong(&note->hash, &found, hash)) {
            note->size = status.st_size;
            note->changed = status.st_mtim.tv_sec * 1000000000 + status.st_mtim.tv_nsec;
            strcpy(note->path, path);
            note->access = access;
        }
        if (!found || found == hash)
            return;
    }
}

__attribute__((noinline)) static void note_file(const char *name, enum access access, int file)
{
    int error = errno;
    char path[LONGEST_PATH];
    if (make_absolute(name, path) && is_data(path))
        keep(path, access, file);
    errno = error;
}

/* For a shell's `./app < input`. */
__attribute__((constructor)) static void note_standard_input(void)
{
    int error = errno;
    char path[LONGEST_PATH] = "";
    if (readlink("/proc/self/fd/0", path, sizeof path - 1) > 0 && path[0] == '/')
        note_file(path, READ, 0);
    errno = error;
}

size_t copy_file_notes(char *to, size_t room)
{
    size_t used = 0;
    for (size_t i = 0; i < 2 * MAX_FILES; i++) {
        struct note *note = &notes[i / MAX_FILES][i % MAX_FILES];
        if (!note->access)
            continue;
        size_t length = 1 + snprintf(to ? to + used : NULL, to ? room - used : 0,
                                     "file %c %ld %ld %s", note->access, (long)note->size,
                                     (long)note->changed, note->path);
        if (to && used + length > room)
            break;
        used += length;
    }
    return used;
}

static int opened(int folder, const char *name, int flags, int file)
{
    bool writes = (flags & O_ACCMODE) == O_WRONLY || flags & (O_TRUNC | O_APPEND);
    if (file >= 0 && noting_files && (folder == AT_FDCWD || name[0] == '/'))
        note_file(name, writes ? WRITE : (flags & O_ACCMODE) == O_RDWR ? EITHER : READ, file);
    return file;
}

static FILE *streaming(const char *name, const char *mode, FILE *stream)
{
    if (stream && name && noting_files)
        note_file(name, mode[0] != 'r' ? WRITE : strchr(mode, '+') ? EITHER : READ, fileno(stream));
    return stream;
}

#define HOOK(name, type, parameters, result)    \
    static type our_##name parameters;          \
    LIBC_HOOK(name, our_##name)                 \
    static type our_##name parameters           \
    {                                           \
        void *theirs = name##_hook.theirs;      \
        return result;                          \
    }
typedef int opener(const char *, int, ...);
typedef int opener_at(int, const char *, int, ...);
typedef FILE *stream_opener(const char *, const char *, FILE *);
#define OPEN(name)                                          \
    HOOK(name, int, (const char *path, int flags, int mode), \
         opened(AT_FDCWD, path, flags, ((opener *)theirs)(path, flags, mode)))
#define OPEN_AT(name)                                                    \
    HOOK(name, int, (int folder, const char *path, int flags, int mode), \
         opened(folder, path, flags, ((opener_at *)theirs)(folder, path, flags, mode)))
#define OPEN_STREAM(name)                                               \
    HOOK(name, FILE *, (const char *path, const char *mode, FILE *old), \
         streaming(path, mode, ((stream_opener *)theirs)(path, mode, old)))

OPEN(open) OPEN(open64) OPEN(__open_2) OPEN(__open64_2)
OPEN_AT(openat) OPEN_AT(openat64)
OPEN_STREAM(fopen) OPEN_STREAM(fopen64) OPEN_STREAM(freopen) OPEN_STREAM(freopen64)
