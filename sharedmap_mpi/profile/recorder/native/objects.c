#include "recorder.h"

#include <linux/futex.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static void read_dynamic_section(struct object *object, const ElfW(Dyn) *entry)
{
    size_t relative = 0;
    for (; entry->d_tag != DT_NULL; entry++) {
        word value = entry->d_un.d_val;
        /* Some loaders have added the base to the addresses, and some not. */
        const void *table = (void *)(value < object->base ? object->base + value : value);
        switch (entry->d_tag) {
        case DT_SYMTAB: object->symbols = table; break;
        case DT_STRTAB: object->names = table; break;
        case DT_GNU_HASH: object->gnu_hash = table; break;
        case DT_HASH: object->old_hash = table; break;
        case DT_RELA: object->data = table; break;
        case DT_JMPREL: object->calls = table; break;
        case DT_RELASZ: object->data_count = value / sizeof *object->data; break;
        case DT_PLTRELSZ: object->call_count = value / sizeof *object->calls; break;
        case DT_RELACOUNT: relative = value; break;
        }
    }
    /* The first relocations name no symbol, and are most of a large library's. */
    if (relative <= object->data_count) {
        object->data += relative;
        object->data_count -= relative;
    }
}

struct object describe(const struct dl_phdr_info *info)
{
    struct object object = {
        .base = info->dlpi_addr, .segments = info->dlpi_phdr, .segment_count = info->dlpi_phnum};
    for (int i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &info->dlpi_phdr[i];
        word start = object.base + segment->p_vaddr, end = start + segment->p_memsz;
        if (segment->p_type == PT_GNU_RELRO) {
            object.sealed_start = start;
            object.sealed_end = end;
        } else if (segment->p_type == PT_DYNAMIC) {
            read_dynamic_section(&object, (void *)start);
        }
    }
    return object.symbols && object.names ? object : (struct object){0};
}

/* Other libraries may lie between the segments of one. */
bool contains(const struct object *object, const void *address)
{
    for (int i = 0; i < object->segment_count; i++) {
        const ElfW(Phdr) *segment = &object->segments[i];
        word offset = (word)address - object->base - segment->p_vaddr;
        if (segment->p_type == PT_LOAD && offset < segment->p_memsz)
            return true;
    }
    return false;
}

static bool defines(const struct object *object, uint32_t index, const char *name)
{
    const ElfW(Sym) *symbol = &object->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && !strcmp(object->names + symbol->st_name, name);
}

static uint32_t search_gnu_hash(const struct object *object, const char *name)
{
    const uint32_t *table = object->gnu_hash, width = table[0], first_hashed = table[1];
    const uint32_t *buckets = (const uint32_t *)((const word *)(table + 4) + table[2]);
    uint32_t hash = 5381;
    for (const unsigned char *letter = (const void *)name; *letter; letter++)
        hash = hash * 33 + *letter;
    for (uint32_t index = width ? buckets[hash % width] : 0; index; index++) {
        uint32_t link = buckets[width + index - first_hashed];
        if ((link | 1) == (hash | 1) && defines(object, index, name))
            return index;
        if (link & 1) /* the end of the chain */
            break;
    }
    return 0;
}

static uint32_t search_old_hash(const struct object *object, const char *name)
{
    const uint32_t width = object->old_hash[0], *buckets = object->old_hash + 2;
    uint32_t hash = 0;
    for (const unsigned char *letter = (const void *)name; *letter; letter++) {
        hash = (hash << 4) + *letter;
        hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    uint32_t index = width ? buckets[hash % width] : 0;
    while (index && !defines(object, index, name))
        index = buckets[width + index];
    return index;
}

static uint32_t search(const struct object *object, const char *name)
{
    if (object->gnu_hash)
        return search_gnu_hash(object, name);
    return object->old_hash ? search_old_hash(object, name) : 0;
}

/* The address of an indirect function is not in its symbol, so it stays unknown. */
static void *address_of(const struct object *object, uint32_t index)
{
    if (!index || ELF64_ST_TYPE(object->symbols[index].st_info) == STT_GNU_IFUNC)
        return NULL;
    return (void *)(object->base + object->symbols[index].st_value);
}

void *defined_in(const struct object *object, const char *name)
{
    return address_of(object, search(object, name));
}

struct query {
    const char *name;
    const void *after;
    struct definitions found;
    struct object home; /* of the first */
};

static int add_definition(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    struct query *query = context;
    struct object object = describe(info);
    uint32_t index = query->after ? 0 : search(&object, query->name);
    if (index && !query->found.count++) {
        query->found.first = address_of(&object, index);
        query->home = object;
    }
    if (contains(&object, query->after))
        query->after = NULL;
    return 0;
}

struct definitions definitions_of(const char *name, const void *after)
{
    struct query query = {.name = name, .after = after};
    dl_iterate_phdr(add_definition, &query);
    return query.found;
}

struct object object_defining(const char *name)
{
    struct query query = {.name = name};
    dl_iterate_phdr(add_definition, &query);
    return query.home;
}

/* The kernel adds nothing to the word, atomically, and fails if it may not write there. Other
 * tools unseal references too, and would crash if we sealed them again. */
static bool is_writable(void *address)
{
    static int nobody;
    int add_nothing = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_LT, 0);
    return syscall(SYS_futex, &nobody, FUTEX_WAKE_OP_PRIVATE, 0, 0L, address, add_nothing) >= 0;
}

void overwrite(const struct object *object, void **reference, void *value)
{
    word page_size = sysconf(_SC_PAGESIZE), page = (word)reference & -page_size;
    bool sealed = page >= (object->sealed_start & -page_size) &&
                  page < (object->sealed_end & -page_size);
    if (is_writable(reference)) {
        __atomic_store_n(reference, value, __ATOMIC_RELEASE);
    } else if (sealed && !mprotect((void *)page, page_size, PROT_READ | PROT_WRITE)) {
        __atomic_store_n(reference, value, __ATOMIC_RELEASE);
        mprotect((void *)page, page_size, PROT_READ);
    }
}
