/* A reference is redirected only if it is certain to lead to the very function that our hook
 * passes the call on to. So a serial stand-in for MPI, a function that the library lacks and
 * another profiling tool all stay as the loader left them. A tool's or a Fortran binding's own
 * calls to PMPI_ are redirected like any other, so they need no hooks of their own. */
#include "recorder.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SECTION(name) \
    extern struct hook *const __start_##name[] __attribute__((visibility("hidden"))), \
        *const __stop_##name[] __attribute__((visibility("hidden")))
#define EACH(hook, list) \
    for (struct hook *const *at = __start_##list, *hook; at < __stop_##list && (hook = *at); at++)
SECTION(mpi_hooks);
SECTION(libc_hooks);

const char *own_path = "";
static __typeof__(dladdr) *name_address;
static bool jumps; /* see ends_in_jump */
PER_THREAD bool busy;
PER_THREAD bool loads_pending;
static _Atomic bool forked; /* a child may have inherited the loader's lock from another thread */

/* These are used only within dl_iterate_phdr, whose lock guards them. */
static unsigned long long loads_seen, unloads_seen;
static size_t objects_seen, objects_at_start;

static struct hook *mpi_hook(const char *name)
{
    name += name[0] == 'P';
    if (name[0] == 'M' && !strncmp(name, "MPI_", 4) && mpi_library.symbols)
        EACH(hook, mpi_hooks)
            if (!strcmp(hook->name, name + 4))
                return hook;
    return NULL;
}

static struct hook *hook_named(const char *name)
{
    EACH(hook, libc_hooks)
        if (hook->name[0] == name[0] && !strcmp(hook->name, name))
            return hook;
    return mpi_hook(name);
}

/* Where will a call lead that the loader has not bound yet? Objects that came with the program
 * take the first definition. Later ones have scopes that we cannot see, so it must be the only. */
static bool will_reach(struct hook *hook, const char *name, bool came_at_start)
{
    struct definitions *known = &hook->known[name[0] == 'P'];
    if (!known->count)
        *known = definitions_of(name, NULL);
    return known->first == hook->theirs && (came_at_start || known->count == 1);
}

/* Python asks only for symbols of the modules that it has loaded, which suits any caller. */
static bool is_safe_in(const struct object *object, const struct hook *hook)
{
    if (jumps || strncmp(hook->name, "dl", 2))
        return true;
    return !strcmp(hook->name, "dlsym") && defined_in(object, "Py_Initialize");
}

static void redirect(const struct object *object, const ElfW(Rela) *relocation, bool call,
                     bool came_at_start)
{
    const ElfW(Sym) *symbol = &object->symbols[ELF64_R_SYM(relocation->r_info)];
    if (symbol->st_shndx != SHN_UNDEF || !symbol->st_name)
        return;
    const char *name = object->names + symbol->st_name;
    void **reference = (void **)(object->base + relocation->r_offset);
    struct hook *hook = hook_named(name);
    if (!hook || !hook->theirs || (word)reference % sizeof *reference || !is_safe_in(object, hook))
        return;
    bool unbound = call && contains(object, *reference);
    if (*reference == hook->theirs || (unbound && will_reach(hook, name, came_at_start)))
        overwrite(object, reference, hook->ours);
}

static int redirect_in(struct dl_phdr_info *info, size_t size, void *count)
{
    (void)size;
    size_t index = (*(size_t *)count)++;
    if (index < objects_seen)
        return 0;
    struct object object = describe(info);
    if (contains(&object, &objects_seen))
        return 0;
    for (size_t i = 0; i < object.data_count; i++)
        redirect(&object, &object.data[i], false, false);
    for (size_t i = 0; i < object.call_count; i++)
        redirect(&object, &object.calls[i], true, index < objects_at_start);
    return 0;
}

static int find_mpi(struct dl_phdr_info *info, size_t size, void *found)
{
    (void)size;
    struct object object = describe(info);
    if (!is_known_mpi(&object))
        return 0;
    *(struct object *)found = object;
    return 1;
}

/* Python loads MPI late, and some programs unload a library that they have only tried. */
static bool library_changed(void)
{
    struct object found = {0};
    dl_iterate_phdr(find_mpi, &found);
    if (found.symbols == mpi_library.symbols && found.names == mpi_library.names)
        return false;
    mpi_library = found;
    EACH(hook, mpi_hooks) {
        char name[64];
        snprintf(name, sizeof name, "PMPI_%s", hook->name);
        hook->theirs = defined_in(&found, name);
    }
    return true;
}

static int scan(struct dl_phdr_info *first, size_t size, void *complete_loads)
{
    (void)size;
    if (first->dlpi_adds != *(unsigned long long *)complete_loads) {
        loads_pending = true;
    } else if (first->dlpi_adds != loads_seen) {
        if (library_changed() || first->dlpi_subs != unloads_seen)
            objects_seen = 0;
        EACH(hook, libc_hooks)
            memset(hook->known, 0, sizeof hook->known);
        EACH(hook, mpi_hooks)
            memset(hook->known, 0, sizeof hook->known);
        size_t count = 0;
        dl_iterate_phdr(redirect_in, &count);
        objects_seen = count;
        loads_seen = first->dlpi_adds;
        unloads_seen = first->dlpi_subs;
    }
    return 1;
}

static int count_loads(struct dl_phdr_info *first, size_t size, void *loads)
{
    (void)size;
    *(unsigned long long *)loads = first->dlpi_adds;
    return 1;
}

void hook_new_objects(void)
{
    unsigned long long loads = 0;
    int error = errno;
    loads_pending = false;
    if (forked)
        return;
    dl_iterate_phdr(count_loads, &loads);
    if (name_address) /* takes the loader's lock, so other threads have then finished those loads */
        name_address(&loads_seen, &(Dl_info){0});
    dl_iterate_phdr(scan, &loads);
    errno = error;
}

/* dlopen and dlsym depend on who calls them. So their hooks end in a jump, which leaves the
 * caller's return address in place, and can do nothing afterwards. */

static void *our_dlopen(const char *file, int mode);
static void *our_dlsym(void *handle, const char *name);
LIBC_HOOK(dlopen, our_dlopen)
LIBC_HOOK(dlsym, our_dlsym)

static void *our_dlopen(const char *file, int mode)
{
    loads_pending = true;
    return ((void *(*)(const char *, int))dlopen_hook.theirs)(file, mode);
}

/* ctypes and Julia reach MPI by name. Returns our hook if the answer would be its function. */
__attribute__((noinline)) static void *intercept(void *handle, const char *name, void *caller)
{
    /* Allocators look up the next malloc while they start, and must not be disturbed. */
    if (handle != RTLD_NEXT && !busy)
        hook_new_objects();
    struct hook *hook = name && !forked ? mpi_hook(name) : NULL;
    if (!hook || !hook->theirs)
        return NULL;
    if (handle == RTLD_NEXT && definitions_of(name, caller).first != hook->theirs)
        return NULL;
    void *(*look_up)(void *, const char *) = dlsym_hook.theirs;
    if (handle == RTLD_NEXT)
        return look_up(RTLD_DEFAULT, name) ? hook->ours : NULL;
    if (handle == RTLD_DEFAULT && definitions_of(name, NULL).count > 1)
        return NULL;
    return look_up(handle, name) == hook->theirs ? hook->ours : NULL;
}

static void *our_dlsym(void *handle, const char *name)
{
    void *ours = intercept(handle, name, __builtin_return_address(0));
    return ours ? ours : ((void *(*)(void *, const char *))dlsym_hook.theirs)(handle, name);
}

/* No compiler promises that jump, and gcc does not make it on POWER, so it is tried first. */

static void *frame_of_callee(word unused, word too)
{
    (void)unused, (void)too;
    return __builtin_frame_address(0);
}

__attribute__((noinline)) static bool ends_in_jump(struct hook *hook)
{
    void *(*volatile direct)(word, word) = frame_of_callee, *(*volatile ours)(word, word);
    ours = hook->ours;
    hook->theirs = frame_of_callee;
    return ours((word)RTLD_NEXT, 0) == direct(0, 0);
}

/* glibc's pthread_atfork needs a symbol that a container with musl lacks, and its programs would
 * not start. This way the recorder loads there, and does nothing. */
bool run_in_children(void (*handler)(void))
{
#ifdef __GLIBC__
    extern int __register_atfork(void *, void *, void *, void *) __attribute__((weak));
    return __register_atfork && !__register_atfork(NULL, NULL, handler, NULL);
#else
    return !pthread_atfork(NULL, NULL, handler);
#endif
}

static void note_fork(void)
{
    forked = true;
}

static int count_objects(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    struct object object = describe(info);
    if (contains(&object, &objects_seen))
        own_path = info->dlpi_name;
    objects_at_start++;
    return 0;
}

/* AddressSanitizer aborts a program in which it is not the first library. The preloading shell
 * tells it not to, but a script after that may set ASAN_OPTIONS anew. */
__attribute__((visibility("default"))) const char *__asan_default_options(void)
{
    return "verify_asan_link_order=0";
}

/* These see our calls to libc but not our own code, so they would report errors and fail a run. */
static bool has_strict_sanitizer(void)
{
    return definitions_of("__tsan_init", NULL).count || definitions_of("__msan_init", NULL).count;
}

__attribute__((constructor)) static void install(void)
{
    if (has_strict_sanitizer())
        return;
    int error = errno;
    jumps = ends_in_jump(&dlopen_hook) && ends_in_jump(&dlsym_hook);
    EACH(hook, libc_hooks)
        hook->theirs = definitions_of(hook->name, NULL).first;
    name_address = MOVED(dladdr);
    dl_iterate_phdr(count_objects, NULL);
    const char *preloads = getenv("LD_PRELOAD");
    if (!preloads || !strstr(preloads, own_path)) /* Python has loaded us, late */
        objects_at_start = 0;
    if (run_in_children(note_fork))
        hook_new_objects();
    errno = error;
}
