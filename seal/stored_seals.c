/*
 * Matches key slots to configured seals. A slot belongs to the seal of its name, unless another seal proves by opening
 * it that it is its own. So a seal may be renamed, and the two blocks of a migration need no names.
 */
#include "seal/seal_set_internal.h"

bool entry_is_enabled(const SealEntry *entry)
{
    return entry->seal != NULL && !entry->seal->disabled;
}

bool entry_is_shamir(const SealEntry *entry)
{
    return str_is(entry->type, SHAMIR_TYPE);
}

bool entry_is_wrapped(const SealEntry *entry)
{
    return entry->slot != NULL && (entry_is_shamir(entry) || str_eq(entry->slot->root_key.key_id, entry->state.key_id));
}

static RESULT list_configured(StoredSeals *stored_seals)
{
    SealSet *set = stored_seals->set;
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++) {
        ConfiguredSeal *configured = set->configured[i];
        configured_seal_retain(configured);
        GUARD(arena_defer(stored_seals->rows.arena, configured_seal_release, configured));
        const Seal *seal = configured_seal_seal(configured);
        stored_seals->entries[stored_seals->count++] =
            (SealEntry){seal->name, str_of(seal->type), configured, seal,
                        configured_seal_health(configured, stored_seals->rows.arena)};
    }
    return OK;
}

static bool has_opened(const SealEntry *entry, const SealSlot *slot)
{
    return str_eq(entry->state.opened_slot, slot->name);
}

static bool has_its_name(const SealEntry *entry, const SealSlot *slot)
{
    return str_eq(entry->name, slot->name);
}

/*
 * Only shares could prove who owns a Shamir slot, so one that is the only slot, or had no name, goes to the first
 * Shamir seal.
 */
static bool is_shamirs(const SealEntry *entry, UNUSED const SealSlot *slot)
{
    return entry_is_shamir(entry);
}

static bool is_taken(const StoredSeals *stored_seals, const SealSlot *slot)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot == slot)
            return true;
    }
    return false;
}

static void assign(StoredSeals *stored_seals, const SealSlot *slot,
                   bool (*is_owner)(const SealEntry *, const SealSlot *))
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot == NULL && str_eq(entry->type, slot->type) && is_owner(entry, slot) &&
            !is_taken(stored_seals, slot))
            entry->slot = slot;
    }
}

static void find_migration(StoredSeals *stored_seals)
{
    stored_seals->migrates_from = NULL;
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot == NULL)
            continue;
        if (entry_is_enabled(entry))
            return;
        if (entry->seal != NULL || entry_is_shamir(entry)) {
            stored_seals->migrates_from = entry;
            return;
        }
    }
}

Result stored_seals_load(SealSet *set, StoreTxn *txn, Arena *arena, StoredSeals *out)
{
    *out = (StoredSeals){.set = set, .barrier = set->barrier, .rows = {txn, arena, set->prefix}};
    SealSlot *slots = NULL;
    size_t count = 0;
    GUARD(seal_slots_load(out->rows, &slots, &count));
    GUARD(recovery_slot_counts(out->rows, &out->recovery));
    out->initialised = count > 0;
    out->entries = ARENA_ARRAY(arena, SealEntry, COUNT_OF(set->configured) + count);
    ENSURE_ALLOCATED(out->entries);
    GUARD(list_configured(out));

    for (size_t i = 0; i < count; i++)
        assign(out, &slots[i], has_opened);
    for (size_t i = 0; i < count; i++)
        assign(out, &slots[i], has_its_name);
    for (size_t i = 0; i < count; i++) {
        if (count == 1 || str_is(slots[i].name, SHAMIR_TYPE))
            assign(out, &slots[i], is_shamirs);
    }
    for (size_t i = 0; i < count; i++) {
        if (!is_taken(out, &slots[i]))
            out->entries[out->count++] = (SealEntry){.name = slots[i].name, .type = slots[i].type, .slot = &slots[i]};
    }
    find_migration(out);
    return arena_check(arena);
}

static bool may_be_its_own(const SealEntry *entry, const SealEntry *holder)
{
    if (entry->seal == NULL || !entry->seal->automatic || holder->slot == NULL || !str_eq(entry->type, holder->type))
        return false;
    if (holder->seal == NULL)
        return true;
    /* A disabled seal leaves the slot to an enabled one for as long as that can open it. */
    const bool is_left =
        entry_is_enabled(entry) || configured_seal_health(holder->configured, NULL).unhealthy_since != 0;
    return has_its_name(entry, holder->slot) && is_left;
}

static bool has_configured_slot(const StoredSeals *stored_seals)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->seal != NULL && entry->slot != NULL)
            return true;
    }
    return false;
}

Result stored_seals_check_usable(const StoredSeals *stored_seals)
{
    if (!stored_seals->initialised || stored_seals->migrates_from != NULL || has_configured_slot(stored_seals))
        return OK;
    const SealEntry *stored = stored_seals->entries;
    STORED_SEALS_EACH (holder, stored_seals) {
        stored = holder;
        STORED_SEALS_EACH (entry, stored_seals) {
            if (may_be_its_own(entry, holder))
                return OK;
        }
    }
    return FAIL(ERR_INVALID,
                "storage is sealed with a \"%.*s\" seal, named \"%.*s\", which is not configured: to migrate, keep its "
                "block with disabled = true",
                STR_ARG(stored->type), STR_ARG(stored->name));
}

const SealEntry *stored_seals_main(const StoredSeals *stored_seals)
{
    const bool needs_slot = stored_seals->initialised && stored_seals->migrates_from == NULL;
    const SealEntry *first = NULL;
    STORED_SEALS_EACH (entry, stored_seals) {
        if (!entry_is_enabled(entry) || (needs_slot && entry->slot == NULL))
            continue;
        if (entry_is_shamir(entry))
            return entry;
        first = first != NULL ? first : entry;
    }
    return first != NULL ? first : stored_seals->entries;
}

Result stored_seals_find(const StoredSeals *stored_seals, Str name, const SealEntry **out)
{
    *out = name.len == 0 ? stored_seals_main(stored_seals) : NULL;
    STORED_SEALS_EACH (entry, stored_seals) {
        if (str_eq(entry->name, name) && (*out == NULL || ((*out)->slot == NULL && entry->slot != NULL)))
            *out = entry;
    }
    ENSURE(*out != NULL, ERR_INVALID, "there is no seal of that name");
    return OK;
}

Result stored_seals_root_key(const StoredSeals *stored_seals, Str *out)
{
    return barrier_stored_root_key(stored_seals->barrier, stored_seals->rows.txn, stored_seals->rows.arena, out);
}

static RESULT open_slot(const StoredSeals *stored_seals, const SealEntry *entry, const SealSlot *slot, Str *root_key)
{
    GUARD(error_context(configured_seal_unwrap(entry->configured, stored_seals->rows.arena, slot->root_key, root_key),
                        "failed to decrypt keys from storage"));
    return barrier_check_root_key(stored_seals->barrier, stored_seals->rows.txn, stored_seals->rows.arena, *root_key);
}

static void take_slot(StoredSeals *stored_seals, SealEntry *entry, SealEntry *holder)
{
    entry->slot = TAKE(holder->slot);
    configured_seal_note_slot(entry->configured, entry->slot->name);
    if (holder->configured != NULL)
        configured_seal_note_slot(holder->configured, STR_EMPTY);
    find_migration(stored_seals);
}

Result entry_open_own(const StoredSeals *stored_seals, const SealEntry *entry, Str *root_key)
{
    const Result opened = open_slot(stored_seals, entry, entry->slot, root_key);
    GUARD(store_status(stored_seals->rows.txn));
    return configured_seal_note_health(entry->configured, opened);
}

Result entry_open(StoredSeals *stored_seals, SealEntry *entry, Str *root_key)
{
    if (entry->slot != NULL)
        return entry_open_own(stored_seals, entry, root_key);
    STORED_SEALS_EACH (holder, stored_seals) {
        if (!may_be_its_own(entry, holder))
            continue;
        if (!failed(open_slot(stored_seals, entry, holder->slot, root_key))) {
            take_slot(stored_seals, entry, holder);
            return configured_seal_note_health(entry->configured, OK);
        }
        /* With nothing else to unseal by, the operator needs to know why. */
        if (!has_configured_slot(stored_seals))
            (void)failed(configured_seal_note_health(entry->configured, FAIL(ERR_UNAVAILABLE, "%s", error_message())));
    }
    *root_key = STR_EMPTY;
    return store_status(stored_seals->rows.txn);
}

Result entry_check_name_is_free(const StoredSeals *stored_seals, const SealEntry *entry)
{
    STORED_SEALS_EACH (other, stored_seals)
        ENSURE(other == entry || other->slot == NULL || !has_its_name(entry, other->slot), ERR_INVALID,
               "the name \"%.*s\" belongs to another seal in storage: remove that one, or choose another name",
               STR_ARG(entry->name));
    return OK;
}

Result entry_store(const StoredSeals *stored_seals, const SealEntry *entry, SealSlot slot)
{
    if (entry->slot != NULL && !has_its_name(entry, entry->slot))
        GUARD(seal_slot_delete(stored_seals->rows, entry->slot->name));
    slot.name = entry->name;
    return seal_slot_store(stored_seals->rows, &slot);
}

Result entry_wrap(const StoredSeals *stored_seals, const SealEntry *entry, Str root_key, SealSlot *out)
{
    *out = (SealSlot){.name = entry->name, .type = entry->type};
    const Result wrapped = configured_seal_wrap(entry->configured, stored_seals->rows.arena, root_key, &out->root_key);
    return configured_seal_note_health(entry->configured, error_context(wrapped, "failed to wrap the root key"));
}
