#include "seal/barrier/namespace_barriers.h"

#include <stdatomic.h>
#include <stdlib.h>

typedef struct {
    Arena *arena;
    NamespaceBarrier sealable;
    bool is_pending;
} Entry;

struct NamespaceBarriers {
    atomic_bool has_news;
    pthread_rwlock_t lock; /* guards what follows */
    Entry *entries;        /* sorted by session */
    size_t count;
};

typedef struct {
    NamespaceBarriers *namespace_barriers;
    Str session;
} Pending;

Result namespace_barriers_new(NamespaceBarriers **out)
{
    *out = calloc(1, sizeof **out);
    ENSURE_ALLOCATED(*out);
    (*out)->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return OK;
}

void namespace_barriers_free(NamespaceBarriers *namespace_barriers)
{
    namespace_barriers_drop_all(namespace_barriers);
    pthread_rwlock_destroy(&namespace_barriers->lock);
    free(namespace_barriers->entries);
    free(namespace_barriers);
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
static bool locate(const NamespaceBarriers *namespace_barriers, Str session, size_t *at)
{
    *at = 0;
    for (size_t end = namespace_barriers->count; *at < end;) {
        const size_t middle = *at + (end - *at) / 2;
        if (str_compare(namespace_barriers->entries[middle].sealable.session, session) < 0)
            *at = middle + 1;
        else
            end = middle;
    }
    return *at < namespace_barriers->count && str_eq(namespace_barriers->entries[*at].sealable.session, session);
}

Result namespace_barriers_find(NamespaceBarriers *namespace_barriers, Arena *arena, Str session, Barrier **out)
{
    HOLD_READ_LOCK(&namespace_barriers->lock);
    size_t at = 0;
    *out = locate(namespace_barriers, session, &at) ? namespace_barriers->entries[at].sealable.barrier : NULL;
    return *out != NULL ? barrier_keep(arena, *out) : OK;
}

static RESULT insert(NamespaceBarriers *namespace_barriers, NamespaceBarrier sealable)
{
    SCOPED(arena_free) Arena *arena = arena_new(sealable.session.len + 64);
    ENSURE_ALLOCATED(arena);
    sealable.session = str_copy(arena, sealable.session);
    GUARD(barrier_keep(arena, sealable.barrier));
    GUARD(arena_check(arena));

    HOLD_WRITE_LOCK(&namespace_barriers->lock);
    size_t at = 0;
    if (locate(namespace_barriers, sealable.session, &at))
        return OK;
    Entry *entries = reallocarray(namespace_barriers->entries, namespace_barriers->count + 1, sizeof *entries);
    ENSURE_ALLOCATED(entries);
    namespace_barriers->entries = entries;
    memmove(entries + at + 1, entries + at, (namespace_barriers->count++ - at) * sizeof *entries);
    entries[at] = (Entry){TAKE(arena), sealable, true};
    return OK;
}

static void settle(void *context)
{
    const Pending *pending = context;
    NamespaceBarriers *namespace_barriers = pending->namespace_barriers;
    HOLD_WRITE_LOCK(&namespace_barriers->lock);
    size_t at = 0;
    if (locate(namespace_barriers, pending->session, &at))
        namespace_barriers->entries[at].is_pending = false;
    namespace_barriers->has_news = true;
}

Result namespace_barriers_add(NamespaceBarriers *namespace_barriers, Arena *arena, NamespaceBarrier sealable)
{
    Pending *pending = ARENA_NEW(arena, Pending);
    ENSURE_ALLOCATED(pending);
    *pending = (Pending){namespace_barriers, str_copy(arena, sealable.session)};
    GUARD(arena_check(arena));
    GUARD(arena_defer(arena, settle, pending));
    return insert(namespace_barriers, sealable);
}

Result namespace_barriers_list(NamespaceBarriers *namespace_barriers, Arena *arena, NamespaceBarrier **out,
                               size_t *count)
{
    HOLD_READ_LOCK(&namespace_barriers->lock);
    *count = 0;
    *out = ARENA_ARRAY(arena, NamespaceBarrier, namespace_barriers->count);
    ENSURE_ALLOCATED(*out);
    for (size_t i = 0; i < namespace_barriers->count; i++) {
        const Entry *entry = &namespace_barriers->entries[i];
        if (entry->is_pending)
            continue;
        GUARD(barrier_keep(arena, entry->sealable.barrier));
        (*out)[(*count)++] = (NamespaceBarrier){str_copy(arena, entry->sealable.session), entry->sealable.barrier};
    }
    return arena_check(arena);
}

bool namespace_barriers_take_changed(NamespaceBarriers *namespace_barriers)
{
    return atomic_exchange(&namespace_barriers->has_news, false);
}

/* The caller holds the write lock. */
static void drop_at(NamespaceBarriers *namespace_barriers, size_t at)
{
    Entry *entry = &namespace_barriers->entries[at];
    barrier_seal(entry->sealable.barrier);
    arena_free(entry->arena);
    memmove(entry, entry + 1, (--namespace_barriers->count - at) * sizeof *entry);
}

void namespace_barriers_drop(NamespaceBarriers *namespace_barriers, Str session)
{
    HOLD_WRITE_LOCK(&namespace_barriers->lock);
    size_t at = 0;
    if (locate(namespace_barriers, session, &at))
        drop_at(namespace_barriers, at);
}

void namespace_barriers_drop_all(NamespaceBarriers *namespace_barriers)
{
    HOLD_WRITE_LOCK(&namespace_barriers->lock);
    while (namespace_barriers->count > 0)
        drop_at(namespace_barriers, namespace_barriers->count - 1);
}
