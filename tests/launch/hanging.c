/* LD_PRELOAD: opening a path that contains $HANGS_AT never returns, and no handler ends the wait. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int open64(const char *path, int flags, ...) {
    const char *after = getenv("HANGS_AFTER"); /* a file that must exist first */
    if (strstr(path, getenv("HANGS_AT")) && !(after && access(after, F_OK)))
        for (;;) pause();
    return syscall(SYS_openat, AT_FDCWD, path, flags, 0600);
}
