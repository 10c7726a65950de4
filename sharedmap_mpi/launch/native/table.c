/* Binding a rank by a table from `sharedmap rankfile`. placement_files/cpu_table.py writes it. */
#include "helper.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define UNKNOWN LONG_MAX

typedef struct {
    long package, core, cpu; /* a core is named by its first thread */
} Position;

static Position position_of(long cpu) {
    const char *folder = formatted(ROOT CPU_FOLDER "cpu%ld/topology", cpu);
    const char *package = read_file(formatted("%s/physical_package_id", folder));
    const char *threads = read_file(formatted("%s/thread_siblings_list", folder));
    if (!package || !threads) return (Position){UNKNOWN, cpu, cpu};
    return (Position){labs(atol(package)), atol(threads), cpu};
}

static int by_position(const void *left, const void *right) {
    const Position *a = left, *b = right;
    if (a->package != b->package) return a->package < b->package ? -1 : 1;
    return a->core != b->core ? a->core - b->core : a->cpu - b->cpu;
}

/* False if the slots return to a package: they were planned for another numbering of the CPUs. */
static bool keeps_packages_together(List slots) {
    Cpus seen = {0};
    bool returns = false;
    long before = -1;
    for (size_t slot = 0; slot < slots.count; slot++) {
        Cpus cpus = {0};
        add_ranges(&cpus, slots.items[slot]);
        long first = next_cpu(&cpus, 0), package = first < 0 ? UNKNOWN : position_of(first).package;
        if (package == UNKNOWN) return true;
        returns |= package != before && has_cpu(&seen, package);
        add_cpu(&seen, before = package);
    }
    return !returns;
}

/* Whether the host is as planned. All of its ranks get the same answer, so they never collide. */
static bool fits(const char *assumed, List slots, const Cpus *allowed) {
    Cpus planned = {0}, whole = {0};
    for (size_t slot = 0; slot < slots.count; slot++)
        if (!add_ranges(&planned, slots.items[slot])) return false;
    for (long cpu = -1; (cpu = next_cpu(&planned, cpu + 1)) >= 0;)
        if (!has_cpu(allowed, cpu)) return false;
    if (*assumed && !(add_ranges(&whole, assumed) && same_cpus(&whole, allowed))) return false;
    return keeps_packages_together(slots);
}

static bool starts_core(const Position *cpus, size_t at) {
    return !at || cpus[at].package != cpus[at - 1].package || cpus[at].core != cpus[at - 1].core;
}

/* Cuts the host's cores into equal shares, so that neighbouring slots stay neighbours. */
static Cpus share_of(const Cpus *allowed, size_t slot, size_t slots) {
    Position *cpus = resized(NULL, MAX_CPUS * sizeof *cpus);
    size_t count = 0, cores = 0;
    for (long cpu = -1; (cpu = next_cpu(allowed, cpu + 1)) >= 0;) cpus[count++] = position_of(cpu);
    qsort(cpus, count, sizeof *cpus, by_position);
    for (size_t at = 0; at < count; at++) cores += starts_core(cpus, at);
    bool by_thread = cores < slots;
    size_t units = by_thread ? count : cores, first = slot * units / slots, begun = 0;
    Cpus share = {0};
    for (size_t at = 0; at < count; at++) {
        begun += by_thread || starts_core(cpus, at);
        if (begun > first && begun <= first + units / slots) add_cpu(&share, cpus[at].cpu);
    }
    return units < slots ? *allowed : share;
}

/* Returns what has kept the rank from being bound, or NULL. */
static const char *bind_rank(List kinds, List slot_of_rank, long rank) {
    long slot = (size_t)rank < slot_of_rank.count ? whole_number(slot_of_rank.items[rank]) : -1;
    for (size_t kind = 0; slot >= 0 && kind < kinds.count; kind++) {
        List sides = split(kinds.items[kind], '=');
        List slots = split(sides.count > 1 ? sides.items[1] : "", ',');
        if ((size_t)slot >= slots.count) {
            slot -= slots.count;
            continue;
        }
        Cpus allowed = {0}, own = {0};
        if (!get_affinity(&allowed)) return strerror(errno);
        bool as_planned = fits(sides.items[0], slots, &allowed);
        if (as_planned && *slots.items[slot])
            add_ranges(&own, slots.items[slot]);
        else
            own = share_of(&allowed, slot, slots.count);
        if (!set_affinity(&own)) return strerror(errno);
        if (rank == 0 && !as_planned)
            say("%s offers other CPUs than planned for, so its ranks share those.", host_name());
        return NULL;
    }
    return "the table has no slot for it";
}

/* A PMI-1 client takes its rank from the environment, and the launcher never checks it. */
static void renumber(const char *rank_variable, List numbers) {
    const char *size = variable("PMI_SIZE");
    size_t process = whole_number(variable(rank_variable));
    if ((size_t)whole_number(size) != numbers.count || process >= numbers.count) {
        say("the placement is for %zu ranks, not %s.", numbers.count, *size ? size : "this job");
        exit(2);
    }
    setenv(rank_variable, numbers.items[process], 1);
}

void follow_table(const char *rank_variable, const char *table) {
    const char *text = *table == '@' ? read_file(table + 1) : table;
    if (!text) {
        say("%s cannot read %s: %s.", host_name(), table + 1, strerror(errno));
        exit(2);
    }
    List parts = split(text, '/');
    if (parts.count != 3) {
        say("%s is not a table of CPUs. Write it again with `sharedmap rankfile`.",
            *table == '@' ? table + 1 : "the helper's argument");
        exit(2);
    }
    if (*parts.items[2]) renumber(rank_variable, split(parts.items[2], ','));
    long rank = whole_number(variable(rank_variable));
    const char *problem =
        rank < 0 ? formatted("%s is not set", rank_variable)
                 : bind_rank(split(parts.items[0], '%'), split(parts.items[1], ','), rank);
    if (problem) say("a rank on %s runs unbound: %s.", host_name(), problem);
}
