/* sys/rotate/recovery: makes the recovery key, or replaces it once a quorum of the old one agrees. With verification,
 * the new key takes effect only when a quorum of its own shares has come back. */
#include "base/encoding.h"
#include "server/lifecycle.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/ceremony.h"
#include "server/sys/routes.h"
#include "server/sys/shares.h"

#define CEREMONY "recovery-key"

static ShareCounts new_counts(const Json *rotation)
{
    return (ShareCounts){json_get_int(rotation, "shares"), json_get_int(rotation, "threshold")};
}

/* Empty until the new key has been handed out. */
static Str verification_nonce(const Json *rotation)
{
    return json_get_str(rotation, "verification_nonce");
}

static void describe_counts(Json *data, const Json *rotation)
{
    json_set_int(data, "n", new_counts(rotation).shares);
    json_set_int(data, "t", new_counts(rotation).threshold);
}

static void describe_verification_need(Json *data, const Json *rotation)
{
    json_set_bool(data, "verification_required", json_get_bool(rotation, "verify"));
    json_set_str(data, "verification_nonce", verification_nonce(rotation));
}

/* `rotation` may be NULL. */
static void describe_rotation(Json *data, const Json *rotation, ShareCounts quorum)
{
    json_set_bool(data, "started", rotation != NULL);
    json_set_int(data, "required", quorum.threshold);
    describe_counts(data, rotation);
    if (rotation == NULL)
        return;
    json_set_str(data, "nonce", json_get_str(rotation, "nonce"));
    json_set_int(data, "progress", verification_nonce(rotation).len == 0 ? ceremony_progress(rotation) : 0);
    describe_verification_need(data, rotation);
}

static void describe_verification(Json *data, const Json *rotation)
{
    const Str nonce = verification_nonce(rotation);
    json_set_bool(data, "started", nonce.len > 0);
    json_set_str(data, "nonce", nonce);
    json_set_int(data, "progress", nonce.len > 0 ? ceremony_progress(rotation) : 0);
    describe_counts(data, rotation);
}

static RESULT recovery_quorum(const Request *request, ShareCounts *out)
{
    ENSURE(lifecycle_seal_in_use(request->origin->node->lifecycle)->automatic, ERR_INVALID,
           "recovery keys not supported");
    return ceremony_quorum(request, out);
}

static RESULT install(const Request *request, const Json *rotation, Str key)
{
    Str root_key;
    GUARD(barrier_root_key(request->origin->node->database.barrier, request->arena, &root_key));
    GUARD(recovery_slot_store(txn_store(request->txn), request->arena, root_key, new_counts(rotation), key));
    GUARD(ceremony_log(request, "recovery key rotated"));
    return ceremony_end(request, CEREMONY);
}

static RESULT begin_verification(const Request *request, Json *rotation)
{
    ceremony_drop_shares(rotation);
    GUARD(ceremony_set_nonce(request, rotation, "verification_nonce"));
    return ceremony_save(request, CEREMONY, rotation);
}

static RESULT hand_out_new_key(const Request *request, Json *rotation, Json *data)
{
    Str key;
    GUARD(key_generate(request->arena, &key));
    StrList shares;
    GUARD(shamir_split(request->arena, key, new_counts(rotation), &shares));
    if (json_get_bool(rotation, "verify")) {
        json_set_str(rotation, "new_key", base64_encode(request->arena, key, BASE64_STANDARD));
        GUARD(begin_verification(request, rotation));
    } else {
        GUARD(install(request, rotation, key));
    }

    json_set_bool(data, "complete", true);
    shares_to_json(request->arena, data, "keys", shares);
    json_set_bool(data, "backup", false);
    json_set(data, "pgp_fingerprints", NULL);
    describe_verification_need(data, rotation);
    return OK;
}

static RESULT read_rotation(Request *request, Response *response)
{
    ShareCounts quorum;
    GUARD(recovery_quorum(request, &quorum));
    Json *rotation = NULL;
    GUARD(ceremony_load(request, CEREMONY, &rotation));
    describe_rotation(response_data(request, response), rotation, quorum);
    return OK;
}

static RESULT start_rotation(Request *request, Response *response)
{
    ShareCounts quorum;
    GUARD(recovery_quorum(request, &quorum));
    GUARD(refuse_pgp(request, "pgp_keys"));
    ENSURE(!field_bool(request, "backup", false), ERR_INVALID, "backup is not supported: it needs PGP keys");
    const ShareCounts counts = {field_int(request, "secret_shares", 0), field_int(request, "secret_threshold", 0)};
    GUARD(error_context(shamir_check_counts(counts), "invalid recovery configuration"));
    Json *rotation = NULL;
    GUARD(ceremony_load(request, CEREMONY, &rotation));
    ENSURE(rotation == NULL, ERR_INVALID, "rotation already in progress");

    rotation = json_new_object(request->arena);
    json_set_int(rotation, "shares", counts.shares);
    json_set_int(rotation, "threshold", counts.threshold);
    json_set_bool(rotation, "verify", field_bool(request, "require_verification", false));
    GUARD(ceremony_set_nonce(request, rotation, "nonce"));

    Json *data = response_data(request, response);
    if (quorum.shares == 0) {
        describe_counts(data, rotation);
        return hand_out_new_key(request, rotation, data);
    }
    describe_rotation(data, rotation, quorum);
    return ceremony_save(request, CEREMONY, rotation);
}

static RESULT cancel_rotation(Request *request, UNUSED Response *response)
{
    return ceremony_end(request, CEREMONY);
}

static RESULT load_for_share(const Request *request, Json **out)
{
    ENSURE(field_str(request, "key").len > 0, ERR_INVALID, "missing required field 'key'");
    ENSURE(field_str(request, "nonce").len > 0, ERR_INVALID, "missing required field 'nonce'");
    GUARD(ceremony_load(request, CEREMONY, out));
    ENSURE(*out != NULL, ERR_INVALID, "no rotation in progress");
    return OK;
}

static RESULT take_old_share(Request *request, Response *response)
{
    Json *rotation = NULL;
    GUARD(load_for_share(request, &rotation));
    const Str nonce = json_get_str(rotation, "nonce");
    ENSURE(str_eq(nonce, field_str(request, "nonce")), ERR_INVALID,
           "incorrect nonce supplied; nonce for rotation is \"%.*s\"", STR_ARG(nonce));
    ENSURE(
        verification_nonce(rotation).len == 0, ERR_INVALID,
        "rotation already finished; verification must be performed; nonce for the verification operation is \"%.*s\"",
        STR_ARG(verification_nonce(rotation)));
    ShareCounts quorum;
    GUARD(recovery_quorum(request, &quorum));

    StrList shares;
    GUARD(ceremony_add_share(request, rotation, &shares));
    Json *data = response_data(request, response);
    if (ceremony_progress(rotation) < quorum.threshold) {
        describe_rotation(data, rotation, quorum);
        return ceremony_save(request, CEREMONY, rotation);
    }

    const Result verified = ceremony_check_quorum(request, shares);
    if (failed(verified))
        return ceremony_reject_shares(request, response, CEREMONY, rotation, verified);
    json_set_str(data, "nonce", nonce);
    return hand_out_new_key(request, rotation, data);
}

static RESULT load_for_verification(const Request *request, Json **out)
{
    GUARD(ceremony_load(request, CEREMONY, out));
    ENSURE(*out != NULL, ERR_INVALID, "no rotation configuration found");
    return OK;
}

static RESULT read_verification(Request *request, Response *response)
{
    Json *rotation = NULL;
    GUARD(load_for_verification(request, &rotation));
    describe_verification(response_data(request, response), rotation);
    return OK;
}

static RESULT restart_verification(Request *request, Response *response)
{
    Json *rotation = NULL;
    GUARD(load_for_verification(request, &rotation));
    ENSURE(verification_nonce(rotation).len > 0, ERR_INVALID, "no rotation verification in progress");
    GUARD(begin_verification(request, rotation));
    describe_verification(response_data(request, response), rotation);
    return OK;
}

static RESULT combine_new_key(Arena *arena, const Json *rotation, StrList shares, Str *key)
{
    GUARD(error_context(shamir_combine(arena, shares, key), "failed to compute key for verification"));
    ENSURE(crypto_equal(base64_encode(arena, *key, BASE64_STANDARD), json_get_str(rotation, "new_key")), ERR_INVALID,
           "rotation verification failed; incorrect key shares supplied");
    return OK;
}

static RESULT take_new_share(Request *request, Response *response)
{
    Json *rotation = NULL;
    GUARD(load_for_share(request, &rotation));
    const Str nonce = verification_nonce(rotation);
    ENSURE(nonce.len > 0, ERR_INVALID, "no rotation verification in progress");
    ENSURE(str_eq(nonce, field_str(request, "nonce")), ERR_INVALID,
           "incorrect nonce supplied; nonce for this verify operation is \"%.*s\"", STR_ARG(nonce));

    StrList shares;
    GUARD(ceremony_add_share(request, rotation, &shares));
    Json *data = response_data(request, response);
    if (ceremony_progress(rotation) < new_counts(rotation).threshold) {
        describe_verification(data, rotation);
        return ceremony_save(request, CEREMONY, rotation);
    }

    Str key;
    const Result verified = combine_new_key(request->arena, rotation, shares, &key);
    if (failed(verified)) {
        GUARD(ceremony_set_nonce(request, rotation, "verification_nonce"));
        return ceremony_reject_shares(request, response, CEREMONY, rotation, verified);
    }
    json_set_bool(data, "complete", true);
    json_set_str(data, "nonce", nonce);
    return install(request, rotation, key);
}

static RESULT read_backup(UNUSED Request *request, UNUSED Response *response)
{
    return FAIL(ERR_INVALID, "no backed-up keys found");
}

static RESULT delete_backup(UNUSED Request *request, UNUSED Response *response)
{
    return OK;
}

static const Field START_FIELDS[] = {
    {"secret_shares", FIELD_INT, "How many shares of the new recovery key to make.", FIELD_REQUIRED},
    {"secret_threshold", FIELD_INT, "How many of those shares make up the key.", FIELD_REQUIRED},
    {"require_verification", FIELD_BOOL, "Keeps the old key until a quorum of the new shares has been sent back."},
    {"pgp_keys", FIELD_STRINGS, "Not supported: must be empty."},
    {"backup", FIELD_BOOL, "Not supported: must be false."},
    {0},
};

const Route ROTATE_RECOVERY_ROUTES[] = {
    {"rotate/recovery/init",
     "Starts, describes or cancels a rotation of the recovery key. Where there is no key yet, starting returns one.",
     ROUTE_ROOT_NAMESPACE | ROUTE_ACTIVE_NODE, START_FIELDS, .read = read_rotation, .write = start_rotation,
     .remove = cancel_rotation},
    {"rotate/recovery/update", "Takes one share of the old recovery key. The last yields the new shares.",
     ROUTE_ROOT_NAMESPACE, SHARE_FIELDS, .write = take_old_share},
    {"rotate/recovery/verify", "Takes one share of the new recovery key, or describes or restarts its verification.",
     ROUTE_ROOT_NAMESPACE | ROUTE_ACTIVE_NODE, SHARE_FIELDS, .read = read_verification, .write = take_new_share,
     .remove = restart_verification},
    {"rotate/recovery/backup", "Always empty: only shares that are encrypted with PGP could be backed up.",
     ROUTE_ROOT_NAMESPACE, .read = read_backup, .remove = delete_backup},
    {0},
};
