#include "seal/barrier/namespace_barriers.h"

#include <stdatomic.h>
#include <stdlib.h>

typedef struct {
    Arena *arena;
    NamespaceBarrier unsealed;
    bool is_pending;
} Entry;

struct NamespaceBarriers {
    atomic_bool has_changed;
    pthread_rwlock_t lock; /* guards what follows */
    Entry *entries;        /* sorted by session */
    size_t count;
};

typedef struct {
    NamespaceBarriers *barriers;
    Str session;
} Pending;

Result namespace_barriers_new(NamespaceBarriers **out)
{
    *out = calloc(1, sizeof **out);
    ENSURE_ALLOCATED(*out);
    (*out)->lock = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return OK;
}

void namespace_barriers_free(NamespaceBarriers *barriers)
{
    namespace_barriers_drop_all(barriers);
    pthread_rwlock_destroy(&barriers->lock);
    free(barriers->entries);
    free(barriers);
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
static bool locate(const NamespaceBarriers *barriers, Str session, size_t *at)
{
    *at = 0;
    for (size_t end = barriers->count; *at < end;) {
        const size_t middle = *at + (end - *at) / 2;
        if (str_compare(barriers->entries[middle].unsealed.session, session) < 0)
            *at = middle + 1;
        else
            end = middle;
    }
    return *at < barriers->count && str_eq(barriers->entries[*at].unsealed.session, session);
}

Result namespace_barriers_find(NamespaceBarriers *barriers, Arena *arena, Str session, Barrier **out)
{
    HOLD_READ_LOCK(&barriers->lock);
    size_t at = 0;
    *out = locate(barriers, session, &at) ? barriers->entries[at].unsealed.barrier : NULL;
    return *out != NULL ? barrier_keep(arena, *out) : OK;
}

static RESULT insert(NamespaceBarriers *barriers, NamespaceBarrier unsealed)
{
    SCOPED(arena_free) Arena *arena = arena_new(unsealed.session.len + 64);
    ENSURE_ALLOCATED(arena);
    unsealed.session = str_copy(arena, unsealed.session);
    GUARD(barrier_keep(arena, unsealed.barrier));
    GUARD(arena_check(arena));

    HOLD_WRITE_LOCK(&barriers->lock);
    size_t at = 0;
    if (locate(barriers, unsealed.session, &at))
        return OK;
    Entry *entries = reallocarray(barriers->entries, barriers->count + 1, sizeof *entries);
    ENSURE_ALLOCATED(entries);
    barriers->entries = entries;
    memmove(entries + at + 1, entries + at, (barriers->count++ - at) * sizeof *entries);
    entries[at] = (Entry){TAKE(arena), unsealed, true};
    return OK;
}

static void clear_pending(void *context)
{
    const Pending *pending = context;
    NamespaceBarriers *barriers = pending->barriers;
    HOLD_WRITE_LOCK(&barriers->lock);
    size_t at = 0;
    if (locate(barriers, pending->session, &at))
        barriers->entries[at].is_pending = false;
    barriers->has_changed = true;
}

Result namespace_barriers_add(NamespaceBarriers *barriers, Arena *arena, NamespaceBarrier unsealed)
{
    Pending *pending = ARENA_NEW(arena, Pending);
    ENSURE_ALLOCATED(pending);
    *pending = (Pending){barriers, str_copy(arena, unsealed.session)};
    GUARD(arena_check(arena));
    GUARD(arena_defer(arena, clear_pending, pending));
    return insert(barriers, unsealed);
}

Result namespace_barriers_list(NamespaceBarriers *barriers, Arena *arena, NamespaceBarrier **out, size_t *count)
{
    HOLD_READ_LOCK(&barriers->lock);
    *count = 0;
    *out = ARENA_ARRAY(arena, NamespaceBarrier, barriers->count);
    ENSURE_ALLOCATED(*out);
    for (size_t i = 0; i < barriers->count; i++) {
        const Entry *entry = &barriers->entries[i];
        if (entry->is_pending)
            continue;
        GUARD(barrier_keep(arena, entry->unsealed.barrier));
        (*out)[(*count)++] = (NamespaceBarrier){str_copy(arena, entry->unsealed.session), entry->unsealed.barrier};
    }
    return arena_check(arena);
}

bool namespace_barriers_take_changed(NamespaceBarriers *barriers)
{
    return atomic_exchange(&barriers->has_changed, false);
}

/* The caller holds the write lock. */
static void drop_at(NamespaceBarriers *barriers, size_t at)
{
    Entry *entry = &barriers->entries[at];
    barrier_seal(entry->unsealed.barrier);
    arena_free(entry->arena);
    memmove(entry, entry + 1, (--barriers->count - at) * sizeof *entry);
}

void namespace_barriers_drop(NamespaceBarriers *barriers, Str session)
{
    HOLD_WRITE_LOCK(&barriers->lock);
    size_t at = 0;
    if (locate(barriers, session, &at))
        drop_at(barriers, at);
}

void namespace_barriers_drop_all(NamespaceBarriers *barriers)
{
    HOLD_WRITE_LOCK(&barriers->lock);
    while (barriers->count > 0)
        drop_at(barriers, barriers->count - 1);
}
