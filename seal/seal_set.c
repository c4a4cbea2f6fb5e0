#include "seal/seal_set_internal.h"

static bool comes_before(const Seal *a, const Seal *b)
{
    return a->disabled != b->disabled ? b->disabled : a->priority < b->priority;
}

static RESULT in_block(const SealBlock *block, Result result)
{
    return error_context(result, "%.*s: seal \"%.*s\"", STR_ARG(block->where), STR_ARG(block->type));
}

static RESULT add_configured_seal(SealSet *set, const SealBlock *block, const Seal **out)
{
    ConfiguredSeal *configured = NULL;
    GUARD(in_block(block, configured_seal_open(block->type, block->options, &configured)));
    *out = configured_seal_seal(configured);
    size_t at = set->count++;
    for (; at > 0 && comes_before(configured_seal_seal(configured), configured_seal_seal(set->configured[at - 1]));
         at--)
        set->configured[at] = set->configured[at - 1];
    set->configured[at] = configured;
    return OK;
}

/* One enabled seal and one disabled may go without names, and may share one: that is how a migration is written. */
static RESULT check_names(const SealSet *set)
{
    for (size_t i = 0; i < set->count; i++) {
        const Seal *a = configured_seal_seal(set->configured[i]);
        for (size_t j = 0; j < i; j++) {
            const Seal *b = configured_seal_seal(set->configured[j]);
            if (a->disabled != b->disabled && (set->count == 2 || !str_eq(a->name, b->name)))
                continue;
            ENSURE(a->is_named && b->is_named, ERR_INVALID, "each of several seals needs a name");
            ENSURE(!str_eq(a->name, b->name), ERR_INVALID, "two seals have the name \"%.*s\"", STR_ARG(a->name));
        }
    }
    return OK;
}

/* A seal whose key is missing is only unhealthy, as long as some enabled seal has its key. */
static RESULT check_one_is_complete(const SealBlock *blocks, const Seal *const *seals, size_t count)
{
    size_t first = count;
    for (size_t i = count; i-- > 0;) {
        if (!seals[i]->disabled && seals[i]->missing.len == 0)
            return OK;
        first = seals[i]->disabled ? first : i;
    }
    return first < count ? in_block(&blocks[first], FAIL(ERR_INVALID, "%s", seals[first]->missing.ptr)) : OK;
}

static void note_what_is_missing(const SealSet *set)
{
    for (size_t i = 0; i < set->count; i++) {
        const Str missing = configured_seal_seal(set->configured[i])->missing;
        if (missing.len > 0)
            (void)failed(configured_seal_note_health(set->configured[i], FAIL(ERR_UNAVAILABLE, "%s", missing.ptr)));
    }
}

static RESULT add_configured_seals(SealSet *set, const SealBlock *blocks, size_t count)
{
    const Seal *seals[COUNT_OF(set->configured)] = {0}; /* in the order of the blocks */
    for (size_t i = 0; i < count; i++) {
        ENSURE(i < MAX_SEALS, ERR_INVALID, "%.*s: more than %d seals", STR_ARG(blocks[i].where), MAX_SEALS);
        GUARD(add_configured_seal(set, &blocks[i], &seals[i]));
    }
    if (count > 0)
        GUARD(error_context(check_names(set), "%.*s", STR_ARG(blocks[count - 1].where)));
    GUARD(check_one_is_complete(blocks, seals, count));
    note_what_is_missing(set);
    if (count > 0 && !configured_seal_seal(set->configured[0])->disabled)
        return OK;
    return add_configured_seal(set, &(SealBlock){STR(SHAMIR_TYPE), NULL, STR_EMPTY}, &seals[count]);
}

Result seal_set_new(Store *store, Barrier *barrier, Str prefix, const SealBlock *blocks, size_t count, SealSet **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(512);
    ENSURE_ALLOCATED(arena);
    SCOPED(seal_set_free) SealSet *set = ARENA_NEW(arena, SealSet);
    ENSURE_ALLOCATED(set);
    *set = (SealSet){.arena = TAKE(arena), .store = store, .barrier = barrier, .mutex = PTHREAD_MUTEX_INITIALIZER};
    set->prefix = str_copy(set->arena, prefix);
    set->secrets = secret_alloc(sizeof *set->secrets);
    ENSURE_ALLOCATED(set->secrets);
    GUARD(arena_defer(set->arena, secret_free, set->secrets));
    GUARD(arena_check(set->arena));
    GUARD(add_configured_seals(set, blocks, count));
    *out = TAKE(set);
    return OK;
}

void seal_set_free(SealSet *set)
{
    for (size_t i = 0; i < set->count; i++)
        configured_seal_release(set->configured[i]);
    arena_free(set->arena);
}

void seal_set_swap(SealSet *set, SealSet *other)
{
    HOLD_MUTEX(&set->mutex);
    HOLD_MUTEX(&other->mutex);
    for (size_t i = 0; i < COUNT_OF(set->configured); i++) {
        ConfiguredSeal *configured = set->configured[i];
        set->configured[i] = other->configured[i];
        other->configured[i] = configured;
    }
    const size_t count = set->count;
    set->count = other->count;
    other->count = count;
}

static bool any_configured(SealSet *set, bool (*matches)(ConfiguredSeal *configured))
{
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++) {
        if (matches(set->configured[i]))
            return true;
    }
    return false;
}

static bool is_enabled_and_automatic(ConfiguredSeal *configured)
{
    return configured_seal_seal(configured)->automatic && !configured_seal_seal(configured)->disabled;
}

bool seal_set_has_automatic(SealSet *set)
{
    return any_configured(set, is_enabled_and_automatic);
}

static bool is_due(ConfiguredSeal *configured)
{
    return configured_seal_health(configured, NULL).is_due;
}

bool seal_set_is_due(SealSet *set)
{
    return any_configured(set, is_due);
}

static void each_configured(SealSet *set, void (*apply)(ConfiguredSeal *configured))
{
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++)
        apply(set->configured[i]);
}

void seal_set_request_checks(SealSet *set)
{
    each_configured(set, configured_seal_request_check);
}

void seal_set_shut_down(SealSet *set)
{
    each_configured(set, configured_seal_shut_down);
}

void seal_set_hold_key(SealSet *set, Str key)
{
    HOLD_MUTEX(&set->mutex);
    SealSetSecrets *secrets = set->secrets;
    crypto_wipe(secrets->held_key, sizeof secrets->held_key);
    secrets->holds_key = key.len == sizeof secrets->held_key;
    if (secrets->holds_key)
        memcpy(secrets->held_key, key.ptr, key.len);
}

Str seal_set_held_key(SealSet *set, Arena *arena)
{
    HOLD_MUTEX(&set->mutex);
    const SealSetSecrets *secrets = set->secrets;
    return str_copy(arena, str_bytes(secrets->held_key, secrets->holds_key ? sizeof secrets->held_key : 0));
}
