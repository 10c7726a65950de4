/* A process between a rank and its launcher's PMI socket, which gives or withholds the host map.
 *
 * MPICH unpacks that map wrongly when ranks are not in blocks, and then hangs or loses its shared
 * memory. Without the map it compares host names. Both PMI protocols allow a key of equal length.
 */
#include "helper.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define HOST_MAP_KEY "key=PMI_process_mapping"
#define UNKNOWN_KEY "key=PMI_no_such_mapping"
#define KEY_LENGTH (sizeof HOST_MAP_KEY - 1)
#define LENGTH_FIELD 6 /* characters in front of a PMI-2 message */

/* The launcher waits until a rank's output is closed, so the relay must not hold it. */
static void close_others(int one, int other) {
    DIR *open_files = opendir("/proc/self/fd");
    if (!open_files) {
        for (int file = 0; file < 1024; file++)
            if (file != one && file != other) close(file);
        return;
    }
    for (struct dirent *entry; (entry = readdir(open_files));) {
        int file = whole_number(entry->d_name);
        if (file >= 0 && file != one && file != other && file != dirfd(open_files)) close(file);
    }
    closedir(open_files);
}

static bool write_all(int file, const char *data, size_t size) {
    for (ssize_t done; size; data += done, size -= done)
        if ((done = write(file, data, size)) < 0) return false;
    return true;
}

static bool answer(int program, const char *request, const char *host_map) {
    const char *text = formatted("cmd=get_result rc=0 msg=success value=%s\n", host_map);
    if (strncmp(request, "cmd=", 4)) {
        text = formatted("cmd=info-getjobattr-response;rc=0;found=TRUE;value=%s;", host_map);
        text = formatted("%-*zu%s", LENGTH_FIELD, strlen(text), text);
    }
    return write_all(program, text, strlen(text));
}

/* Passes on what `source` has written. False once either side has closed. */
static bool pass_on(int source, int program, int launcher, const char *host_map) {
    static char data[1 << 16];
    ssize_t size = read(source, data, sizeof data - 1);
    if (size <= 0) return false;
    if (source == launcher) return write_all(program, data, size);
    data[size] = 0;
    if (*host_map && size == LENGTH_FIELD && strspn(data, " 0123456789") == LENGTH_FIELD) {
        ssize_t more = read(source, data + size, sizeof data - size); /* PMI-2 may write it apart */
        size += more > 0 ? more : 0;
    }
    for (char *key; (key = memmem(data, size, HOST_MAP_KEY, KEY_LENGTH));) {
        if (*host_map) return answer(program, data, host_map);
        memcpy(key, UNKNOWN_KEY, KEY_LENGTH);
    }
    return write_all(launcher, data, size);
}

static void relay(int program, int launcher, const char *host_map) {
    /* Launchers signal a rank's whole process group, and the program may want to survive that. */
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    close_others(program, launcher);
    fcntl(launcher, F_SETFL, fcntl(launcher, F_GETFL) & ~O_NONBLOCK);
    struct pollfd ends[] = {{program, POLLIN, 0}, {launcher, POLLIN, 0}};
    for (;;) {
        if (poll(ends, 2, -1) < 0) {
            if (errno == EINTR) continue;
            return;
        }
        for (int end = 0; end < 2; end++)
            if (ends[end].revents && !pass_on(ends[end].fd, program, launcher, host_map)) return;
    }
}

void start_relay(int descriptor, const char *host_map) {
    int pair[2], status = 0;
    pid_t child = socketpair(AF_UNIX, SOCK_STREAM, 0, pair) ? -1 : fork();
    if (child == 0) {
        pid_t grandchild = fork(); /* so that the program's wait() never meets it */
        if (grandchild == 0) relay(pair[1], descriptor, host_map);
        _exit(grandchild < 0 ? errno : 0);
    }
    if (child > 0) waitpid(child, &status, 0);
    if (child < 0 || status || dup2(pair[0], descriptor) < 0) {
        const char *cause = strerror(status ? WEXITSTATUS(status) : errno);
        say("cannot start the PMI relay on %s: %s.", host_name(), cause);
        exit(2);
    }
    close(pair[0]);
    close(pair[1]);
}
