/* A seal whose key or credential was missing when it was opened. It starts to work as soon as that appears. */
#include "seal/seal_types.h"

typedef struct {
    const SealType *type;
    const Json *options;
    pthread_mutex_t mutex; /* guards the rest */
    Arena *arena;          /* of `opened`, or NULL */
    Seal opened;
} DeferredSeal;

static RESULT open_now(const Seal *seal, const Seal **out)
{
    DeferredSeal *deferred = (DeferredSeal *)seal->keys;
    HOLD_MUTEX(&deferred->mutex);
    *out = &deferred->opened;
    if (deferred->arena != NULL)
        return OK;
    SCOPED(arena_free) Arena *arena = arena_new(2048);
    ENSURE_ALLOCATED(arena);
    deferred->opened = *seal;
    GUARD(deferred->type->open(arena, deferred->options, &deferred->opened));
    GUARD(arena_check(arena));
    deferred->arena = TAKE(arena);
    return OK;
}

static RESULT wrap(const Seal *seal, Arena *arena, Str root_key, WrappedKey *out)
{
    GUARD(open_now(seal, &seal));
    return seal->wrap(seal, arena, root_key, out);
}

static RESULT unwrap(const Seal *seal, Arena *arena, WrappedKey wrapped, Str *out)
{
    GUARD(open_now(seal, &seal));
    return seal->unwrap(seal, arena, wrapped, out);
}

static void release(void *deferred)
{
    arena_free(((DeferredSeal *)deferred)->arena);
}

Result seal_defer(Arena *arena, const SealType *type, const Json *options, Seal *seal)
{
    seal->missing = str_copy(arena, str_of(error_message()));
    Json *kept = json_new_object(arena);
    JSON_EACH_MEMBER (option, options)
        json_append(kept, str_copy(arena, option->key),
                    json_new_str(arena, str_copy(arena, json_as_str(option->value))));
    DeferredSeal *deferred = ARENA_NEW(arena, DeferredSeal);
    ENSURE_ALLOCATED(deferred);
    *deferred = (DeferredSeal){type, kept, PTHREAD_MUTEX_INITIALIZER};
    seal->automatic = true;
    seal->wrap = wrap;
    seal->unwrap = unwrap;
    seal->keys = deferred;
    return arena_defer(arena, release, deferred);
}
