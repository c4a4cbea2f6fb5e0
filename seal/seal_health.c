#include "seal/seal_health.h"

#include "base/log.h"
#include "seal/seal_set_internal.h"
#include "seal/shamir_key_slot.h"

static bool may_write(const StoredSeals *stored_seals)
{
    return store_is_writable(stored_seals->set->store);
}

static bool is_renamed(const SealEntry *entry)
{
    return entry->slot != NULL && !str_eq(entry->slot->name, entry->name);
}

static RESULT check_shamir(const StoredSeals *stored_seals, const SealEntry *entry)
{
    if (entry->slot == NULL && entry_is_enabled(entry) && stored_seals->migrates_from == NULL)
        log_warn("seal", "seal \"%.*s\" has no shares yet: make them with sys/init/%.*s", STR_ARG(entry->name),
                 STR_ARG(entry->name));
    if (!is_renamed(entry) || !may_write(stored_seals))
        return OK;
    return entry_store(stored_seals, entry, *entry->slot);
}

static RESULT check_automatic(StoredSeals *stored_seals, SealEntry *entry)
{
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    /* A slot that does not open is left alone: the fault may be this node's, and other nodes may depend on it. */
    Str opened;
    SealSlot slot;
    if (failed(entry_open(stored_seals, entry, &opened)) || !entry_is_enabled(entry) ||
        failed(entry_wrap(stored_seals, entry, root_key, &slot)))
        return store_status(stored_seals->rows.txn);

    const bool is_current = entry->slot != NULL && str_eq(entry->slot->root_key.key_id, slot.root_key.key_id);
    if ((is_current && !is_renamed(entry)) || stored_seals->migrates_from != NULL || !may_write(stored_seals))
        return OK;
    if (failed(configured_seal_note_health(entry->configured, entry_check_name_is_free(stored_seals, entry))))
        return OK;
    log_info("seal", "wrapping the root key under the current key of seal \"%.*s\"", STR_ARG(entry->name));
    return entry_store(stored_seals, entry, slot);
}

Result seal_check_health(StoredSeals *stored_seals, size_t index)
{
    if (index >= stored_seals->count || stored_seals->entries[index].seal == NULL)
        return OK;
    SealEntry *entry = &stored_seals->entries[index];
    return entry_is_shamir(entry) ? check_shamir(stored_seals, entry) : check_automatic(stored_seals, entry);
}

static RESULT migrate_to_shamir(const StoredSeals *stored_seals, ShareCounts counts, Str key, Str root_key)
{
    ENSURE(key.len > 0, ERR_INVALID, "there is no recovery key to become the unseal key");
    SealSlot slot;
    GUARD(shamir_slot_make(stored_seals->rows, stored_seals_main(stored_seals)->name, counts, key, root_key, &slot));
    GUARD(seal_slot_store(stored_seals->rows, &slot));
    return recovery_slot_delete(stored_seals->rows);
}

static RESULT migrate_to_automatic(const StoredSeals *stored_seals, ShareCounts counts, Str key, Str root_key)
{
    SealSlot slot;
    GUARD(entry_wrap(stored_seals, stored_seals_main(stored_seals), root_key, &slot));
    GUARD(seal_slot_store(stored_seals->rows, &slot));
    return key.len > 0 ? recovery_slot_store(stored_seals->rows, root_key, counts, key) : OK;
}

/* The shares stay the same, and become those of the new seal. */
static RESULT migrate(const StoredSeals *stored_seals, Str key, Str root_key)
{
    const SealEntry *from = stored_seals->migrates_from;
    const SealEntry *to = stored_seals_main(stored_seals);
    const Quorum quorum = quorum_of_seal(stored_seals, from);
    if (quorum.counts.shares > 0)
        GUARD(
            error_context(quorum_verify_key(stored_seals->rows, quorum, key, root_key), "unseal again, with migrate"));
    if (!str_eq(from->slot->name, to->name))
        GUARD(entry_check_name_is_free(stored_seals, to));
    log_info("seal", "migrating from the %.*s seal to the %.*s seal", STR_ARG(from->type), STR_ARG(to->type));
    GUARD(seal_slot_delete(stored_seals->rows, from->slot->name));
    return (entry_is_shamir(to) ? migrate_to_shamir : migrate_to_automatic)(stored_seals, quorum.counts, key, root_key);
}

static RESULT upgrade_shamir_slots(const StoredSeals *stored_seals, Str key, Str root_key)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (!entry_is_shamir(entry) || entry->slot == NULL || entry->slot->recipient.len > 0 ||
            failed(quorum_verify_key(stored_seals->rows, quorum_of_seal(stored_seals, entry), key, root_key)))
            continue;
        SealSlot slot;
        GUARD(shamir_slot_make(stored_seals->rows, entry->slot->name, entry->slot->counts, key, root_key, &slot));
        GUARD(seal_slot_store(stored_seals->rows, &slot));
    }
    return OK;
}

Result seal_write_pending(StoredSeals *stored_seals)
{
    const Str key = seal_set_held_key(stored_seals->set, stored_seals->rows.arena);
    if (key.len == 0 && stored_seals->migrates_from == NULL)
        return OK;
    ENSURE(may_write(stored_seals), ERR_NOT_ACTIVE, "this node is not the active one");
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    if (stored_seals->migrates_from == NULL)
        return upgrade_shamir_slots(stored_seals, key, root_key);

    /* Where the two seals share a name, another node may have migrated, and only the new seal can tell. */
    SealEntry *first = stored_seals->entries;
    Str opened;
    if (!entry_is_shamir(first))
        GUARD(entry_open(stored_seals, first, &opened));
    return stored_seals->migrates_from != NULL ? error_context(migrate(stored_seals, key, root_key), "seal migration")
                                               : OK;
}

void seal_clear_pending(SealSet *set)
{
    seal_set_hold_key(set, STR_EMPTY);
    /* After a migration the slot that the disabled seal opened is no longer its own. */
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++) {
        if (configured_seal_seal(set->configured[i])->disabled)
            configured_seal_note_slot(set->configured[i], STR_EMPTY);
    }
}

bool seal_is_fully_wrapped(const StoredSeals *stored_seals)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry_is_enabled(entry) && !entry_is_wrapped(entry))
            return false;
    }
    return true;
}
