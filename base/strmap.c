#include "base/strmap.h"

#include <sodium.h>

#define FIRST_CAPACITY 16

static unsigned char hash_key[crypto_shorthash_KEYBYTES];

/* Before main, so that no hash is ever taken under another key. libsodium aborts if the system has no randomness. */
__attribute__((constructor)) static void choose_hash_key(void)
{
    crypto_shorthash_keygen(hash_key);
}

uint64_t str_hash(Str key)
{
    uint64_t hash = 0;
    (void)crypto_shorthash((unsigned char *)&hash, str_data(key), key.len, hash_key);
    return hash;
}

/* The capacity is zero or a power of two, and at most half of it is used. */
static bool strmap_is_valid(const StrMap *map)
{
    return (map->capacity & (map->capacity - 1)) == 0 && map->count <= map->capacity / 2 &&
           (map->slots == NULL) == (map->capacity == 0);
}

/* The key's slot, or the free one where it belongs. The table is never full. */
static StrMapSlot *find_slot(const StrMap *map, Str key, uint64_t hash)
{
    for (size_t at = hash;; at++) {
        StrMapSlot *slot = &map->slots[at & (map->capacity - 1)];
        if (slot->value == NULL || (slot->hash == hash && str_eq(slot->key, key)))
            return slot;
    }
}

static RESULT make_room(Arena *arena, StrMap *map)
{
    if (map->count < map->capacity / 2)
        return OK;
    StrMap larger = {.capacity = map->capacity > 0 ? map->capacity * 2 : FIRST_CAPACITY, .count = map->count};
    larger.slots = ARENA_ARRAY(arena, StrMapSlot, larger.capacity);
    ENSURE_ALLOCATED(larger.slots);
    for (size_t i = 0; i < map->capacity; i++) {
        const StrMapSlot *slot = &map->slots[i];
        if (slot->value != NULL)
            *find_slot(&larger, slot->key, slot->hash) = *slot;
    }
    *map = larger;
    return OK;
}

void *strmap_get(const StrMap *map, Str key)
{
    INVARIANT(strmap_is_valid(map));
    return map->count > 0 ? find_slot(map, key, str_hash(key))->value : NULL;
}

Result strmap_put(Arena *arena, StrMap *map, Str key, void *value)
{
    INVARIANT(strmap_is_valid(map) && value != NULL);
    GUARD(make_room(arena, map));
    const uint64_t hash = str_hash(key);
    StrMapSlot *slot = find_slot(map, key, hash);
    map->count += slot->value == NULL;
    *slot = (StrMapSlot){key, value, hash};
    return OK;
}
