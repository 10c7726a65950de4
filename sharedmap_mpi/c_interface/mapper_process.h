/* Runs mapper.py as a child process, with a deadline. Part of sharedmap.c. */

#ifndef SHAREDMAP_PYTHON /* the bytes of the interpreter's path, which thus need no quotes */
#error "Compile this file with the flags that `sharedmap config --libs` prints."
#endif
#ifdef SHAREDMAP_NEEDS_PYTHONPATH
#define PYTHON_FLAG "-B"
#else
#define PYTHON_FLAG "-E" /* the job's PYTHONPATH and PYTHONHOME may be for another Python */
#endif

static const unsigned char python_path[] = {SHAREDMAP_PYTHON, 0};
static const char python_code[] = "import sys; sys.path[:] = filter(None, sys.path); "
                                  "from sharedmap_mpi.c_interface.mapper import main; main()";

struct buffer {
    char *data;
    size_t size;
};

static double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Starts the child with `channel` as its input and output. Returns 0 if it has started.
 * fork is unsafe under some network libraries. posix_spawn waits for exec, so a shell comes first:
 * the installation may be on a file system that hangs. */
static int start_child(const char *task, int channel, pid_t *child)
{
    const char *words[] = {"sh", "-c", "exec \"$@\"", "sh", (const char *)python_path, PYTHON_FLAG,
                           "-c", python_code, task, NULL};
    char *argv[sizeof words / sizeof *words];
    posix_spawn_file_actions_t files;
    if (posix_spawn_file_actions_init(&files))
        return 1;
    memcpy(argv, words, sizeof words);
    int failed = posix_spawn_file_actions_adddup2(&files, channel, 0) ||
                 posix_spawn_file_actions_adddup2(&files, channel, 1) ||
                 posix_spawn_file_actions_addopen(&files, 2, "/dev/null", O_WRONLY, 0) ||
                 posix_spawn(child, "/bin/sh", &files, NULL, argv, environ);
    posix_spawn_file_actions_destroy(&files);
    return failed;
}

/* Sends `request`, and reads until the child closes its end. Returns the bytes read, or -1 at the
 * deadline. A socket, unlike a pipe, can be written without the risk of SIGPIPE. */
static long converse(int channel, struct buffer request, struct buffer answer, double deadline)
{
    size_t sent = 0, received = 0;
    while (received < answer.size) {
        struct pollfd event = {channel, (short)(POLLIN | (sent < request.size ? POLLOUT : 0)), 0};
        if (seconds_now() > deadline)
            return -1;
        if (poll(&event, 1, 50) <= 0)
            continue;
        int reads = event.revents & ~POLLOUT;
        ssize_t moved =
            reads ? recv(channel, answer.data + received, answer.size - received, MSG_DONTWAIT)
                  : send(channel, request.data + sent, request.size - sent,
                         MSG_DONTWAIT | MSG_NOSIGNAL);
        if (moved > 0)
            *(reads ? &received : &sent) += (size_t)moved;
        else if (!moved || (errno != EINTR && errno != EAGAIN)) {
            if (reads)
                break;
            sent = request.size; /* the child has stopped reading, but may have said why */
        }
    }
    return (long)received;
}

/* Runs one task of mapper.py. Returns the length of its answer, or -1 if it took too long. */
static long run_child(const char *task, struct buffer request, struct buffer answer, double seconds)
{
    int ends[2];
    pid_t child;
    long length = 0;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return 0;
    int failed = start_child(task, ends[1], &child);
    close(ends[1]);
    if (!failed && (length = converse(ends[0], request, answer, seconds_now() + seconds)) < 0)
        kill(child, SIGKILL);
    close(ends[0]);
    /* Not for ever: a process that waits for a file system cannot even be killed. */
    for (int tries = 0; !failed && tries < 1000 && !waitpid(child, NULL, WNOHANG); tries++)
        poll(NULL, 0, 1);
    return length;
}
