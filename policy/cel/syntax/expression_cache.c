/* The process's table of compiled expressions. Only compiling and releasing take its lock; a run never does. */
#include <stdlib.h>

#include "base/strmap.h"
#include "policy/cel/syntax/syntax_tree.h"

#define MIN_BUCKETS 256
/*
 * An expression that thousands of roles share would fill the cache if each were charged for it. Up to this many bytes
 * of such expressions are charged only to their first owners.
 */
#define MAX_COMMON_BYTES ((size_t)8 << 20)

typedef struct Shared Shared;

struct Shared {
    Shared *next; /* in its bucket */
    uint64_t hash;
    size_t owners;
    bool is_common; /* only its first owner was charged */
    Arena *arena;   /* holds this and the expression */
    const CelExpression *expression;
};

static struct {
    pthread_mutex_t lock;
    Shared **buckets;
    size_t bucket_count;
    size_t count;
    size_t common_bytes;
} table = {.lock = PTHREAD_MUTEX_INITIALIZER};

static Shared **bucket_of(uint64_t hash)
{
    return &table.buckets[hash & (table.bucket_count - 1)];
}

static void link_entry(Shared *entry)
{
    Shared **bucket = bucket_of(entry->hash);
    entry->next = *bucket;
    *bucket = entry;
}

static bool grow(void)
{
    Shared **old = table.buckets;
    const size_t old_count = table.bucket_count;
    const size_t new_count = old_count > 0 ? 2 * old_count : MIN_BUCKETS;
    Shared **larger = calloc(new_count, sizeof(Shared *));
    if (larger == NULL)
        return false;
    table.buckets = larger;
    table.bucket_count = new_count;
    for (size_t i = 0; i < old_count; i++) {
        for (Shared *entry = old[i], *next; entry != NULL; entry = next) {
            next = entry->next;
            link_entry(entry);
        }
    }
    free(old);
    return true;
}

/* The caller holds the lock. */
static void add_owner(Shared *entry, Arena *owner)
{
    const size_t size = arena_size(entry->arena);
    entry->owners++;
    if (!entry->is_common && table.common_bytes + size <= MAX_COMMON_BYTES) {
        entry->is_common = true;
        table.common_bytes += size;
    }
    if (!entry->is_common)
        arena_charge(owner, size);
}

/* Becomes an owner of the table's entry for the text; if there is none, of `fresh`, which may be NULL. */
static Shared *acquire(Arena *owner, const CelEnvironment *environment, Str text, uint64_t hash, Shared *fresh)
{
    HOLD_MUTEX(&table.lock);
    for (Shared *entry = table.count > 0 ? *bucket_of(hash) : NULL; entry != NULL; entry = entry->next) {
        if (entry->hash == hash && entry->expression->environment == environment &&
            str_eq(entry->expression->text, text)) {
            add_owner(entry, owner);
            return entry;
        }
    }
    if (fresh == NULL || (table.count == table.bucket_count && !grow()))
        return NULL;
    link_entry(fresh);
    table.count++;
    return fresh;
}

/* True if that was the last owner. */
static bool disown(Shared *entry)
{
    HOLD_MUTEX(&table.lock);
    if (--entry->owners > 0)
        return false;
    Shared **link = bucket_of(entry->hash);
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    table.count--;
    table.common_bytes -= entry->is_common ? arena_size(entry->arena) : 0;
    return true;
}

static void release(void *resource)
{
    Shared *entry = resource;
    if (disown(entry))
        arena_free(entry->arena);
}

/* Compiles outside the lock. If another thread was quicker, its copy is the one that is kept. */
static Result compile_and_add(Arena *owner, const CelEnvironment *environment, Str text, uint64_t hash, Shared **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(Shared) + sizeof(CelExpression) + sizeof(Node) + 32);
    ENSURE_ALLOCATED(arena);
    Shared *fresh = ARENA_NEW(arena, Shared);
    ENSURE_ALLOCATED(fresh);
    *fresh = (Shared){.hash = hash, .owners = 1};
    GUARD(cel_compile(arena, environment, text, &fresh->expression));
    fresh->arena = arena;

    *out = acquire(owner, environment, text, hash, fresh);
    ENSURE_ALLOCATED(*out);
    if (*out == fresh) {
        arena = NULL;
        arena_charge(owner, arena_size(fresh->arena));
    }
    return OK;
}

Result cel_compile_shared(Arena *owner, const CelEnvironment *environment, Str text, const CelExpression **out)
{
    const uint64_t hash = str_hash(text);
    Shared *entry = acquire(owner, environment, text, hash, NULL);
    if (entry == NULL)
        GUARD(compile_and_add(owner, environment, text, hash, &entry));
    *out = entry->expression;
    return arena_defer(owner, release, entry);
}

size_t cel_shared_count(void)
{
    HOLD_MUTEX(&table.lock);
    return table.count;
}
