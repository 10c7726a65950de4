#include "recorder.h"

#include <stdlib.h>

_Atomic bool memory_ran_out;

void *allocate(size_t count, size_t bytes)
{
    void *block = calloc(count ? count : 1, bytes);
    if (!block)
        memory_ran_out = true;
    return block;
}

static void link_node(struct map *map, struct node *node)
{
    struct node **bucket = bucket_of(map, node->key);
    node->next = *bucket;
    *bucket = node;
}

static bool widen(struct map *map)
{
    struct map wider = {.width = map->width ? 2 * map->width : 8, .size = map->size};
    if (!(wider.buckets = allocate(wider.width, sizeof *wider.buckets)))
        return false;
    for (size_t i = 0; i < map->width; i++)
        for (struct node *node = map->buckets[i], *next; node; node = next) {
            next = node->next;
            link_node(&wider, node);
        }
    free(map->buckets);
    *map = wider;
    return true;
}

void *map_add(struct map *map, uint64_t key, size_t bytes)
{
    bool room = map->size < map->width || widen(map);
    struct node *node = room ? allocate(1, sizeof *node + bytes) : NULL;
    if (!node)
        return NULL;
    node->key = key;
    link_node(map, node);
    map->size++;
    return node->value;
}

void map_remove(struct map *map, uint64_t key)
{
    for (struct node **link = bucket_of(map, key); *link; link = &(*link)->next)
        if ((*link)->key == key) {
            struct node *node = *link;
            *link = node->next;
            free(node);
            map->size--;
            return;
        }
}

void map_clear(struct map *map, void (*release)(void *value))
{
    for (size_t i = 0; i < map->width; i++)
        while (map->buckets[i]) {
            if (release)
                release(map->buckets[i]->value);
            map_remove(map, map->buckets[i]->key);
        }
    free(map->buckets);
    *map = (struct map){0};
}
