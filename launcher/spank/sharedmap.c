/* A SPANK plugin that offers each srun step to sharedmap. `sharedmap plugin build` compiles it.
 *
 *     optional /opt/sharedmap/slurm/sharedmap.so wrapper=PATH default=on|off|record
 *
 * It acts only inside srun, as the user. In slurmd, sbatch and salloc it only declares --sharedmap.
 *
 * srun starts the wrapper as its child, and waits. If the wrapper launches the step, srun passes
 * signals on to it and exits with the step's status. If the wrapper declines, fails or is late,
 * srun goes on as if there were no plugin. The other side is sharedmap_mpi/launch/plugin/link.py.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <slurm/spank.h>

SPANK_PLUGIN(sharedmap, 1)

#define FIRST_ANSWER_MS 5000
#define SIGNALS 7

/* What the wrapper sends, with how long srun is to wait for more (-1: without a limit). */
struct message {
    int state, wait_ms, status;
};
enum { DECIDING, DECLINED, RUNNING, ENDED };

static const int relayed[SIGNALS] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM};
static const char *wrapper, *mode = "record", *chosen_by = "site";
static struct sigaction original[SIGNALS];
static volatile sig_atomic_t last_signal;
static pid_t child;

static bool is_on(const char *variable) {
    const char *value = getenv(variable);
    return value && *value && strcmp(value, "0") && strcasecmp(value, "false") &&
           strcasecmp(value, "no") && strcasecmp(value, "off");
}

static bool set_mode(const char *word) {
    static const char *const modes[] = {"on", "off", "record"};
    for (int i = 0; i < 3; i++)
        if (!strcmp(word, modes[i])) return (mode = modes[i]);
    return false;
}

static int take_option(int id, const char *word, int remote) {
    chosen_by = "user";
    /* sbatch and salloc pass a plain --sharedmap on as "(null)". */
    if (set_mode(!word || !*word || !strcmp(word, "(null)") ? "on" : word) || remote) return 0;
    slurm_error("--sharedmap takes on, off or record");
    return -1;
}

/* Under another number, since Ctrl-C also reaches the wrapper directly and must not count twice. */
static void relay(int number) {
    last_signal = number;
    kill(child, SIGRTMIN + number);
}

/* Called again and again, as newer releases of srun install their handlers from another thread. */
static void catch_signals(void) {
    for (int i = 0; i < SIGNALS; i++) {
        struct sigaction before;
        sigaction(relayed[i], &(struct sigaction){.sa_handler = relay}, &before);
        if (before.sa_handler != relay) original[i] = before;
    }
}

/* Returns our end of a socket to the wrapper, or -1. The wrapper finds srun's command in /proc. */
static int start_wrapper(const sigset_t *no_signals) {
    int ends[2];
    char descriptor[16], srun[16];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends)) return -1;
    int theirs = fcntl(ends[1], F_DUPFD_CLOEXEC, 3); /* never in the place of a closed stderr */
    close(ends[1]);
    snprintf(descriptor, sizeof descriptor, "%d", theirs);
    snprintf(srun, sizeof srun, "%d", getpid());
    if ((child = fork()) == 0) { /* posix_spawn would wait for a file system that hangs */
        /* An ignored SIGINT means that other steps may run beside this one. A handler hides it. */
        if (signal(SIGINT, SIG_DFL) != SIG_DFL) signal(SIGINT, SIG_IGN);
        sigprocmask(SIG_SETMASK, no_signals, NULL);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        fcntl(theirs, F_SETFD, 0);
        execl(wrapper, wrapper, descriptor, srun, mode, chosen_by, (char *)NULL);
        _exit(127);
    }
    close(theirs);
    if (child < 0) close(ends[0]);
    return child < 0 ? -1 : ends[0];
}

/* Returns only if the step has not been started. */
static void offer_step(void) {
    sigset_t no_signals, mask;
    sigemptyset(&no_signals);
    struct pollfd link = {.fd = start_wrapper(&no_signals), .events = POLLIN};
    if (link.fd < 0) return;
    catch_signals();
    sigprocmask(SIG_SETMASK, &no_signals, &mask);

    struct message last = {DECIDING, FIRST_ANSWER_MS, 1};
    bool late = false;
    while (last.state != DECLINED) {
        int ready = poll(&link, 1, last.wait_ms);
        if (ready < 0 && errno == EINTR) continue;
        /* From here on the wrapper cannot announce a launch, and so it makes none. */
        if ((late = late || ready <= 0)) shutdown(link.fd, SHUT_RD);
        if (recv(link.fd, &last, sizeof last, MSG_DONTWAIT) <= 0) break;
        catch_signals();
    }
    if (last.state == RUNNING && late) { /* it did so just before, and has the status */
        siginfo_t end = {.si_status = 1};
        while (waitid(P_PID, child, &end, WEXITED | WNOWAIT) && errno == EINTR) continue;
        last.status = end.si_status;
    }
    kill(child, SIGKILL);
    if (last.state == RUNNING || last.state == ENDED) exit(last.status);

    close(link.fd);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    catch_signals();
    for (int i = 0; i < SIGNALS; i++) sigaction(relayed[i], &original[i], NULL);
    if (last_signal)
        kill(getpid(), last_signal);
    else if (last.state != DECLINED && !is_on("SHAREDMAP_QUIET"))
        fprintf(stderr,
                "sharedmap: not placed: %s %s; running the command as it is. Tell your site.\n",
                wrapper, late ? "takes too long" : "does not work");
}

int slurm_spank_init(spank_t spank, int count, char **settings) {
    static char usage[100];
    static struct spank_option option = {"sharedmap", "[on|off|record]", usage, 2, 0, take_option};
    for (int i = 0; i < count; i++) {
        if (!strncmp(settings[i], "wrapper=/", 9)) wrapper = settings[i] + 8;
        if (!strncmp(settings[i], "default=", 8) && !set_mode(settings[i] + 8)) mode = "off";
    }
    snprintf(usage, sizeof usage,
             "place MPI ranks by their traffic, or only record it (default: %s)", mode);
    spank_option_register(spank, &option);
    return 0;
}

int slurm_spank_init_post_opt(spank_t spank, int count, char **settings) {
    static bool offered; /* Slurm calls this for each part of a heterogeneous step */
    if (offered || spank_context() != S_CTX_LOCAL) return 0;
    offered = true;
    bool skip = getenv("SHAREDMAP_WRAPPED") || is_on("SHAREDMAP_ACTIVE") ||
                is_on("SHAREDMAP_DISABLE") || getuid() != geteuid();
    unsetenv("SHAREDMAP_WRAPPED"); /* the wrapper started this srun, but none inside its tasks */
    if (!skip && wrapper && strcmp(mode, "off")) offer_step();
    return 0;
}
