/* Sets of CPUs, and the binding of this process. */
#include "helper.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

bool has_cpu(const Cpus *cpus, long cpu) {
    return cpu >= 0 && cpu < MAX_CPUS && cpus->words[cpu / WORD_BITS] >> cpu % WORD_BITS & 1;
}

bool add_cpu(Cpus *cpus, long cpu) {
    if (cpu < 0 || cpu >= MAX_CPUS) return false;
    cpus->words[cpu / WORD_BITS] |= 1UL << cpu % WORD_BITS;
    return true;
}

bool add_ranges(Cpus *cpus, const char *text) {
    while (*(text += strspn(text, "+,"))) {
        char *end;
        if (!isdigit((unsigned char)*text)) return false;
        long first = strtol(text, &end, 10), last = first;
        if (*end == '-' && isdigit((unsigned char)end[1])) last = strtol(end + 1, &end, 10);
        for (long cpu = first; cpu <= last; cpu++)
            if (!add_cpu(cpus, cpu)) return false;
        text = end;
    }
    return true;
}

bool add_mask(Cpus *cpus, const char *hex) {
    if (!strncasecmp(hex, "0x", 2)) hex += 2;
    long length = strlen(hex);
    for (long place = 0; place < length; place++) {
        int letter = tolower((unsigned char)hex[length - 1 - place]);
        if (!isxdigit(letter)) return false;
        int digit = isdigit(letter) ? letter - '0' : letter - 'a' + 10;
        for (int bit = 0; bit < 4; bit++)
            if (digit >> bit & 1 && !add_cpu(cpus, 4 * place + bit)) return false;
    }
    return length > 0;
}

long next_cpu(const Cpus *cpus, long first) {
    for (long cpu = first; cpu < MAX_CPUS; cpu += WORD_BITS - cpu % WORD_BITS) {
        unsigned long rest = cpus->words[cpu / WORD_BITS] >> cpu % WORD_BITS;
        if (rest) return cpu + __builtin_ctzl(rest);
    }
    return -1;
}

bool same_cpus(const Cpus *one, const Cpus *other) { return !memcmp(one, other, sizeof *one); }

bool get_affinity(Cpus *cpus) { return !sched_getaffinity(0, sizeof *cpus, (cpu_set_t *)cpus); }

bool set_affinity(const Cpus *cpus) {
    return !sched_setaffinity(0, sizeof *cpus, (const cpu_set_t *)cpus);
}
