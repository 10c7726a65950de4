/* What the whole host sent and computed. One rank of each host reads this. */
#include "recorder.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PATH_ROOM = 160, IP_OVER_INFINIBAND = 32 };

static struct counter {
    char path[PATH_ROOM];
    int unit; /* in bytes */
} counters[64];
static size_t counter_count;
static bool lacks_counter;

/* Reads the first numbers of a file, and returns how many there were. */
static size_t read_numbers(const char *path, int64_t *numbers, size_t most)
{
    char text[128] = "", *at = text;
    int file = OPEN_FILE(path, O_RDONLY);
    if (file < 0)
        return 0;
    bool filled = syscall(SYS_read, file, text, sizeof text - 1) > 0;
    syscall(SYS_close, file);
    size_t count = 0;
    for (; filled && count < most && (at = strpbrk(at, "0123456789")); count++)
        for (numbers[count] = 0; *at >= '0' && *at <= '9'; at++)
            numbers[count] = (uint64_t)numbers[count] * 10 + (*at - '0');
    return count;
}

static const char *join(char *path, const char *folder, const char *name)
{
    return snprintf(path, PATH_ROOM, "%s/%s", folder, name) < PATH_ROOM ? path : "";
}

static bool has(const char *folder, const char *name)
{
    return !access(join((char[PATH_ROOM]){0}, folder, name), F_OK);
}

static void each_entry(const char *folder, void (*visit)(const char *path))
{
    DIR *entries = opendir(folder);
    for (struct dirent *entry; entries && (entry = readdir(entries));)
        if (entry->d_name[0] != '.')
            visit(join((char[PATH_ROOM]){0}, folder, entry->d_name));
    if (entries)
        closedir(entries);
}

static bool add_counter(const char *folder, const char *name, int unit)
{
    if (counter_count == LENGTH(counters) || !has(folder, name))
        return false;
    join(counters[counter_count].path, folder, name);
    counters[counter_count++].unit = unit;
    return true;
}

/* Bonds, bridges and VLANs have no device, and repeat the bytes of those that have. So does a
 * device that is part of another, and IP over InfiniBand or Slingshot, which the port counts. */
static void add_card(const char *interface)
{
    int64_t type = 0;
    read_numbers(join((char[PATH_ROOM]){0}, interface, "type"), &type, 1);
    bool port_counts = type == IP_OVER_INFINIBAND || has(interface, "device/cxi");
    if (has(interface, "device") && !has(interface, "master/device") && !port_counts)
        add_counter(interface, "statistics/tx_bytes", 1);
}

/* A container may have only the end of a virtual cable. */
static void add_virtual(const char *interface)
{
    if (strcmp(interface, "/sys/class/net/lo") && !has(interface, "master"))
        add_counter(interface, "statistics/tx_bytes", 1);
}

/* InfiniBand, Omni-Path and RoCE count words of 4 bytes. Amazon's EFA counts bytes. */
static void add_port(const char *port)
{
    if (!add_counter(port, "counters/port_xmit_data", 4))
        add_counter(port, "hw_counters/tx_bytes", 1);
}

static void add_adapter(const char *adapter)
{
    each_entry(join((char[PATH_ROOM]){0}, adapter, "ports"), add_port);
}

/* MPI's messages bypass the kernel, so only the card's own telemetry has them. */
static void add_slingshot(const char *card)
{
    lacks_counter |= !add_counter(card, "device/telemetry/hni_sts_tx_ok_octets", 1);
}

void find_network_counters(void)
{
    each_entry("/sys/class/cxi", add_slingshot);
    each_entry("/sys/class/net", add_card);
    each_entry("/sys/class/infiniband", add_adapter);
    if (!counter_count)
        each_entry("/sys/class/net", add_virtual);
}

int64_t bytes_sent_by_host(void)
{
    uint64_t total = 0;
    for (size_t i = 0; i < counter_count; i++) {
        int64_t value;
        /* The counters of older adapters have 32 bits, and stay there once they are full. */
        if (!read_numbers(counters[i].path, &value, 1) || value == UINT32_MAX)
            return -1;
        total += (uint64_t)value * counters[i].unit;
    }
    return counter_count && !lacks_counter ? (int64_t)total : -1;
}

int64_t busy_time_of_host(void)
{
    int64_t ticks[3]; /* user, nice and system. Interrupts may be the job's own messages. */
    if (read_numbers("/proc/stat", ticks, LENGTH(ticks)) < LENGTH(ticks))
        return -1;
    return (uint64_t)(ticks[0] + ticks[1] + ticks[2]) * (1000000000 / sysconf(_SC_CLK_TCK));
}
