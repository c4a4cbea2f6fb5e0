#include "server/sys/seals/rekey.h"

#include "base/encoding.h"
#include "seal/seal_changes.h"
#include "server/cluster/cluster.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"

typedef struct {
    const Request *request;
    bool is_recovery;
    bool is_legacy;   /* the older routes, which take no token */
    const char *name; /* of the share collection, which both forms share */
    const char *noun; /* for messages */
    StoredSeals stored_seals;
    Json *state; /* NULL unless one is under way */
} Rotation;

static RESULT check_listener(const Rotation *rotation)
{
    const ListenerConfig *listener = rotation->request->origin->listener;
    if (!rotation->is_legacy || (listener != NULL && listener->allows_unauthed_rekey))
        return OK;
    return rotation->is_recovery ? FAIL(ERR_NOT_FOUND, "unsupported path")
                                 : FAIL(ERR_UNSUPPORTED, "unsupported operation");
}

static RESULT load(const Request *request, Rotation *out)
{
    *out = (Rotation){
        .request = request,
        .is_recovery = str_find(request->path, STR("recovery")) != STR_NOT_FOUND,
        .is_legacy = str_starts(request->path, STR("rekey")),
    };
    out->name = out->is_recovery ? "recovery-key" : "root-key";
    out->noun = out->is_legacy ? "rekey" : "rotation";
    GUARD(check_listener(out));
    GUARD(request_stored_seals(request, &out->stored_seals));
    return share_collection_load(request, out->name, &out->state);
}

static RESULT save(const Rotation *rotation)
{
    return share_collection_save(rotation->request, rotation->name, rotation->state);
}

static ShareCounts new_counts(const Rotation *rotation)
{
    return (ShareCounts){json_get_int(rotation->state, "shares"), json_get_int(rotation->state, "threshold")};
}

/* Empty until the new key has been handed out. */
static Str verification_nonce(const Rotation *rotation)
{
    return json_get_str(rotation->state, "verification_nonce");
}

/* The Shamir seal whose unseal key is being replaced, if any is. */
static Str replaced_seal(const Rotation *rotation)
{
    return json_get_str(rotation->state, "seal");
}

static bool has_automatic_seal(const StoredSeals *stored_seals)
{
    STORED_SEALS_EACH (entry, stored_seals) {
        if (entry->slot != NULL && !entry_is_shamir(entry))
            return true;
    }
    return false;
}

/* The key whose holders must agree. */
static RESULT find_quorum(const Rotation *rotation, Quorum *out)
{
    const StoredSeals *stored_seals = &rotation->stored_seals;
    ENSURE(!rotation->is_recovery || has_automatic_seal(stored_seals), ERR_INVALID, "recovery %s not supported",
           rotation->is_legacy ? "rekeying" : "keys");
    const SealEntry *entry = NULL;
    GUARD(stored_seals_find(stored_seals, replaced_seal(rotation), &entry));
    const bool is_unseal_key =
        rotation->state != NULL ? replaced_seal(rotation).len > 0 : !rotation->is_recovery && entry_is_shamir(entry);
    *out = is_unseal_key ? quorum_of_seal(stored_seals, entry) : quorum_of_set(stored_seals);
    return OK;
}

static void describe_counts(Json *data, const Rotation *rotation)
{
    json_set_int(data, "n", new_counts(rotation).shares);
    json_set_int(data, "t", new_counts(rotation).threshold);
}

static void describe_verification_need(Json *data, const Rotation *rotation)
{
    json_set_bool(data, "verification_required", json_get_bool(rotation->state, "verify"));
    if (!rotation->is_legacy || verification_nonce(rotation).len > 0)
        json_set_str(data, "verification_nonce", verification_nonce(rotation));
}

static void describe_backup(Json *data)
{
    json_set_bool(data, "backup", false);
    json_set(data, "pgp_fingerprints", NULL);
}

static void describe_rotation(Json *data, const Rotation *rotation, Quorum quorum)
{
    json_set_bool(data, "started", rotation->state != NULL);
    json_set_int(data, "required", quorum.counts.threshold);
    describe_counts(data, rotation);
    if (rotation->is_legacy)
        describe_backup(data);
    else if (rotation->state == NULL)
        return;
    json_set_str(data, "nonce", json_get_str(rotation->state, "nonce"));
    json_set_int(data, "progress",
                 verification_nonce(rotation).len == 0 ? share_collection_progress(rotation->state) : 0);
    describe_verification_need(data, rotation);
}

static void describe_verification(Json *data, const Rotation *rotation)
{
    const Str nonce = verification_nonce(rotation);
    json_set_bool(data, "started", nonce.len > 0);
    json_set_str(data, "nonce", nonce);
    json_set_int(data, "progress", nonce.len > 0 ? share_collection_progress(rotation->state) : 0);
    describe_counts(data, rotation);
}

static void forget_old_root_key(void *barrier)
{
    if (failed(barrier_reload(barrier)))
        log_warn("core", "the new root key is stored, but not taken up yet: %s", error_message());
}

static void await_standbys(void *cluster)
{
    cluster_await_root_key_handover(cluster);
}

static RESULT replace_root_key(const Request *request, const StoredSeals *stored_seals, const NewUnsealKey *replacement)
{
    GUARD(seal_rotate_root_key(stored_seals, replacement));
    GUARD(txn_after_commit(request->txn, forget_old_root_key, stored_seals->barrier));
    GUARD(txn_after_commit(request->txn, await_standbys, request->origin->services->cluster));
    return share_collection_log(request, "root key rotated");
}

static RESULT install(const Rotation *rotation, Str key)
{
    const Request *request = rotation->request;
    if (rotation->is_recovery) {
        GUARD(seal_replace_recovery_key(&rotation->stored_seals, new_counts(rotation), key));
        GUARD(share_collection_log(request, "recovery key rotated"));
    } else {
        const NewUnsealKey replacement = {replaced_seal(rotation), new_counts(rotation), key};
        GUARD(replace_root_key(request, &rotation->stored_seals, replacement.seal.len > 0 ? &replacement : NULL));
    }
    return share_collection_end(request, rotation->name);
}

static RESULT begin_verification(const Rotation *rotation)
{
    share_collection_drop_shares(rotation->state);
    GUARD(share_collection_set_nonce(rotation->request, rotation->state, "verification_nonce"));
    return save(rotation);
}

static RESULT issue_new_key(const Rotation *rotation, Json *data)
{
    Arena *arena = rotation->request->arena;
    Str key = STR_EMPTY;
    StrList shares = {0};
    if (rotation->is_recovery || replaced_seal(rotation).len > 0)
        GUARD(quorum_generate(arena, new_counts(rotation), &key, &shares));
    if (json_get_bool(rotation->state, "verify")) {
        json_set_str(rotation->state, "new_key", base64_encode(arena, key, BASE64_STANDARD));
        GUARD(begin_verification(rotation));
    } else {
        GUARD(install(rotation, key));
    }

    json_set_bool(data, "complete", true);
    shares_to_json(arena, data, "keys", shares);
    describe_backup(data);
    describe_verification_need(data, rotation);
    return OK;
}

Result rotation_read(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load(request, &rotation));
    Quorum quorum;
    GUARD(find_quorum(&rotation, &quorum));
    describe_rotation(response_data(request, response), &rotation, quorum);
    return OK;
}

/* Under automatic seals alone there is no unseal key, and the counts that were sent mean nothing. */
static RESULT plan_root_rotation(const Rotation *rotation, ShareCounts *counts)
{
    const SealEntry *entry = NULL;
    GUARD(stored_seals_find(&rotation->stored_seals, field_str(rotation->request, "seal"), &entry));
    if (entry_is_shamir(entry)) {
        GUARD(error_context(shamir_check_counts(*counts), "invalid %s seal configuration",
                            rotation->is_legacy ? "rekey" : "rotate"));
        json_set_str(rotation->state, "seal", entry->name);
    } else {
        ENSURE(!json_get_bool(rotation->state, "verify"), ERR_INVALID,
               "requiring verification not supported when %s the barrier key with recovery keys",
               rotation->is_legacy ? "rekeying" : "rotating");
        *counts = rotation->is_legacy ? (ShareCounts){0} : (ShareCounts){1, 1};
    }
    /* Check the seals now, so that nobody gathers shares in vain. A caller without a token may not make the server call
     * its seals. */
    return rotation->is_legacy ? OK : seal_check_rotation(&rotation->stored_seals, replaced_seal(rotation));
}

static RESULT plan(Rotation *rotation)
{
    const Request *request = rotation->request;
    GUARD(refuse_pgp(request, "pgp_keys"));
    ENSURE(!field_bool(request, "backup", false), ERR_INVALID, "backup is not supported: it needs PGP keys");
    ENSURE(rotation->state == NULL, ERR_INVALID, "%s already in progress", rotation->noun);
    rotation->state = json_new_object(request->arena);
    json_set_bool(rotation->state, "verify", field_bool(request, "require_verification", false));
    ShareCounts counts = share_counts_from_request(request);
    GUARD(rotation->is_recovery ? error_context(shamir_check_counts(counts), "invalid recovery configuration")
                                : plan_root_rotation(rotation, &counts));
    json_set_int(rotation->state, "shares", counts.shares);
    json_set_int(rotation->state, "threshold", counts.threshold);
    return share_collection_set_nonce(request, rotation->state, "nonce");
}

Result rotation_start(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load(request, &rotation));
    GUARD(plan(&rotation));
    Quorum quorum;
    GUARD(find_quorum(&rotation, &quorum));

    Json *data = response_data(request, response);
    if (quorum.counts.shares > 0) {
        describe_rotation(data, &rotation, quorum);
        return save(&rotation);
    }
    ENSURE(rotation.is_recovery, ERR_INVALID, "there are no shares to agree: sys/rotate/root needs none");
    ENSURE(!rotation.is_legacy, ERR_INVALID, "no recovery key found: make one with sys/rotate/recovery/init");
    describe_counts(data, &rotation);
    return issue_new_key(&rotation, data);
}

Result rotation_cancel(Request *request, UNUSED Response *response)
{
    Rotation rotation;
    GUARD(load(request, &rotation));
    return share_collection_end(request, rotation.name);
}

static RESULT check_share_fields(const Rotation *rotation)
{
    ENSURE(field_str(rotation->request, "key").len > 0, ERR_INVALID, "%s",
           rotation->is_legacy ? LEGACY_MISSING_KEY : "missing required field 'key'");
    ENSURE(rotation->is_legacy || field_str(rotation->request, "nonce").len > 0, ERR_INVALID,
           "missing required field 'nonce'");
    return OK;
}

static RESULT check_wants_old_share(const Rotation *rotation)
{
    GUARD(check_share_fields(rotation));
    const char *legacy_key = rotation->is_recovery ? "recovery " : "barrier ";
    ENSURE(rotation->state != NULL, ERR_INVALID, "no %s%s in progress", rotation->is_legacy ? legacy_key : "",
           rotation->noun);
    const Str nonce = json_get_str(rotation->state, "nonce");
    ENSURE(str_eq(nonce, field_str(rotation->request, "nonce")), ERR_INVALID,
           "incorrect nonce supplied; nonce for %s is \"%.*s\"",
           rotation->is_legacy ? "this rekey operation" : "rotation", STR_ARG(nonce));
    ENSURE(verification_nonce(rotation).len == 0, ERR_INVALID,
           "%s already finished; verification must be performed; nonce for the verification operation is \"%.*s\"",
           rotation->is_legacy ? "rekey operation" : "rotation", STR_ARG(verification_nonce(rotation)));
    return OK;
}

Result rotation_take_old_share(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load(request, &rotation));
    GUARD(check_wants_old_share(&rotation));
    Quorum quorum;
    GUARD(find_quorum(&rotation, &quorum));

    StrList shares;
    GUARD(share_collection_add_share(request, rotation.state, &shares));
    Json *data = response_data(request, response);
    if (share_collection_progress(rotation.state) < quorum.counts.threshold) {
        describe_rotation(data, &rotation, quorum);
        return save(&rotation);
    }

    const Result verified = quorum_verify(&rotation.stored_seals, quorum, shares);
    if (failed(verified))
        return share_collection_reject_shares(request, response, rotation.name, rotation.state, verified);
    json_set_str(data, "nonce", json_get_str(rotation.state, "nonce"));
    return issue_new_key(&rotation, data);
}

static RESULT load_for_verification(const Request *request, Rotation *out)
{
    GUARD(load(request, out));
    ENSURE(out->state != NULL, ERR_INVALID, "no %s configuration found", out->noun);
    return OK;
}

Result rotation_read_verification(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load_for_verification(request, &rotation));
    describe_verification(response_data(request, response), &rotation);
    return OK;
}

static RESULT check_is_verifying(const Rotation *rotation)
{
    ENSURE(verification_nonce(rotation).len > 0, ERR_INVALID, "no %s verification in progress", rotation->noun);
    return OK;
}

Result rotation_restart_verification(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load_for_verification(request, &rotation));
    GUARD(check_is_verifying(&rotation));
    GUARD(begin_verification(&rotation));
    describe_verification(response_data(request, response), &rotation);
    return OK;
}

static RESULT combine_new_key(const Rotation *rotation, StrList shares, Str *key)
{
    Arena *arena = rotation->request->arena;
    GUARD(error_context(shamir_combine(arena, shares, key), "failed to compute key for verification"));
    ENSURE(crypto_equal(base64_encode(arena, *key, BASE64_STANDARD), json_get_str(rotation->state, "new_key")),
           ERR_INVALID, "%s verification failed; incorrect key shares supplied", rotation->noun);
    return OK;
}

Result rotation_take_new_share(Request *request, Response *response)
{
    Rotation rotation;
    GUARD(load(request, &rotation));
    GUARD(check_share_fields(&rotation));
    ENSURE(rotation.state != NULL, ERR_INVALID, "no %s in progress", rotation.noun);
    GUARD(check_is_verifying(&rotation));
    const Str nonce = verification_nonce(&rotation);
    ENSURE(str_eq(nonce, field_str(request, "nonce")), ERR_INVALID,
           "incorrect nonce supplied; nonce for this verify operation is \"%.*s\"", STR_ARG(nonce));

    StrList shares;
    GUARD(share_collection_add_share(request, rotation.state, &shares));
    Json *data = response_data(request, response);
    if (share_collection_progress(rotation.state) < new_counts(&rotation).threshold) {
        describe_verification(data, &rotation);
        return save(&rotation);
    }

    Str key;
    const Result verified = combine_new_key(&rotation, shares, &key);
    if (failed(verified)) {
        GUARD(share_collection_set_nonce(request, rotation.state, "verification_nonce"));
        return share_collection_reject_shares(request, response, rotation.name, rotation.state, verified);
    }
    json_set_bool(data, "complete", true);
    json_set_str(data, "nonce", nonce);
    return install(&rotation, key);
}

Result rotation_of_root_key(Request *request, UNUSED Response *response)
{
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    return replace_root_key(request, &stored_seals, NULL);
}
