#include "recorder.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static Dl_info owner_of(const void *address)
{
    Dl_info owner = {0};
    dladdr(address, &owner);
    return owner;
}

static Dl_info ourselves(void)
{
    static const char anchor;
    return owner_of(&anchor);
}

const char *own_path(void)
{
    return ourselves().dli_fname;
}

static bool is_ours(const void *address)
{
    return owner_of(address).dli_fbase == ourselves().dli_fbase;
}

/* Python loads MPI privately, where RTLD_NEXT does not look. */
static void *private_mpi_library(void)
{
    static void *_Atomic found;
    struct link_map *object = NULL;
    if (!found)
        dlinfo(dlopen(NULL, RTLD_LAZY), RTLD_DI_LINKMAP, &object);
    for (; object && !found; object = object->l_next) {
        void *library = dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD);
        void *init = library ? dlsym(library, "MPI_Init") : NULL;
        if (init && !is_ours(init))
            found = library;
        else if (library)
            dlclose(library);
    }
    return found;
}

void *next_symbol(const char *name)
{
    void *library, *symbol = dlsym(RTLD_NEXT, name);
    if (!symbol && (library = private_mpi_library()))
        symbol = dlsym(library, name);
    dlerror(); /* the program must not find our failed look-ups there */
    return symbol;
}

/* mpi4py holds weak references to the functions of MPI 4, and uses each one that is not null.
 * The recorder defines them all, also on an MPI that has none. What follows sets those
 * references back to null, as the loader would have left them. */

struct object {
    size_t index; /* which of the loaded objects to describe */
    struct dl_phdr_info info;
};

static int describe_object(struct dl_phdr_info *info, size_t size, void *wanted)
{
    struct object *object = wanted;
    (void)size;
    object->info = *info;
    return object->index-- == 0;
}

static const ElfW(Phdr) *segment(const struct dl_phdr_info *info, unsigned type)
{
    for (int i = 0; i < info->dlpi_phnum; i++)
        if (info->dlpi_phdr[i].p_type == type)
            return &info->dlpi_phdr[i];
    return NULL;
}

static word dynamic_value(const struct dl_phdr_info *info, ElfW(Sxword) tag)
{
    const ElfW(Phdr) *dynamic = segment(info, PT_DYNAMIC);
    const ElfW(Dyn) *entry = dynamic ? (void *)(info->dlpi_addr + dynamic->p_vaddr) : NULL;
    for (; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return entry->d_un.d_val;
    return 0;
}

static const void *dynamic_table(const struct dl_phdr_info *info, ElfW(Sxword) tag)
{
    word address = dynamic_value(info, tag); /* some loaders have added the base, some not */
    return (void *)(address < info->dlpi_addr ? info->dlpi_addr + address : address);
}

static void clear_reference(const struct dl_phdr_info *info, void **reference)
{
    word page_size = sysconf(_SC_PAGESIZE), page = (word)reference & -page_size;
    const ElfW(Phdr) *sealed = segment(info, PT_GNU_RELRO);
    word start = sealed ? info->dlpi_addr + sealed->p_vaddr : 0;
    word end = sealed ? start + sealed->p_memsz : 0;
    bool read_only = page >= (start & -page_size) && page < (end & -page_size);
    if (read_only && mprotect((void *)page, page_size, PROT_READ | PROT_WRITE))
        return;
    *reference = NULL;
    if (read_only)
        mprotect((void *)page, page_size, PROT_READ);
}

static void hide_in(const struct dl_phdr_info *info)
{
    const ElfW(Rela) *relocations = dynamic_table(info, DT_RELA);
    const ElfW(Sym) *symbols = dynamic_table(info, DT_SYMTAB);
    const char *names = dynamic_table(info, DT_STRTAB);
    size_t count = dynamic_value(info, DT_RELASZ) / sizeof *relocations;
    /* The first DT_RELACOUNT relocations name no symbol, and are most of a large library's. */
    for (size_t i = dynamic_value(info, DT_RELACOUNT); i < count; i++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];
        const char *name = names + symbol->st_name;
        void **reference = (void **)(info->dlpi_addr + relocations[i].r_offset);
        if (ELF64_ST_BIND(symbol->st_info) == STB_WEAK && symbol->st_shndx == SHN_UNDEF &&
            strstr(name, "MPI_") && is_ours(*reference) && !next_symbol(name))
            clear_reference(info, reference);
    }
}

void hide_missing_functions(void)
{
    static _Atomic unsigned long long loads_seen;
    struct object object = {0};
    dl_iterate_phdr(describe_object, &object);
    if (object.info.dlpi_adds == loads_seen)
        return;
    loads_seen = object.info.dlpi_adds;
    /* One object at a time: dlsym inside the callback could deadlock with another thread. */
    for (size_t i = 0; object.index = i, dl_iterate_phdr(describe_object, &object); i++)
        hide_in(&object.info);
}
