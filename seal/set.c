#include "seal/set_internal.h"

static bool comes_before(const Seal *a, const Seal *b)
{
    return a->disabled != b->disabled ? b->disabled : a->priority < b->priority;
}

static RESULT add_member(SealSet *set, const SealBlock *block)
{
    SealMember *member = NULL;
    GUARD(error_context(member_open(block->type, block->options, &member), "%.*s: seal \"%.*s\"", STR_ARG(block->where),
                        STR_ARG(block->type)));
    size_t at = set->count++;
    for (; at > 0 && comes_before(member_seal(member), member_seal(set->members[at - 1])); at--)
        set->members[at] = set->members[at - 1];
    set->members[at] = member;
    return OK;
}

/* One enabled seal and one disabled may go without names, and may share one: that is how a migration is written. */
static RESULT check_names(const SealSet *set)
{
    for (size_t i = 0; i < set->count; i++) {
        const Seal *a = member_seal(set->members[i]);
        for (size_t j = 0; j < i; j++) {
            const Seal *b = member_seal(set->members[j]);
            if (a->disabled != b->disabled && (set->count == 2 || !str_eq(a->name, b->name)))
                continue;
            ENSURE(a->is_named && b->is_named, ERR_INVALID, "each of several seals needs a name");
            ENSURE(!str_eq(a->name, b->name), ERR_INVALID, "two seals have the name \"%.*s\"", STR_ARG(a->name));
        }
    }
    return OK;
}

static RESULT add_members(SealSet *set, const SealBlock *blocks, size_t count)
{
    for (const SealBlock *block = blocks; block < blocks + count; block++) {
        ENSURE(set->count < MAX_SEALS, ERR_INVALID, "%.*s: more than %d seals", STR_ARG(block->where), MAX_SEALS);
        GUARD(add_member(set, block));
    }
    if (count > 0)
        GUARD(error_context(check_names(set), "%.*s", STR_ARG(blocks[count - 1].where)));
    if (count > 0 && !member_seal(set->members[0])->disabled)
        return OK;
    return add_member(set, &(SealBlock){STR(SHAMIR_TYPE), NULL, STR_EMPTY});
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
    GUARD(add_members(set, blocks, count));
    *out = TAKE(set);
    return OK;
}

void seal_set_free(SealSet *set)
{
    for (size_t i = 0; i < set->count; i++)
        member_release(set->members[i]);
    arena_free(set->arena);
}

void seal_set_swap(SealSet *set, SealSet *other)
{
    HOLD_MUTEX(&set->mutex);
    HOLD_MUTEX(&other->mutex);
    for (size_t i = 0; i < COUNT_OF(set->members); i++) {
        SealMember *member = set->members[i];
        set->members[i] = other->members[i];
        other->members[i] = member;
    }
    const size_t count = set->count;
    set->count = other->count;
    other->count = count;
}

static bool any_member(SealSet *set, bool (*matches)(SealMember *member))
{
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++) {
        if (matches(set->members[i]))
            return true;
    }
    return false;
}

static bool is_enabled_and_automatic(SealMember *member)
{
    return member_seal(member)->automatic && !member_seal(member)->disabled;
}

bool seal_set_has_automatic(SealSet *set)
{
    return any_member(set, is_enabled_and_automatic);
}

static bool is_due(SealMember *member)
{
    return member_state(member, NULL).is_due;
}

bool seal_set_is_due(SealSet *set)
{
    return any_member(set, is_due);
}

static void each_member(SealSet *set, void (*apply)(SealMember *member))
{
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++)
        apply(set->members[i]);
}

void seal_set_request_checks(SealSet *set)
{
    each_member(set, member_request_check);
}

void seal_set_hang_up(SealSet *set)
{
    each_member(set, member_hang_up);
}

void set_hold_key(SealSet *set, Str key)
{
    HOLD_MUTEX(&set->mutex);
    SetSecrets *secrets = set->secrets;
    crypto_wipe(secrets->held_key, sizeof secrets->held_key);
    secrets->holds_key = key.len == sizeof secrets->held_key;
    if (secrets->holds_key)
        memcpy(secrets->held_key, key.ptr, key.len);
}

Str set_held_key(SealSet *set, Arena *arena)
{
    HOLD_MUTEX(&set->mutex);
    const SetSecrets *secrets = set->secrets;
    return str_copy(arena, str_bytes(secrets->held_key, secrets->holds_key ? sizeof secrets->held_key : 0));
}
