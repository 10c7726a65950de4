/* Runs in front of each rank: binds it, shields it from a wrong host map, and becomes the program.
 *
 *     rank-helper RANK_VARIABLE relay|direct TABLE... -- PROGRAM [ARGUMENT...]
 *     rank-helper RANK_VARIABLE surveyed NAME=VALUE... -- PROGRAM [ARGUMENT...]
 *     rank-helper --host|--exec -- PROGRAM [ARGUMENT...]
 *
 * `sharedmap rankfile` prints the first form: TABLE is a `cpu_table` in pieces, or `@FILE`. The
 * wrapper starts the second, which launchers/helped.py makes. A survey starts the third on each
 * host: --host prints the files that describe it, and runs the program only if those will not do.
 */
#include "helper.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_SECONDS 20 /* a network file system may show a new file late */

/* The value of NAME=VALUE among the words, or NULL. */
static const char *setting(List words, const char *name) {
    size_t length = strlen(name);
    for (size_t i = 0; i < words.count; i++)
        if (!strncmp(words.items[i], name, length) && words.items[i][length] == '=')
            return words.items[i] + length + 1;
    return NULL;
}

static const char *setting_or_empty(List words, const char *name) {
    const char *value = setting(words, name);
    return value ? value : "";
}

/* Reads a line of a file whose lines are all of one length. */
static const char *read_row(const char *path, long index) {
    FILE *file;
    for (int waited = 0; !(file = fopen(path, "re")); waited++) {
        if (waited == FILE_SECONDS) {
            say("%s cannot read %s.", host_name(), path);
            exit(2);
        }
        sleep(1);
    }
    char *line = NULL;
    size_t room = 0;
    ssize_t width = getline(&line, &room, file);
    bool found = width > 0 && !fseeko(file, (off_t)index * width, SEEK_SET) &&
                 getline(&line, &room, file) == width;
    fclose(file);
    return found ? strsep(&line, " \n") : "";
}

/* Gets the CPUs of this process, or all that Slurm has given to the step on this host. */
static bool get_given_cpus(Cpus *given, const char *scope) {
    const char *type = variable("SLURM_CPU_BIND_TYPE");
    bool are_masks = !strncmp(type, "mask", 4);
    if (strcmp(scope, "step") || !(are_masks || !strncmp(type, "map", 3)))
        return get_affinity(given);
    List entries = split(variable("SLURM_CPU_BIND_LIST"), ',');
    for (size_t i = 0; i < entries.count; i++) {
        const char *entry = entries.items[i];
        long cpu = strchr(entry, 'x') ? strtol(entry, NULL, 16) : whole_number(entry);
        errno = EINVAL;
        if (!(are_masks ? add_mask(given, entry) : add_cpu(given, cpu))) return false;
    }
    return true;
}

/* Takes this process's rank and CPUs. False if the job is not the one that was surveyed. */
static bool follow_survey(const char *rank_variable, List words) {
    long process = whole_number(variable(rank_variable));
    List size = split(setting_or_empty(words, "size"), ':');
    const char *ranks = size.items[size.count - 1], *started = getenv(size.items[0]);
    if (started && strcmp(started, ranks)) {
        if (process == 0)
            say("not placed after all: the job has other than the %s ranks surveyed.", ranks);
        return false;
    }
    const char *row = "", *check = setting_or_empty(words, "check");
    List rows = split(setting_or_empty(words, "rows"), '/');
    if (process >= 0 && setting(words, "file"))
        row = read_row(setting(words, "file"), process);
    else if ((size_t)process < rows.count)
        row = rows.items[process];

    List fields = split(row, ','); /* its rank, its CPUs, and those that it should start with */
    Cpus own = {0}, expected = {0}, given = {0};
    if (fields.count != 3 || !add_mask(&own, fields.items[1]) ||
        !add_mask(&expected, fields.items[2])) {
        say("the placement has no row for %s=%s.", rank_variable, variable(rank_variable));
        exit(2);
    }
    const char *rank = fields.items[0];
    setenv(rank_variable, rank, 1);
    if (next_cpu(&own, 0) < 0) return true;
    bool is_known = !*check || get_given_cpus(&given, check);
    if (is_known && *check && !same_cpus(&given, &expected)) {
        if (process == 0)
            say("%s has other CPUs than surveyed, and keeps them as they are.", host_name());
    } else if (!is_known || !set_affinity(&own)) {
        const char *cause = strerror(errno);
        say("rank %s on %s keeps the launcher's CPUs: %s.", rank, host_name(), cause);
    }
    return true;
}

/* Tells the wrapper that the program has run, so that it never starts the job again. */
static void mark_start(const char *path) {
    int file = *path && access(path, F_OK) ? open(path, O_CREAT | O_WRONLY, 0600) : -1;
    if (file >= 0) close(file);
}

/* Finds and starts the program as launchers do, in the working directory too. Returns an errno. */
static int exec_program(char **program) {
    char *name = program[0];
    const char *search = getenv("PATH") ? getenv("PATH") : "/bin:/usr/bin";
    List folders = split(strchr(name, '/') ? "" : formatted("%s:.", search), ':');
    int failure = ENOENT;
    for (size_t i = 0; i < folders.count; i++) {
        char *path = *folders.items[i] ? formatted("%s/%s", folders.items[i], name) : name;
        execv(path, program);
        if (errno == ENOEXEC) { /* a script without #!; "sh" takes the place of our "--" */
            program[-1] = "sh", program[0] = path;
            execv("/bin/sh", program - 1);
            program[0] = name;
        }
        if (errno == EACCES) failure = errno;
    }
    return failure;
}

static char *joined(List words) {
    char *text = "";
    for (size_t i = 0; i < words.count; i++) text = formatted("%s%s", text, words.items[i]);
    return text;
}

static void prepare_rank(const char *rank_variable, const char *mode, List words) {
    const char *host_map; /* NULL: no relay; empty: the map is withheld */
    if (!strcmp(mode, "surveyed")) {
        host_map = follow_survey(rank_variable, words) ? setting(words, "relay") : "";
        mark_start(setting_or_empty(words, "mark"));
    } else {
        follow_table(rank_variable, joined(words));
        host_map = strcmp(mode, "relay") ? NULL : "";
    }
    long socket = whole_number(variable("PMI_FD"));
    if (host_map && socket >= 0) start_relay(socket, host_map);
}

int main(int count, char **arguments) {
    int end = 1;
    while (end < count && strcmp(arguments[end], "--")) end++;
    if (end < 2 || end + 1 >= count || (end == 2 && arguments[1][0] != '-')) {
        say("the rank helper runs in the command that `sharedmap rankfile` prints. Use that.");
        return 2;
    }
    const char *first = arguments[1];
    if (!strcmp(first, "--host") && print_host_files()) return 0;
    if (end > 2) prepare_rank(first, arguments[2], (List){arguments + 3, end - 3});
    int failure = exec_program(arguments + end + 1);
    say("cannot run %s on %s: %s.", arguments[end + 1], host_name(), strerror(failure));
    /* The launcher's own status for that. */
    return !strcmp(first, "PMI_RANK") ? 255 : !strcmp(first, "SLURM_PROCID") ? failure : 127;
}
