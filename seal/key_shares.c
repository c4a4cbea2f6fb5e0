#include "seal/seal_set_internal.h"
#include "seal/shamir_key_slot.h"

Quorum quorum_of_seal(const StoredSeals *stored_seals, const SealEntry *entry)
{
    if (!entry_is_shamir(entry))
        return (Quorum){NULL, stored_seals->recovery};
    return entry->slot != NULL ? (Quorum){entry->slot, entry->slot->counts} : (Quorum){0};
}

/* Goes by what is stored, so that no configuration can make it seem that there is no key. */
Quorum quorum_of_set(const StoredSeals *stored_seals)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (stored_seals->recovery.shares == 0 && entry_is_shamir(entry) && entry->slot != NULL)
            return quorum_of_seal(stored_seals, entry);
    }
    return (Quorum){NULL, stored_seals->recovery};
}

Result quorum_check_share(Str share)
{
    ENSURE(share.len >= SHARE_MIN_SIZE, ERR_INVALID, "invalid key: key is shorter than minimum %d bytes",
           SHARE_MIN_SIZE);
    ENSURE(share.len <= SHARE_MAX_SIZE, ERR_INVALID, "invalid key: key is longer than maximum %d bytes",
           SHARE_MAX_SIZE);
    return OK;
}

Result quorum_generate(Arena *arena, ShareCounts counts, Str *key, StrList *shares)
{
    GUARD(key_generate(arena, key));
    return shamir_split(arena, *key, counts, shares);
}

Result quorum_combine(Arena *arena, StrList shares, Str *key)
{
    return error_context(shamir_combine(arena, shares, key), "invalid key: failed to compute combined key");
}

Result quorum_open(Arena *arena, const SealSlot *slot, Str key, Str *root_key)
{
    return error_context(shamir_slot_open(arena, slot, key, root_key),
                         "unable to retrieve stored keys: invalid key: failed to decrypt keys from storage");
}

Result quorum_verify_key(SealRows rows, Quorum quorum, Str key, Str root_key)
{
    if (quorum.slot == NULL)
        return error_context(recovery_slot_verify(rows, root_key, key), "invalid key: failed to verify recovery key");
    /* That the slot opens is not enough: whoever can write to the database could have planted it. */
    Str unlocked;
    GUARD(quorum_open(rows.arena, quorum.slot, key, &unlocked));
    ENSURE(crypto_equal(unlocked, root_key), ERR_INVALID, "invalid key: the shares belong to another root key");
    return OK;
}

Result quorum_verify(const StoredSeals *stored_seals, Quorum quorum, StrList shares)
{
    Str root_key;
    GUARD(stored_seals_root_key(stored_seals, &root_key));
    Str key;
    GUARD(quorum_combine(stored_seals->rows.arena, shares, &key));
    return quorum_verify_key(stored_seals->rows, quorum, key, root_key);
}
