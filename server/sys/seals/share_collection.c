#include "server/sys/seals/share_collection.h"

#include "api/records/areas.h"
#include "base/encoding.h"
#include "server/lifecycle/lifecycle.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/seals/share_fields.h"
#include "server/tenancy/namespace_seal.h"

const Field SHARE_FIELDS[] = {
    {"key", FIELD_STRING, "One key share, in hex or base64.", FIELD_REQUIRED},
    {"nonce", FIELD_STRING, "The nonce of the attempt that the share is meant for.", FIELD_REQUIRED},
    {0},
};

Result request_stored_seals(const Request *request, StoredSeals *out)
{
    if (request->ns != NULL && request->ns->parent != NULL)
        return namespace_stored_seals(request->txn, request->ns, out);
    GUARD(txn_require_blocking(request->txn));
    return stored_seals_load(lifecycle_seals(request->origin->services->lifecycle), txn_store(request->txn),
                             request->arena, out);
}

static void check_seals(void *lifecycle)
{
    lifecycle_check_seals(lifecycle);
}

Result request_seals_changed(const Request *request, const char *message)
{
    GUARD(share_collection_log(request, message));
    return txn_after_commit(request->txn, check_seals, request->origin->services->lifecycle);
}

static View view_of(const Request *request)
{
    View view = view_of_area(request->txn, request->ns, AREA_SYSTEM);
    view.prefix = STR("ceremony/"); /* stored: never rename */
    return view;
}

static RESULT session_key(const Request *request, const uint8_t **out)
{
    GUARD(txn_require_blocking(request->txn));
    Str key;
    GUARD(lifecycle_session_key(request->origin->services->lifecycle, request->arena, &key));
    *out = (const uint8_t *)key.ptr;
    return OK;
}

Result share_collection_load(const Request *request, const char *name, Json **out)
{
    *out = NULL;
    const uint8_t *key = NULL;
    GUARD(session_key(request, &key));
    const Json *record = NULL;
    GUARD(VIEW_GET(view_of(request), &FLAT_JSON_RECORD, str_of(name), &record));

    /* What does not decrypt is left from an earlier session. */
    Str text;
    if (record == NULL || !base64_decode(request->arena, json_get_str(record, "state"), BASE64_STANDARD, &text) ||
        failed(aead_decrypt(request->arena, key, str_of(name), text, &text)))
        return OK;
    const Json *state = NULL;
    GUARD(json_parse(request->arena, text, NULL, &state));
    *out = json_copy_object(request->arena, state);
    return arena_check(request->arena);
}

Result share_collection_save(const Request *request, const char *name, const Json *state)
{
    Arena *arena = request->arena;
    const uint8_t *key = NULL;
    GUARD(session_key(request, &key));
    Str encrypted;
    GUARD(aead_encrypt(arena, key, STR_EMPTY, str_of(name), json_to_text(arena, state), &encrypted));
    Json *record = json_new_object(arena);
    json_set_str(record, "state", base64_encode(arena, encrypted, BASE64_STANDARD));
    return view_put(view_of(request), &FLAT_JSON_RECORD, str_of(name), record);
}

Result share_collection_end(const Request *request, const char *name)
{
    return view_delete(view_of(request), &FLAT_JSON_RECORD, str_of(name));
}

Result share_collection_set_nonce(const Request *request, Json *state, const char *member)
{
    Str nonce;
    GUARD(random_uuid(request->arena, &nonce));
    json_set_str(state, member, nonce);
    return OK;
}

Result share_collection_add_share(const Request *request, Json *state, StrList *shares)
{
    Arena *arena = request->arena;
    Str offered;
    GUARD(share_from_request(request, &offered));
    GUARD(quorum_check_share(offered));

    *shares = (StrList){0};
    StrList stored = json_get_strings(arena, state, "offered");
    STRLIST_EACH (text, stored) {
        Str share;
        ENSURE(base64_decode(arena, *text, BASE64_STANDARD, &share), ERR_INTERNAL, "a gathered share is damaged");
        ENSURE(!crypto_equal(share, offered), ERR_INVALID, "given key has already been provided during this operation");
        strlist_add(arena, shares, share);
    }
    strlist_add(arena, shares, offered);
    strlist_add(arena, &stored, base64_encode(arena, offered, BASE64_STANDARD));
    json_set_strings(state, "offered", stored);
    return arena_check(arena);
}

int64_t share_collection_progress(const Json *state)
{
    return (int64_t)json_count(json_get(state, "offered"));
}

void share_collection_drop_shares(Json *state)
{
    json_remove(state, STR("offered"));
}

Result share_collection_reject_shares(const Request *request, Response *response, const char *name, Json *state,
                                      Result failure)
{
    if (failure.kind != ERR_INVALID)
        return failure;
    const Str cause = str_copy(request->arena, str_of(error_message()));
    share_collection_drop_shares(state);
    GUARD(share_collection_save(request, name, state));
    response->keeps_writes = true;
    return FAIL(ERR_INVALID, "%.*s", STR_ARG(cause));
}

static void write_log(void *message)
{
    log_info("core", "%s", (const char *)message);
}

Result share_collection_log(const Request *request, const char *message)
{
    return txn_after_commit(request->txn, write_log, (void *)message);
}
