#include "seal/seal_changes.h"

#include "seal/seal_set_internal.h"
#include "seal/shamir_key_slot.h"

static RESULT add_automatic(const StoredSeals *stored_seals, const SealEntry *entry, Str root_key)
{
    SealSlot slot;
    GUARD(entry_wrap(stored_seals, entry, root_key, &slot));
    return entry_store(stored_seals, entry, slot);
}

static RESULT add_shamir(const StoredSeals *stored_seals, const SealEntry *entry, ShareCounts counts, Str root_key,
                         StrList *shares)
{
    GUARD(error_context(shamir_check_counts(counts), "invalid seal configuration"));
    Str key;
    GUARD(quorum_generate(stored_seals->rows.arena, counts, &key, shares));
    SealSlot slot;
    GUARD(shamir_slot_make(stored_seals->rows, entry->name, counts, key, root_key, &slot));
    return entry_store(stored_seals, entry, slot);
}

static bool asks_for_shares(ShareCounts counts)
{
    return counts.shares != 0 || counts.threshold != 0;
}

Result seal_check_initial_counts(SealSet *set, InitialCounts counts)
{
    if (asks_for_shares(counts.unseal) || !seal_set_has_automatic(set))
        GUARD(error_context(shamir_check_counts(counts.unseal), "invalid seal configuration"));
    if (asks_for_shares(counts.recovery))
        GUARD(error_context(shamir_check_counts(counts.recovery), "invalid recovery configuration"));
    return OK;
}

Result seal_initialise(const StoredSeals *stored_seals, InitialCounts counts, Str *root_key, InitialShares *out)
{
    *out = (InitialShares){0};
    GUARD(seal_check_initial_counts(stored_seals->set, counts));
    ENSURE(!stored_seals->initialised, ERR_INVALID, "Vault is already initialized");
    GUARD(key_generate(stored_seals->rows.arena, root_key));
    const SealEntry *main_seal = stored_seals_main(stored_seals);
    if (entry_is_shamir(main_seal) && asks_for_shares(counts.unseal))
        GUARD(add_shamir(stored_seals, main_seal, counts.unseal, *root_key, &out->unseal));
    if (asks_for_shares(counts.recovery)) {
        Str key;
        GUARD(quorum_generate(stored_seals->rows.arena, counts.recovery, &key, &out->recovery));
        GUARD(recovery_slot_store(stored_seals->rows, *root_key, counts.recovery, key));
    }
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry_is_enabled(entry) && !entry_is_shamir(entry))
            GUARD(add_automatic(stored_seals, entry, *root_key));
    }
    return OK;
}

static RESULT check_no_migration(const StoredSeals *stored_seals)
{
    ENSURE(stored_seals->migrates_from == NULL, ERR_INVALID, "a seal migration is under way");
    return OK;
}

Result seal_add(StoredSeals *stored_seals, Str name, ShareCounts counts, StrList *shares)
{
    *shares = (StrList){0};
    GUARD(check_no_migration(stored_seals));
    const SealEntry *entry = NULL;
    GUARD(stored_seals_find(stored_seals, name, &entry));
    ENSURE(entry_is_enabled(entry), ERR_INVALID, "seal \"%.*s\" is not enabled in the active node's configuration",
           STR_ARG(entry->name));
    GUARD(entry_check_name_is_free(stored_seals, entry));
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    if (!entry_is_shamir(entry)) {
        ENSURE(!asks_for_shares(counts), ERR_INVALID, "only a Shamir seal has shares of its own");
        return add_automatic(stored_seals, entry, root_key);
    }
    ENSURE(entry->slot == NULL, ERR_INVALID, "seal \"%.*s\" is already initialized", STR_ARG(entry->name));
    return add_shamir(stored_seals, entry, counts, root_key, shares);
}

/* Whether the seal holds the root key now. For a Shamir seal this cannot tell whether anybody still has the shares. */
static bool works(StoredSeals *stored_seals, SealEntry *entry, Str root_key)
{
    if (!entry_is_enabled(entry))
        return false;
    Str opened;
    if (!entry_is_shamir(entry))
        return !failed(entry_open(stored_seals, entry, &opened)) && opened.len > 0;
    SealSlot unused;
    return entry->slot != NULL &&
           !failed(shamir_slot_rewrap(stored_seals->rows, entry->slot, root_key, root_key, &unused));
}

/* `leaving` may be NULL. */
static RESULT check_one_works(StoredSeals *stored_seals, const SealEntry *leaving)
{
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    STORED_SEALS_EACH (entry, stored_seals) {
        /* A seal without a slot does not count: it could open the very slot that is being removed. */
        if (entry != leaving && (leaving == NULL || entry->slot != NULL) && works(stored_seals, entry, root_key))
            return OK;
    }
    GUARD(store_status(stored_seals->rows.txn));
    return FAIL(ERR_INVALID, "the last working seal cannot be removed: no other enabled seal opens the root key");
}

Result seal_remove(StoredSeals *stored_seals, Str name)
{
    GUARD(check_no_migration(stored_seals));
    const SealEntry *leaving = NULL;
    GUARD(stored_seals_find(stored_seals, name, &leaving));
    if (leaving->slot != NULL)
        GUARD(check_one_works(stored_seals, leaving));
    ENSURE(entry_is_shamir(leaving) || !entry_is_enabled(leaving), ERR_INVALID,
           "seal \"%.*s\" would be added again: first disable or drop its block, and reload", STR_ARG(leaving->name));
    if (leaving->slot == NULL)
        return OK;
    GUARD(seal_slot_delete(stored_seals->rows, leaving->slot->name));
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry != leaving && entry->slot != NULL && !entry_is_shamir(entry))
            return OK;
    }
    return recovery_slot_delete(stored_seals->rows);
}

static RESULT rewrap(const StoredSeals *stored_seals, const SealEntry *entry, Str root_key, Str new_root_key,
                     SealSlot *out)
{
    ENSURE(entry_is_enabled(entry), ERR_INVALID, "seal \"%.*s\" is %s: enable it, or remove it through sys/seals",
           STR_ARG(entry->name), entry->seal != NULL ? "disabled" : "not configured");
    if (entry_is_shamir(entry))
        return error_context(shamir_slot_rewrap(stored_seals->rows, entry->slot, root_key, new_root_key, out),
                             "seal \"%.*s\"", STR_ARG(entry->name));
    /* A seal that has been given the wrong key would wrap all the same, and lock out those who have the right one. */
    Str opened;
    GUARD(entry_open_own(stored_seals, entry, &opened));
    return entry_wrap(stored_seals, entry, new_root_key, out);
}

static bool is_shamir_seal_named(const SealEntry *entry, Str name)
{
    return entry_is_enabled(entry) && entry_is_shamir(entry) && entry->slot != NULL && str_eq(entry->name, name);
}

#define NOT_ROTATED "the root key cannot be rotated"

Result seal_check_rotation(const StoredSeals *stored_seals, Str replaced_seal)
{
    GUARD(check_no_migration(stored_seals));
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    SealSlot unused;
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot != NULL && !is_shamir_seal_named(entry, replaced_seal))
            GUARD(error_context(rewrap(stored_seals, entry, root_key, root_key, &unused), NOT_ROTATED));
    }
    return OK;
}

static RESULT rotate_slots(const StoredSeals *stored_seals, const NewUnsealKey *replacement, Str root_key,
                           Str new_root_key)
{
    bool is_replaced = false;
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot == NULL)
            continue;
        SealSlot slot;
        if (replacement != NULL && is_shamir_seal_named(entry, replacement->seal)) {
            GUARD(shamir_slot_make(stored_seals->rows, entry->name, replacement->counts, replacement->key, new_root_key,
                                   &slot));
            is_replaced = true;
        } else {
            GUARD(rewrap(stored_seals, entry, root_key, new_root_key, &slot));
        }
        slot.name = entry->slot->name;
        GUARD(seal_slot_store(stored_seals->rows, &slot));
    }
    ENSURE(replacement == NULL || is_replaced, ERR_INVALID, "seal \"%.*s\" is no longer in use",
           STR_ARG(replacement->seal));
    return OK;
}

Result seal_rotate_root_key(const StoredSeals *stored_seals, const NewUnsealKey *replacement)
{
    GUARD(check_no_migration(stored_seals));
    const SealRows rows = stored_seals->rows;
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    Str new_root_key;
    GUARD(key_generate(rows.arena, &new_root_key));
    GUARD(error_context(rotate_slots(stored_seals, replacement, root_key, new_root_key), NOT_ROTATED));
    if (stored_seals->recovery.shares > 0)
        GUARD(recovery_slot_move(rows, root_key, new_root_key));
    return barrier_change_root_key(stored_seals->barrier, rows.txn, rows.arena, new_root_key);
}

Result seal_replace_recovery_key(const StoredSeals *stored_seals, ShareCounts counts, Str key)
{
    GUARD(check_no_migration(stored_seals));
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    return recovery_slot_store(stored_seals->rows, root_key, counts, key);
}

/* A seal that had no name may be given one. */
static bool is_same_seal(const SealEntry *old, const SealEntry *fresh)
{
    return entry_is_enabled(old) && entry_is_enabled(fresh) && str_eq(old->type, fresh->type) &&
           (str_eq(old->name, fresh->name) || !old->seal->is_named);
}

static bool stays(const SealEntry *old, const StoredSeals *fresh)
{
    STORED_SEALS_EACH (entry, fresh) {
        if (is_same_seal(old, entry))
            return true;
    }
    return false;
}

static size_t count_enabled(const StoredSeals *stored_seals)
{
    size_t count = 0;
    STORED_SEALS_EACH (entry, stored_seals)
        count += entry_is_enabled(entry) ? 1 : 0;
    return count;
}

Result seal_check_reconfiguration(const StoredSeals *old, StoredSeals *fresh)
{
    size_t kept = 0;
    bool is_rewrapping = false;
    STORED_SEALS_EACH (entry, old) {
        if (!stays(entry, fresh))
            continue;
        kept++;
        is_rewrapping |= !entry_is_shamir(entry) && !entry_is_wrapped(entry) && entry->state.is_due;
    }
    const size_t added = count_enabled(fresh) - kept;
    const size_t removed = count_enabled(old) - kept;
    ENSURE(kept > 0, ERR_INVALID, "the old and the new configuration share no enabled seal");
    ENSURE(added <= 1 && removed <= 1, ERR_INVALID, "only one seal can be added, and one removed, at a time");
    ENSURE(!is_rewrapping || added + removed == 0, ERR_INVALID, "a rewrap is under way: reload once it is over");
    GUARD(check_no_migration(old));
    return check_one_works(fresh, NULL);
}
