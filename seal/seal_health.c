#include "seal/seal_health.h"

#include "base/log.h"
#include "seal/seal_set_internal.h"
#include "seal/shamir_key_slot.h"

static bool may_write(const SealRoster *roster)
{
    return store_is_writable(roster->set->store);
}

static bool is_renamed(const SealEntry *entry)
{
    return entry->slot != NULL && !str_eq(entry->slot->name, entry->name);
}

static RESULT tend_shamir(const SealRoster *roster, const SealEntry *entry)
{
    if (entry->slot == NULL && entry_is_enabled(entry) && roster->migrates_from == NULL)
        log_warn("seal", "seal \"%.*s\" has no shares yet: make them with sys/init/%.*s", STR_ARG(entry->name),
                 STR_ARG(entry->name));
    if (!is_renamed(entry) || !may_write(roster))
        return OK;
    return entry_store(roster, entry, *entry->slot);
}

static RESULT tend_automatic(SealRoster *roster, SealEntry *entry)
{
    Str root_key;
    GUARD(roster_root_key(roster, &root_key));
    /* A slot that does not open is left alone: the fault may be this node's, and other nodes may depend on it. */
    Str opened;
    SealSlot slot;
    if (failed(entry_open(roster, entry, &opened)) || !entry_is_enabled(entry) ||
        failed(entry_wrap(roster, entry, root_key, &slot)))
        return store_status(roster->rows.txn);

    const bool is_current = entry->slot != NULL && str_eq(entry->slot->root_key.key_id, slot.root_key.key_id);
    if ((is_current && !is_renamed(entry)) || roster->migrates_from != NULL || !may_write(roster))
        return OK;
    if (failed(member_note_health(entry->member, entry_check_name_is_free(roster, entry))))
        return OK;
    log_info("seal", "wrapping the root key under the current key of seal \"%.*s\"", STR_ARG(entry->name));
    return entry_store(roster, entry, slot);
}

Result seal_tend(SealRoster *roster, size_t index)
{
    if (index >= roster->count || roster->entries[index].seal == NULL)
        return OK;
    SealEntry *entry = &roster->entries[index];
    return entry_is_shamir(entry) ? tend_shamir(roster, entry) : tend_automatic(roster, entry);
}

static RESULT migrate_to_shamir(const SealRoster *roster, ShareCounts counts, Str key, Str root_key)
{
    ENSURE(key.len > 0, ERR_INVALID, "there is no recovery key to become the unseal key");
    SealSlot slot;
    GUARD(shamir_slot_make(roster->rows, roster_main(roster)->name, counts, key, root_key, &slot));
    GUARD(seal_slot_store(roster->rows, &slot));
    return recovery_slot_delete(roster->rows);
}

static RESULT migrate_to_automatic(const SealRoster *roster, ShareCounts counts, Str key, Str root_key)
{
    SealSlot slot;
    GUARD(entry_wrap(roster, roster_main(roster), root_key, &slot));
    GUARD(seal_slot_store(roster->rows, &slot));
    return key.len > 0 ? recovery_slot_store(roster->rows, root_key, counts, key) : OK;
}

/* The shares stay the same, and become those of the new seal. */
static RESULT migrate(const SealRoster *roster, Str key, Str root_key)
{
    const SealEntry *from = roster->migrates_from;
    const SealEntry *to = roster_main(roster);
    const Quorum quorum = quorum_of_seal(roster, from);
    if (quorum.counts.shares > 0)
        GUARD(error_context(quorum_verify_key(roster->rows, quorum, key, root_key), "unseal again, with migrate"));
    if (!str_eq(from->slot->name, to->name))
        GUARD(entry_check_name_is_free(roster, to));
    log_info("seal", "migrating from the %.*s seal to the %.*s seal", STR_ARG(from->type), STR_ARG(to->type));
    GUARD(seal_slot_delete(roster->rows, from->slot->name));
    return (entry_is_shamir(to) ? migrate_to_shamir : migrate_to_automatic)(roster, quorum.counts, key, root_key);
}

static RESULT upgrade_shamir_slots(const SealRoster *roster, Str key, Str root_key)
{
    ROSTER_EACH (entry, roster) {
        if (!entry_is_shamir(entry) || entry->slot == NULL || entry->slot->recipient.len > 0 ||
            failed(quorum_verify_key(roster->rows, quorum_of_seal(roster, entry), key, root_key)))
            continue;
        SealSlot slot;
        GUARD(shamir_slot_make(roster->rows, entry->slot->name, entry->slot->counts, key, root_key, &slot));
        GUARD(seal_slot_store(roster->rows, &slot));
    }
    return OK;
}

Result seal_settle(SealRoster *roster)
{
    const Str key = set_held_key(roster->set, roster->rows.arena);
    if (key.len == 0 && roster->migrates_from == NULL)
        return OK;
    ENSURE(may_write(roster), ERR_NOT_ACTIVE, "this node is not the active one");
    Str root_key;
    GUARD(roster_root_key(roster, &root_key));
    if (roster->migrates_from == NULL)
        return upgrade_shamir_slots(roster, key, root_key);

    /* Where the two seals share a name, another node may have migrated, and only the new seal can tell. */
    SealEntry *first = roster->entries;
    Str opened;
    if (!entry_is_shamir(first))
        GUARD(entry_open(roster, first, &opened));
    return roster->migrates_from != NULL ? error_context(migrate(roster, key, root_key), "seal migration") : OK;
}

void seal_settled(SealSet *set)
{
    set_hold_key(set, STR_EMPTY);
    /* After a migration the slot that the disabled seal opened is no longer its own. */
    HOLD_MUTEX(&set->mutex);
    for (size_t i = 0; i < set->count; i++) {
        if (member_seal(set->members[i])->disabled)
            member_note_slot(set->members[i], STR_EMPTY);
    }
}

bool seal_is_fully_wrapped(const SealRoster *roster)
{
    ROSTER_EACH (entry, roster) {
        if (entry_is_enabled(entry) && !entry_is_wrapped(entry))
            return false;
    }
    return true;
}
