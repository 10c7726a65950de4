/* What the parts of the rank helper share. main.c says how it is called. */
#ifndef SHAREDMAP_HELPER_H
#define SHAREDMAP_HELPER_H

#define _GNU_SOURCE
#include <sched.h>
#include <stdbool.h>
#include <stddef.h>

#ifndef ROOT
#define ROOT "" /* in front of /sys, /proc and /etc; tests give a folder */
#endif
#define CPU_FOLDER "/sys/devices/system/cpu/"
#define MAX_CPUS 65536
#define WORD_BITS (8 * (int)sizeof(unsigned long))

/* A set of OS CPUs, laid out as the kernel takes it. */
typedef struct {
    unsigned long words[MAX_CPUS / WORD_BITS];
} Cpus;

/* Text that has been cut at a separator. */
typedef struct {
    char **items;
    size_t count;
} List;

/* text.c. Memory is never freed, as the process is soon replaced. */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
char *formatted(const char *format, ...) __attribute__((format(printf, 1, 2)));
void *resized(void *memory, size_t bytes);
List split(const char *text, char separator);
long whole_number(const char *text);    /* -1 if it is none */
const char *variable(const char *name); /* "" if it is not set */
const char *host_name(void);
char *read_file(const char *path); /* without trailing white space; NULL if it cannot be read */

/* cpus.c */
bool has_cpu(const Cpus *cpus, long cpu);
bool add_cpu(Cpus *cpus, long cpu);
bool add_ranges(Cpus *cpus, const char *text); /* like 0-3+8 or 0-3,8; false if malformed */
bool add_mask(Cpus *cpus, const char *hex);
long next_cpu(const Cpus *cpus, long first); /* -1 if there is none from `first` on */
bool same_cpus(const Cpus *one, const Cpus *other);
bool get_affinity(Cpus *cpus);
bool set_affinity(const Cpus *cpus);

void follow_table(const char *rank_variable, const char *table); /* table.c */
void start_relay(int descriptor, const char *host_map);          /* relay.c */
bool print_host_files(void);                                     /* host_files.c */

#endif
