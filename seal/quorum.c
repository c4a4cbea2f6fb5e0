#include "seal/quorum.h"

Result quorum_check_share(Str share)
{
    ENSURE(share.len >= SHARE_MIN_SIZE, ERR_INVALID, "invalid key: key is shorter than minimum %d bytes",
           SHARE_MIN_SIZE);
    ENSURE(share.len <= SHARE_MAX_SIZE, ERR_INVALID, "invalid key: key is longer than maximum %d bytes",
           SHARE_MAX_SIZE);
    return OK;
}

Result quorum_create(StoreTxn *txn, Arena *arena, const Seal *seal, ShareCounts counts, Str root_key, StrList *shares)
{
    *shares = (StrList){0};
    if (seal->automatic) {
        GUARD(seal_slot_store(txn, arena, seal, seal->name, (ShareCounts){0}, root_key));
        if (counts.shares == 0)
            return OK;
    }

    Str key;
    GUARD(key_generate(arena, &key));
    GUARD(shamir_split(arena, key, counts, shares));
    if (seal->automatic)
        return recovery_slot_store(txn, arena, root_key, counts, key);
    const Seal keyed = shamir_seal_with_key(seal, &key);
    return seal_slot_store(txn, arena, &keyed, seal->name, counts, root_key);
}

Result quorum_counts(StoreTxn *txn, Arena *arena, const Seal *seal, ShareCounts *out)
{
    if (seal->automatic)
        return recovery_slot_counts(txn, arena, out);
    SealSlot slot;
    GUARD(seal_slot_load(txn, arena, seal, &slot));
    *out = slot.counts;
    return OK;
}

static RESULT combine(Arena *arena, StrList shares, Str *out)
{
    return error_context(shamir_combine(arena, shares, out), "invalid key: failed to compute combined key");
}

static RESULT verify_recovery_shares(StoreTxn *txn, Arena *arena, StrList shares, Str root_key)
{
    Str key;
    GUARD(combine(arena, shares, &key));
    return error_context(recovery_slot_verify(txn, arena, root_key, key), "invalid key: failed to verify recovery key");
}

Result quorum_unlock(StoreTxn *txn, Arena *arena, const Seal *seal, StrList shares, Str *root_key)
{
    SealSlot slot;
    GUARD(seal_slot_load(txn, arena, seal, &slot));
    ENSURE(slot.present, ERR_INVALID, "Vault is not initialized");
    if (seal->automatic) {
        GUARD(seal_slot_open(arena, seal, &slot, root_key));
        return verify_recovery_shares(txn, arena, shares, *root_key);
    }

    Str key;
    GUARD(combine(arena, shares, &key));
    const Seal keyed = shamir_seal_with_key(seal, &key);
    return error_context(seal_slot_open(arena, &keyed, &slot, root_key), "unable to retrieve stored keys: invalid key");
}

Result quorum_verify(StoreTxn *txn, Arena *arena, const Seal *seal, StrList shares, Str root_key)
{
    if (seal->automatic)
        return verify_recovery_shares(txn, arena, shares, root_key);
    /* That the slot opens is not enough: whoever can write to the database could have planted it. */
    Str unlocked;
    GUARD(quorum_unlock(txn, arena, seal, shares, &unlocked));
    ENSURE(crypto_equal(unlocked, root_key), ERR_INVALID, "invalid key: the shares belong to another root key");
    return OK;
}
