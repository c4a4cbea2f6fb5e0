/* Whether each seal works, and whether it opens what storage holds. */
#include "base/crypto/crypto.h"
#include "cli/diagnose/checks.h"
#include "seal/key_shares.h"
#include "seal/unseal.h"
#include "storage/keyspace.h"

#define PUT_BACK \
    "This is not the key that sealed the storage. Put that one back: a new key needs the old one beside it."

static const ErrorHint OPTION_HINTS[] = {
    {"32 bytes", "Make a key with: openssl rand -out FILE 32. Storage that is initialised needs its own key back."},
    {NULL, "Correct the seal block, as the manual's pages on seals have it."},
};

static const ErrorHint CALL_HINTS[] = {
    {AEAD_FAILURE, PUT_BACK},
    {"unknown key ID", "Keep the key of that id as previous_key and previous_key_id, until the root key is rewrapped."},
    {"PIN", "Correct the PIN before you try again: a token locks after a few wrong ones."},
    {"certificate", "Name the authority of the service's certificate in the seal block."},
    {"connect", "Check the seal's address, that the service runs, and the proxy and firewall on the way."},
    {"timeout", "Check the way to the service, or raise the seal's timeout."},
    {NULL, "Check the seal's key name and credentials, and that they may both encrypt and decrypt with that key."},
};

static const ErrorHint SET_HINTS[] = {
    {"is not configured", "Put back the seal block that this storage was last used with, or point at other storage."},
    {NULL, "Give each seal block a name of its own, and keep to eight."},
};

/* A seal set, and the parts that it needs. */
typedef struct {
    Store *empty_store; /* in place of storage that holds nothing, or cannot be read */
    Barrier *barrier;
    SealSet *set;
} SealSetParts;

static void free_parts(void *context)
{
    SealSetParts *parts = context;
    if (parts->set != NULL)
        seal_set_free(parts->set);
    if (parts->barrier != NULL)
        barrier_free(parts->barrier);
    if (parts->empty_store != NULL)
        store_close(parts->empty_store);
}

/* The result lives in the arena, and so does all that it needs. */
static RESULT make_stored_seals(Arena *arena, Store *store, const SealBlock *blocks, size_t count, StoredSeals *out)
{
    SealSetParts *parts = ARENA_NEW(arena, SealSetParts);
    ENSURE_ALLOCATED(parts);
    GUARD(arena_defer(arena, free_parts, parts));
    if (store == NULL) {
        Engine *engine = NULL;
        GUARD(memory_engine_open(&engine));
        GUARD(store_open(engine, &parts->empty_store));
        store = parts->empty_store;
    }
    GUARD(barrier_new(store, &parts->barrier));
    GUARD(seal_set_new(store, parts->barrier, STR(KEYSPACE_SEAL), blocks, count, &parts->set));
    StoreTxn *txn = NULL;
    GUARD(store_begin(store, arena, STORE_MAY_BLOCK, &txn));
    return stored_seals_load(parts->set, txn, arena, out);
}

static RESULT try_block(const TypedBlock *block)
{
    ConfiguredSeal *configured = NULL;
    GUARD(configured_seal_open(block->type, block->options, &configured));
    const Str missing = configured_seal_seal(configured)->missing;
    const Result result = missing.len > 0 ? FAIL(ERR_INVALID, "%s", missing.ptr) : OK;
    configured_seal_release(configured);
    return result;
}

static bool check_block(Findings *findings, const TypedBlock *block)
{
    const Str name = json_get_str(block->options, "name");
    findings_about(findings, "%.*s", STR_ARG(name.len > 0 ? name : block->type));
    const bool is_sound =
        findings_expect_ok(findings, error_context(try_block(block), "%s", block->where.ptr), OPTION_HINTS);
    findings_add_logged(findings);
    JSON_EACH_MEMBER (option, block->options) {
        const Str value = json_as_str(option->value);
        if (str_starts(value, STR("file://")) && str_ends(option->key, STR("_key")))
            check_is_private(findings, str_without_prefix(value, STR("file://")));
    }
    return is_sound;
}

static RESULT wrap_and_unwrap(Arena *arena, ConfiguredSeal *configured)
{
    Str key;
    Str returned;
    WrappedKey wrapped;
    GUARD(random_str(arena, ROOT_KEY_SIZE, &key));
    GUARD(configured_seal_wrap(configured, arena, key, &wrapped));
    GUARD(configured_seal_unwrap(configured, arena, wrapped, &returned));
    ENSURE(crypto_equal(key, returned), ERR_UNAVAILABLE, "it does not decrypt what it encrypted");
    return OK;
}

/* Returns whether it opens the root key. */
static bool check_automatic(Findings *findings, StoredSeals *stored_seals, SealEntry *entry)
{
    bool opens = false;
    if (entry_is_enabled(entry) &&
        !findings_expect_ok(findings, wrap_and_unwrap(stored_seals->rows.arena, entry->configured), CALL_HINTS))
        return false;
    if (!findings_expect_ok(findings, seal_try_opening(stored_seals, entry, &opens), CALL_HINTS))
        return false;
    if (opens)
        findings_add_success(findings, "it opens the stored root key");
    else if (!entry_is_enabled(entry))
        findings_add_warning(findings, "Remove the block once its migration is done.",
                             "it is disabled, and holds no root key");
    else if (stored_seals->initialised)
        findings_add_warning(findings, "It gets the root key once another seal has unsealed the active node.",
                             "it encrypts and decrypts, but does not hold the root key");
    else
        findings_add_success(findings, "it encrypts and decrypts; there is no stored root key to try it on");
    return opens;
}

static void check_shamir(Findings *findings, const StoredSeals *stored_seals, const SealEntry *entry)
{
    if (entry->slot != NULL)
        findings_add_success(findings, "unsealing takes %lld of its %lld shares",
                             (long long)entry->slot->counts.threshold, (long long)entry->slot->counts.shares);
    else if (!stored_seals->initialised)
        findings_add_success(findings, "there are no stored shares to check; \"coffer operator init\" makes them");
    else if (stored_seals->migrates_from == NULL)
        findings_add_warning(findings, "Make them with sys/init/NAME, once the server is unsealed.",
                             "it has no shares yet");
}

/* Returns whether any of them can unseal the storage. */
static bool check_entries(Findings *findings, StoredSeals *stored_seals)
{
    bool any_opens = false;
    STORED_SEALS_EACH (entry, stored_seals) {
        findings_about(findings, "%.*s", STR_ARG(entry->name));
        any_opens |= entry_is_shamir(entry) && entry->slot != NULL;
        if (entry->seal != NULL && entry->seal->automatic)
            any_opens |= check_automatic(findings, stored_seals, entry);
        else if (entry->seal != NULL)
            check_shamir(findings, stored_seals, entry);
    }
    return any_opens;
}

static void check_together(Findings *findings, const Config *config, const StoredSeals *stored_seals, bool any_opens)
{
    findings_about(findings, "All seals");
    if (!findings_expect_ok(findings, stored_seals_check_usable(stored_seals), SET_HINTS))
        return;
    if (stored_seals->initialised && !any_opens)
        findings_add_failure(findings,
                             "Mend a seal above, or put back the block and key that this storage was last used with.",
                             "no configured seal opens the root key, so the server would stay sealed");
    if (stored_seals->migrates_from != NULL && seal_migration_needs_shares(stored_seals))
        findings_add_warning(findings, "After the start, give the shares to: coffer operator unseal -migrate.",
                             "a migration from the seal \"%.*s\" is pending",
                             STR_ARG(stored_seals->migrates_from->name));
    if (!stored_seals->initialised && config->initialize.group_count > 0 && !seal_set_has_automatic(stored_seals->set))
        findings_add_failure(findings, "Add an automatic seal, or remove the initialize blocks.",
                             "self-initialisation needs an automatic seal: nobody would receive Shamir's shares");
}

void check_seals(Findings *findings, const Config *config, Store *store)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    SealBlock *sound = ARENA_ARRAY(findings->arena, SealBlock, config->seal_count);
    size_t count = 0;
    for (const TypedBlock *block = config->seals; sound != NULL && block < config->seals + config->seal_count;
         block++) {
        if (check_block(findings, block))
            sound[count++] = (SealBlock){block->type, block->options, block->where};
    }
    if (count == 0 && config->seal_count > 0)
        return;

    findings_about(findings, "All seals");
    StoredSeals stored_seals = {0};
    const Result made = arena != NULL ? make_stored_seals(arena, store, sound, count, &stored_seals) : OUT_OF_MEMORY;
    if (findings_expect_ok(findings, made, SET_HINTS)) {
        const bool any_opens = check_entries(findings, &stored_seals);
        if (count == config->seal_count)
            check_together(findings, config, &stored_seals, any_opens);
    }
    findings->logged.count = 0; /* the blocks' warnings, a second time */
}
