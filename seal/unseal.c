#include "seal/unseal.h"

#include "seal/seal_set_internal.h"

Result seal_open_automatically(StoredSeals *stored_seals, Str *root_key)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->seal != NULL && entry->seal->automatic && !failed(entry_open(stored_seals, entry, root_key)) &&
            root_key->len > 0)
            return OK;
        GUARD(store_status(stored_seals->rows.txn));
    }
    *root_key = STR_EMPTY;
    return OK;
}

Result seal_try_opening(StoredSeals *stored_seals, SealEntry *entry, bool *opens)
{
    Str root_key;
    GUARD(entry_open(stored_seals, entry, &root_key));
    *opens = root_key.len > 0;
    return OK;
}

/* Between automatic seals that have no recovery key there are no shares to ask for. */
bool seal_migration_needs_shares(const StoredSeals *stored_seals)
{
    return stored_seals->migrates_from != NULL &&
           quorum_of_seal(stored_seals, stored_seals->migrates_from).counts.shares > 0;
}

static RESULT check_offer(const StoredSeals *stored_seals, const ShareOffer *offer, const SealEntry **target)
{
    ENSURE(stored_seals->initialised, ERR_INVALID, "Vault is not initialized");
    GUARD(stored_seals_find(stored_seals, offer->seal, target));
    const bool is_migrating = stored_seals->migrates_from != NULL;
    if (is_migrating)
        *target = stored_seals->migrates_from;
    ENSURE(is_migrating || !offer->migrate, ERR_INVALID, "can't perform a seal migration, no migration seal found");
    ENSURE(offer->migrate || !is_migrating, ERR_INVALID, "migrate option not provided and seal migration is pending");
    ENSURE(is_migrating || (*target)->seal != NULL, ERR_INVALID, "that seal is not configured on this node");
    ENSURE(quorum_of_seal(stored_seals, *target).counts.threshold > 0, ERR_INVALID, "%s",
           entry_is_shamir(*target) ? "that seal has no shares yet"
                                    : "no recovery key found: restart the server to unseal it");
    return OK;
}

static Str offered_share(const OfferedShares *offered, size_t index)
{
    return str_bytes(offered->bytes[index], offered->lengths[index]);
}

static Str offered_seal(const OfferedShares *offered)
{
    return str_bytes(offered->seal, offered->seal_length);
}

static RESULT begin_attempt(Arena *arena, OfferedShares *offered, Str seal)
{
    Str nonce;
    GUARD(random_uuid(arena, &nonce));
    memcpy(offered->nonce, nonce.ptr, sizeof offered->nonce);
    memcpy(offered->seal, seal.ptr, seal.len);
    offered->seal_length = seal.len;
    return OK;
}

Result seal_gather_share(const StoredSeals *stored_seals, const ShareOffer *offer, StrList *shares)
{
    *shares = (StrList){0};
    const SealEntry *target = NULL;
    GUARD(quorum_check_share(offer->share));
    GUARD(check_offer(stored_seals, offer, &target));
    const Str name = (stored_seals->migrates_from != NULL ? stored_seals_main(stored_seals) : target)->seal->name;

    Arena *arena = stored_seals->rows.arena;
    HOLD_MUTEX(&stored_seals->set->mutex);
    OfferedShares *offered = &stored_seals->set->secrets->offered;
    if (offered->count == 0)
        GUARD(begin_attempt(arena, offered, name));
    ENSURE(str_eq(offered_seal(offered), name), ERR_INVALID,
           "shares are being gathered for seal \"%.*s\": finish or reset that first", STR_ARG(offered_seal(offered)));
    for (size_t i = 0; i < offered->count; i++) {
        if (crypto_equal(offer->share, offered_share(offered, i)))
            return OK;
    }
    memcpy(offered->bytes[offered->count], offer->share.ptr, offer->share.len);
    offered->lengths[offered->count++] = offer->share.len;
    if ((int64_t)offered->count < quorum_of_seal(stored_seals, target).counts.threshold &&
        offered->count < SHAMIR_MAX_SHARES)
        return OK;

    for (size_t i = 0; i < offered->count; i++)
        strlist_add(arena, shares, str_copy(arena, offered_share(offered, i)));
    crypto_wipe(offered, sizeof *offered);
    return arena_check(arena);
}

static RESULT open_with_key(StoredSeals *stored_seals, Quorum quorum, Str key, Str *root_key)
{
    if (quorum.slot != NULL)
        return quorum_open(stored_seals->rows.arena, quorum.slot, key, root_key);
    GUARD(seal_open_automatically(stored_seals, root_key));
    ENSURE(root_key->len > 0, ERR_UNAVAILABLE, "recovery shares need an automatic seal, and none opens: %s",
           error_message());
    return quorum_verify_key(stored_seals->rows, quorum, key, *root_key);
}

Result seal_open_with_shares(StoredSeals *stored_seals, const ShareOffer *offer, StrList shares, Str *root_key)
{
    const SealEntry *target = NULL;
    GUARD(check_offer(stored_seals, offer, &target));
    const Quorum quorum = quorum_of_seal(stored_seals, target);
    Str key;
    GUARD(quorum_combine(stored_seals->rows.arena, shares, &key));
    GUARD(open_with_key(stored_seals, quorum, key, root_key));

    /* The migration may commit much later, on a standby, so the operator hears now of a new seal that fails. */
    const SealEntry *successor = stored_seals_main(stored_seals);
    SealSlot unused;
    if (stored_seals->migrates_from != NULL && !entry_is_shamir(successor))
        GUARD(entry_wrap(stored_seals, successor, *root_key, &unused));
    if (stored_seals->migrates_from != NULL || (quorum.slot != NULL && quorum.slot->recipient.len == 0))
        seal_set_hold_key(stored_seals->set, key);
    return OK;
}

UnsealProgress seal_progress(SealSet *set, Arena *arena)
{
    HOLD_MUTEX(&set->mutex);
    const OfferedShares *offered = &set->secrets->offered;
    const Str nonce = str_bytes(offered->nonce, offered->count > 0 ? sizeof offered->nonce : 0);
    return (UnsealProgress){offered->count, str_copy(arena, nonce), str_copy(arena, offered_seal(offered))};
}

void seal_drop_shares(SealSet *set)
{
    HOLD_MUTEX(&set->mutex);
    crypto_wipe(&set->secrets->offered, sizeof set->secrets->offered);
}

void seal_forget_keys(SealSet *set)
{
    HOLD_MUTEX(&set->mutex);
    crypto_wipe(set->secrets, sizeof *set->secrets);
}
