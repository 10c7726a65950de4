/* Strings, variables, small files and messages. */
#include "helper.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

static void *checked(void *memory) {
    if (!memory) {
        fputs("sharedmap: the rank helper is out of memory.\n", stderr);
        _exit(2);
    }
    return memory;
}

void *resized(void *memory, size_t bytes) { return checked(realloc(memory, bytes ? bytes : 1)); }

static char *formatted_list(const char *format, va_list values) {
    char *text;
    return checked(vasprintf(&text, format, values) < 0 ? NULL : text);
}

char *formatted(const char *format, ...) {
    va_list values;
    va_start(values, format);
    char *text = formatted_list(format, values);
    va_end(values);
    return text;
}

/* Writes the line in one piece, so that those of several ranks do not mix. */
void say(const char *format, ...) {
    va_list values;
    va_start(values, format);
    fputs(formatted("sharedmap: %s\n", formatted_list(format, values)), stderr);
    va_end(values);
}

List split(const char *text, char separator) {
    size_t count = 1;
    for (const char *at = text; *at; at++) count += *at == separator;
    List list = {resized(NULL, count * sizeof(char *)), 0};
    const char separators[] = {separator, 0};
    for (char *rest = formatted("%s", text); rest;)
        list.items[list.count++] = strsep(&rest, separators);
    return list;
}

long whole_number(const char *text) {
    size_t digits = strspn(text, "0123456789");
    return digits && digits < 10 && !text[digits] ? atol(text) : -1;
}

const char *variable(const char *name) {
    const char *value = getenv(name);
    return value ? value : "";
}

const char *host_name(void) {
    static struct utsname names;
    return uname(&names) ? "this host" : names.nodename;
}

char *read_file(const char *path) {
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0) return NULL;
    size_t size = 0, room = 128;
    char *text = resized(NULL, room);
    ssize_t got;
    while ((got = read(file, text + size, room - size - 1)) > 0) {
        size += got;
        if (size + 1 == room) text = resized(text, room *= 4);
    }
    int error = errno;
    close(file);
    errno = error;
    while (size && isspace((unsigned char)text[size - 1])) size--;
    text[size] = 0;
    return got < 0 ? NULL : text;
}
