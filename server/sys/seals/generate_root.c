/* sys/generate-root-token, its older form sys/generate-root, and sys/decode-token. A quorum of shares yields a root
 * token, masked with a one-time password that only whoever started the attempt knows. */
#include "auth/token/authenticate.h"
#include "auth/token/token_format.h"
#include "base/encoding.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/sys/seals/share_collection.h"
#include "server/sys/seals/share_fields.h"

#define SHARE_COLLECTION "root-token"

/* The one-time password is as long as the token, whose length depends on its namespace and its cell. */
static RESULT otp_length(const Request *request, size_t *out)
{
    Str sample_token;
    GUARD(token_generate(request->txn, request->ns, &sample_token));
    *out = sample_token.len;
    return OK;
}

/* XOR, which both masks and unmasks. */
static RESULT apply_otp(Arena *arena, Str bytes, Str otp, Str *out)
{
    ENSURE(bytes.len == otp.len, ERR_INVALID, "the token and the one-time password differ in length: %zu != %zu",
           bytes.len, otp.len);
    char *result = arena_alloc(arena, bytes.len, 1);
    ENSURE_ALLOCATED(result);
    for (size_t i = 0; i < bytes.len; i++)
        result[i] = (char)(bytes.ptr[i] ^ otp.ptr[i]);
    *out = str_bytes(result, bytes.len);
    return OK;
}

static bool is_legacy(const Request *request)
{
    return str_starts(request->path, STR("generate-root/"));
}

static RESULT check_listener(const Request *request)
{
    const ListenerConfig *listener = request->origin->listener;
    ENSURE(!is_legacy(request) || (listener != NULL && listener->allows_unauthed_generate_root), ERR_UNSUPPORTED,
           "unsupported operation");
    return OK;
}

/* The older form always has every member. */
static Json *reply_data(const Request *request, Response *response)
{
    static const char *const texts[] = {"nonce", "encoded_token", "encoded_root_token", "pgp_fingerprint", "otp"};
    Json *data = response_data(request, response);
    if (!is_legacy(request))
        return data;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        json_set_str(data, texts[i], STR_EMPTY);
    json_set_int(data, "otp_length", 0);
    return data;
}

/* `attempt` may be NULL. */
static void describe_progress(Json *data, const Json *attempt, ShareCounts quorum)
{
    json_set_bool(data, "started", attempt != NULL);
    json_set_bool(data, "complete", false);
    json_set_int(data, "progress", share_collection_progress(attempt));
    json_set_int(data, "required", quorum.threshold);
    if (attempt != NULL) {
        json_set_str(data, "nonce", json_get_str(attempt, "nonce"));
        json_set_str(data, "pgp_fingerprint", STR_EMPTY);
    }
}

static RESULT describe_attempt(const Request *request, Response *response, const Json *attempt, Str otp)
{
    StoredSeals stored_seals;
    size_t length = 0;
    GUARD(request_stored_seals(request, &stored_seals));
    GUARD(otp_length(request, &length));
    Json *data = reply_data(request, response);
    describe_progress(data, attempt, quorum_of_set(&stored_seals).counts);
    json_set_str(data, "otp", otp);
    json_set_int(data, "otp_length", (int64_t)length);
    return OK;
}

static RESULT read_attempt(Request *request, Response *response)
{
    GUARD(check_listener(request));
    Json *attempt = NULL;
    GUARD(share_collection_load(request, SHARE_COLLECTION, &attempt));
    return describe_attempt(request, response, attempt, STR_EMPTY);
}

static RESULT start_attempt(Request *request, Response *response)
{
    GUARD(check_listener(request));
    GUARD(refuse_pgp(request, "pgp_key"));
    const Str given = field_str(request, "otp");
    size_t length = 0;
    GUARD(otp_length(request, &length));
    ENSURE(given.len == 0 || given.len == length, ERR_INVALID, "OTP string has incorrect length");
    Json *attempt = NULL;
    GUARD(share_collection_load(request, SHARE_COLLECTION, &attempt));
    ENSURE(attempt == NULL, ERR_INVALID, "root generation already in progress for this namespace");

    Str generated = STR_EMPTY;
    if (given.len == 0)
        GUARD(random_base62(request->arena, length, &generated));
    attempt = json_new_object(request->arena);
    json_set_str(attempt, "otp", given.len > 0 ? given : generated);
    GUARD(share_collection_set_nonce(request, attempt, "nonce"));
    GUARD(share_collection_save(request, SHARE_COLLECTION, attempt));
    GUARD(share_collection_log(request, "root generation initialized"));
    return describe_attempt(request, response, attempt, generated);
}

static RESULT cancel_attempt(Request *request, UNUSED Response *response)
{
    GUARD(check_listener(request));
    return share_collection_end(request, SHARE_COLLECTION);
}

static RESULT finish(const Request *request, const Json *attempt, Json *data)
{
    Str token;
    GUARD(token_issue_root(request->txn, request->ns, STR_EMPTY, &token));
    Str masked;
    GUARD(apply_otp(request->arena, token, json_get_str(attempt, "otp"), &masked));
    json_set_bool(data, "complete", true);
    json_set_str(data, "encoded_token", base64_encode(request->arena, masked, BASE64_UNPADDED));
    if (is_legacy(request))
        json_set(data, "encoded_root_token", json_get(data, "encoded_token"));
    GUARD(share_collection_log(request, "root generation finished"));
    return share_collection_end(request, SHARE_COLLECTION);
}

static RESULT take_share(Request *request, Response *response)
{
    GUARD(check_listener(request));
    ENSURE(is_legacy(request) || field_str(request, "nonce").len > 0, ERR_INVALID, "nonce is required");
    ENSURE(field_str(request, "key").len > 0, ERR_INVALID, "%s",
           is_legacy(request) ? LEGACY_MISSING_KEY : "key is required");
    Json *attempt = NULL;
    GUARD(share_collection_load(request, SHARE_COLLECTION, &attempt));
    ENSURE_WRAPPED(attempt != NULL, ERR_INVALID, "no root generation in progress");
    const Str nonce = json_get_str(attempt, "nonce");
    ENSURE_WRAPPED(str_eq(nonce, field_str(request, "nonce")), ERR_INVALID,
                   "incorrect nonce supplied; nonce for this root generation operation is \"%.*s\"", STR_ARG(nonce));
    StoredSeals stored_seals;
    GUARD(request_stored_seals(request, &stored_seals));
    const Quorum quorum = quorum_of_set(&stored_seals);
    ENSURE(quorum.counts.threshold > 0, ERR_INVALID, "no recovery key found: make one with sys/rotate/recovery/init");

    StrList shares;
    GUARD(error_wrapped(share_collection_add_share(request, attempt, &shares)));
    Json *data = reply_data(request, response);
    describe_progress(data, attempt, quorum.counts);
    json_set_str(data, "encoded_token", STR_EMPTY);
    if (share_collection_progress(attempt) < quorum.counts.threshold)
        return share_collection_save(request, SHARE_COLLECTION, attempt);

    const Result verified = error_context(quorum_verify(&stored_seals, quorum, shares), "root generation aborted");
    if (failed(verified))
        return error_wrapped(share_collection_reject_shares(request, response, SHARE_COLLECTION, attempt, verified));
    return finish(request, attempt, data);
}

static RESULT decode_token(Request *request, Response *response)
{
    const Str encoded = field_str(request, "encoded_token");
    const Str otp = field_str(request, "otp");
    ENSURE(encoded.len > 0 && otp.len > 0, ERR_INVALID, "provided 'encoded_token' or 'otp' is empty");
    Str token;
    ENSURE(base64_decode(request->arena, encoded, BASE64_UNPADDED, &token), ERR_INVALID,
           "'encoded_token' must be base64 without padding");
    GUARD(apply_otp(request->arena, token, otp, &token));
    json_set_str(response_data(request, response), "token", token);
    return OK;
}

static const Field ATTEMPT_FIELDS[] = {
    {"otp", FIELD_STRING, "The one-time password, as long as `otp_length` says. The server makes one if it is empty."},
    {"pgp_key", FIELD_STRING, "Not supported: must be empty."},
    {0},
};

static const Field DECODE_FIELDS[] = {
    {"encoded_token", FIELD_STRING, "The masked token that completed the attempt.", FIELD_REQUIRED},
    {"otp", FIELD_STRING, "The attempt's one-time password.", FIELD_REQUIRED},
    {0},
};

#define ATTEMPT_HELP "Starts, describes or cancels an attempt to generate a root token."
#define UPDATE_HELP "Takes one share of the unseal or recovery key. The last yields the masked token."

const Route GENERATE_ROOT_ROUTES[] = {
    {"generate-root-token/attempt", ATTEMPT_HELP, SHARE_COLLECTION_ROUTE, ATTEMPT_FIELDS, .read = read_attempt,
     .write = start_attempt, .remove = cancel_attempt},
    {"generate-root-token/update", UPDATE_HELP, SHARE_COLLECTION_ROUTE, SHARE_FIELDS, .write = take_share},
    {"generate-root/attempt", ATTEMPT_HELP LEGACY_HELP, LEGACY_ROUTE, ATTEMPT_FIELDS, .read = read_attempt,
     .write = start_attempt, .remove = cancel_attempt},
    {"generate-root/update", UPDATE_HELP LEGACY_HELP, LEGACY_ROUTE, SHARE_FIELDS, .write = take_share},
    {"decode-token", "Unmasks a generated root token with its one-time password.",
     ROUTE_NO_TOKEN | ROUTE_WRITES_NOTHING, DECODE_FIELDS, .write = decode_token},
    {0},
};
