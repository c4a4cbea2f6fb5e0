#include "seal/barrier/namespace_barriers.h"

#include <stdatomic.h>
#include <stdlib.h>

typedef struct {
    Arena *arena;
    OpenTenant tenant;
    bool is_pending;
} Entry;

struct Tenants {
    atomic_bool has_news;
    pthread_rwlock_t lock; /* guards what follows */
    Entry *entries;        /* sorted by session */
    size_t count;
};

typedef struct {
    Tenants *tenants;
    Str session;
} Pending;

Result tenants_new(Tenants **out)
{
    *out = calloc(1, sizeof **out);
    ENSURE_ALLOCATED(*out);
    (*out)->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return OK;
}

void tenants_free(Tenants *tenants)
{
    tenants_drop_all(tenants);
    pthread_rwlock_destroy(&tenants->lock);
    free(tenants->entries);
    free(tenants);
}

static void release(void *barrier)
{
    barrier_free(barrier);
}

Result barrier_keep(Arena *arena, Barrier *barrier)
{
    return arena_defer(arena, release, barrier_hold(barrier));
}

/* Sets `at` to where the session is, or belongs. The caller holds the lock. */
static bool locate(const Tenants *tenants, Str session, size_t *at)
{
    *at = 0;
    for (size_t end = tenants->count; *at < end;) {
        const size_t middle = *at + (end - *at) / 2;
        if (str_compare(tenants->entries[middle].tenant.session, session) < 0)
            *at = middle + 1;
        else
            end = middle;
    }
    return *at < tenants->count && str_eq(tenants->entries[*at].tenant.session, session);
}

Result tenants_find(Tenants *tenants, Arena *arena, Str session, Barrier **out)
{
    HOLD_READ_LOCK(&tenants->lock);
    size_t at = 0;
    *out = locate(tenants, session, &at) ? tenants->entries[at].tenant.barrier : NULL;
    return *out != NULL ? barrier_keep(arena, *out) : OK;
}

static RESULT insert(Tenants *tenants, OpenTenant tenant)
{
    SCOPED(arena_free) Arena *arena = arena_new(tenant.session.len + 64);
    ENSURE_ALLOCATED(arena);
    tenant.session = str_copy(arena, tenant.session);
    GUARD(barrier_keep(arena, tenant.barrier));
    GUARD(arena_check(arena));

    HOLD_WRITE_LOCK(&tenants->lock);
    size_t at = 0;
    if (locate(tenants, tenant.session, &at))
        return OK;
    Entry *entries = reallocarray(tenants->entries, tenants->count + 1, sizeof *entries);
    ENSURE_ALLOCATED(entries);
    tenants->entries = entries;
    memmove(entries + at + 1, entries + at, (tenants->count++ - at) * sizeof *entries);
    entries[at] = (Entry){TAKE(arena), tenant, true};
    return OK;
}

static void settle(void *context)
{
    const Pending *pending = context;
    Tenants *tenants = pending->tenants;
    HOLD_WRITE_LOCK(&tenants->lock);
    size_t at = 0;
    if (locate(tenants, pending->session, &at))
        tenants->entries[at].is_pending = false;
    tenants->has_news = true;
}

Result tenants_add(Tenants *tenants, Arena *arena, OpenTenant tenant)
{
    Pending *pending = ARENA_NEW(arena, Pending);
    ENSURE_ALLOCATED(pending);
    *pending = (Pending){tenants, str_copy(arena, tenant.session)};
    GUARD(arena_check(arena));
    GUARD(arena_defer(arena, settle, pending));
    return insert(tenants, tenant);
}

Result tenants_list(Tenants *tenants, Arena *arena, OpenTenant **out, size_t *count)
{
    HOLD_READ_LOCK(&tenants->lock);
    *count = 0;
    *out = ARENA_ARRAY(arena, OpenTenant, tenants->count);
    ENSURE_ALLOCATED(*out);
    for (size_t i = 0; i < tenants->count; i++) {
        const Entry *entry = &tenants->entries[i];
        if (entry->is_pending)
            continue;
        GUARD(barrier_keep(arena, entry->tenant.barrier));
        (*out)[(*count)++] = (OpenTenant){str_copy(arena, entry->tenant.session), entry->tenant.barrier};
    }
    return arena_check(arena);
}

bool tenants_take_news(Tenants *tenants)
{
    return atomic_exchange(&tenants->has_news, false);
}

/* The caller holds the write lock. */
static void drop_at(Tenants *tenants, size_t at)
{
    Entry *entry = &tenants->entries[at];
    barrier_seal(entry->tenant.barrier);
    arena_free(entry->arena);
    memmove(entry, entry + 1, (--tenants->count - at) * sizeof *entry);
}

void tenants_drop(Tenants *tenants, Str session)
{
    HOLD_WRITE_LOCK(&tenants->lock);
    size_t at = 0;
    if (locate(tenants, session, &at))
        drop_at(tenants, at);
}

void tenants_drop_all(Tenants *tenants)
{
    HOLD_WRITE_LOCK(&tenants->lock);
    while (tenants->count > 0)
        drop_at(tenants, tenants->count - 1);
}
