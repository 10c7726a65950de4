/* Printing the files and variables that describe this host, for machine/host_files.py to read.
 *
 * The output is one word of three parts, with `!` between them: the records about the host's
 * inside, those about its address and memory, and the length of both.
 * A record is `&PATTERN`, then `;PART=TEXT` for each file, whose path has PART for the `*`.
 */
#include "helper.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PCI "/sys/bus/pci/devices/"
#define EACH(name, array) for (const char *const *name = array; *name; name++)

static const char *const CPU_GROUPS[] = {"thread_siblings_list", "core_siblings_list",
                                         "die_cpus_list", "cluster_cpus_list", NULL};
static const char *const CPUSETS[] = {"cpuset.cpus.effective", "cpuset.effective_cpus",
                                      "cpuset.cpus", "cpus", NULL};
static const char *const CARD_FILES[] = {"/class", "/vendor", "/local_cpulist", NULL};
static const char *const CARD_NAMES[] = {"infiniband", "net", NULL};
static const char *const CARD_CLASSES[] = {"0x02", "0x03", "0x0c06", "0x12", NULL};

static long length; /* of the records so far */

static void print_escaped(char lead, const char *text) {
    length += printf("%c", lead);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        length += printf(*at <= ' ' || *at > '~' || strchr("%&;=!|", *at) ? "%%%02X" : "%c", *at);
}

static void begin(const char *pattern) { print_escaped('&', pattern); }

/* Prints one file of the record, unless it is missing. Returns its text. */
static const char *entry(const char *part, const char *text) {
    if (text) print_escaped(';', part), print_escaped('=', text);
    return text;
}

static const char *text_of(const char *path) { return read_file(formatted(ROOT "%s", path)); }

static const char *print_file(const char *path) {
    begin("*");
    return entry(path, text_of(path));
}

static void print_variable(const char *name) {
    begin("$*");
    entry(name, getenv(name));
}

static List matches(const char *pattern) {
    glob_t found;
    if (glob(formatted(ROOT "%s", pattern), 0, NULL, &found)) return (List){NULL, 0};
    for (size_t i = 0; i < found.gl_pathc; i++) found.gl_pathv[i] += strlen(ROOT);
    return (List){found.gl_pathv, found.gl_pathc};
}

static void print_files(const char *pattern) {
    List paths = matches(pattern);
    for (size_t i = 0; i < paths.count; i++) print_file(paths.items[i]);
}

/* Prints a file of each CPU. If it lists a group of CPUs, the group's first one speaks for all. */
static void print_for_cpus(const Cpus *online, const char *file, bool lists_group) {
    Cpus seen = {0};
    begin(formatted(CPU_FOLDER "cpu*/%s", file));
    for (long cpu = -1; (cpu = next_cpu(online, cpu + 1)) >= 0;) {
        if (has_cpu(&seen, cpu)) continue;
        const char *text = text_of(formatted(CPU_FOLDER "cpu%ld/%s", cpu, file));
        if (entry(formatted("%ld", cpu), text) && lists_group) add_ranges(&seen, text);
    }
}

static void print_cores(const Cpus *online) {
    print_file(CPU_FOLDER "online");
    print_for_cpus(online, "topology/core_id", false);
    EACH(name, CPU_GROUPS) print_for_cpus(online, formatted("topology/%s", *name), true);
    print_files("/sys/devices/system/node/node[0-9]*/cpulist");
    List caches = matches(formatted(CPU_FOLDER "cpu%ld/cache/index[0-9]*", next_cpu(online, 0)));
    for (size_t i = 0; i < caches.count; i++) {
        const char *level = print_file(formatted("%s/level", caches.items[i]));
        const char *list = formatted("cache%s/shared_cpu_list", strrchr(caches.items[i], '/'));
        if (level && atoi(level) > 1) print_for_cpus(online, list, true);
    }
}

static void print_cpuset(const char *folder) {
    if (access(formatted(ROOT "%s", folder), F_OK)) return;
    begin(formatted("%s/*", folder));
    EACH(name, CPUSETS) {
        const char *text = text_of(formatted("%s/%s", folder, *name));
        entry(*name, text ? text : ""); /* even an empty one shows that the folder exists */
    }
}

static void print_cgroups(void) {
    const char *own = print_file("/proc/self/cpuset"), *mounts = text_of("/proc/mounts");
    const char *kept = "";
    List lines = split(mounts ? mounts : "", '\n');
    for (size_t i = 0; i < lines.count; i++) {
        List words = split(lines.items[i], ' ');
        if (words.count < 4) continue;
        const char *point = words.items[1], *kind = words.items[2];
        bool is_version_1 = !strcmp(kind, "cgroup") && strstr(words.items[3], "cpuset");
        if (!is_version_1 && strcmp(kind, "cgroup2") && strcmp(kind, "cpuset")) continue;
        kept = formatted("%s%s\n", kept, lines.items[i]);
        print_cpuset(point);
        if (own) print_cpuset(formatted("%s%s", point, own));
    }
    begin("*");
    entry("/proc/mounts", kept);
}

static void print_card(const char *folder) {
    begin(formatted("%s*", folder));
    entry("", realpath(formatted(ROOT "%s", folder), NULL));
    EACH(name, CARD_FILES) entry(*name, text_of(formatted("%s%s", folder, *name)));
    EACH(kind, CARD_NAMES) {
        List names = matches(formatted("%s/%s/*", folder, *kind));
        for (size_t i = 0; i < names.count; i++) entry(names.items[i] + strlen(folder), "");
    }
}

static void print_cards(void) {
    List folders = matches(PCI "*");
    for (size_t i = 0; i < folders.count; i++) {
        const char *class = text_of(formatted("%s/class", folders.items[i]));
        EACH(start, CARD_CLASSES) {
            if (class && !strncmp(class, *start, strlen(*start))) print_card(folders.items[i]);
        }
    }
}

/* For machine/node/memory.py. */
static void print_memory(void) {
    const char *sizes = text_of("/proc/meminfo"), *groups = print_file("/proc/self/cgroup");
    if (sizes && *sizes) entry("/proc/meminfo", split(sizes, '\n').items[0]);
    List lines = split(groups ? groups : "", '\n');
    for (size_t i = 0; i < lines.count; i++) {
        char *line = lines.items[i], *group = strchr(line, '/');
        bool is_version_2 = strstr(line, "::/");
        if (!group || !(is_version_2 || strstr(line, "memory"))) continue;
        if (!group[1]) *group = 0;
        for (char *end = group + strlen(group); end; end = strrchr(group, '/')) {
            *end = 0;
            print_file(is_version_2
                           ? formatted("/sys/fs/cgroup%s/memory.max", group)
                           : formatted("/sys/fs/cgroup/memory%s/memory.limit_in_bytes", group));
        }
    }
    print_variable("SLURM_MEM_PER_NODE");
    print_variable("SLURM_MEM_PER_CPU");
    print_variable("SLURM_CPUS_ON_NODE");
}

/* False, with nothing printed, where /sys and the variables are not enough. */
bool print_host_files(void) {
    Cpus online = {0};
    const char *listed = text_of(CPU_FOLDER "online");
    if (*variable("HWLOC_XMLFILE") || !listed || !add_ranges(&online, listed)) return false;
    const char *first = formatted(CPU_FOLDER "cpu%ld/topology", next_cpu(&online, 0));
    if (!text_of(formatted("%s/thread_siblings_list", first))) return false;
    print_variable("HWLOC_SYNTHETIC");
    print_cores(&online);
    print_cgroups();
    print_cards();
    putchar('!');
    print_files("/sys/class/net/hs[ni][0-9]*/address");
    print_file("/etc/cray/xname");
    print_file("/sys/devices/virtual/dmi/id/board_asset_tag");
    print_variable("SLURM_TOPOLOGY_ADDR");
    print_variable("SLURM_TOPOLOGY_ADDR_PATTERN");
    print_memory();
    printf("!%ld\n", length);
    return true;
}
