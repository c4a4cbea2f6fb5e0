/* The routes `encrypt`, `decrypt` and `datakey`. */
#include "engines/transit/encryption.h"

#include "engines/transit/keys/ciphertext_format.h"
#include "engines/transit/routes.h"

#define MAX_CIPHERTEXTS 100000
#define DEFAULT_DATA_KEY_BITS 256

Result encryption_open_batch(const Request *request, const Field *item_fields, Batch *out)
{
    GUARD(batch_open(request, item_fields, out));
    const bool has_context = json_get_str(json_at(out->items, 0), "context").len > 0;
    JSON_EACH_ITEM (item, out->items)
        ENSURE((json_get_str(item, "context").len > 0) == has_context, ERR_INVALID,
               "context should be set either in all the request blocks or in none");
    return OK;
}

Result encryption_use(const Request *request, const Key *key, const Json *item, KeyUse *out)
{
    *out = (KeyUse){request, key};
    GUARD(batch_bytes(request->arena, item, "context", &out->context));
    return error_wrapped(batch_bulk_bytes(request->arena, item, "associated_data", &out->associated));
}

Result encryption_answer(KeyUse *use, const Json *item, Str plaintext, Json *result)
{
    Str ciphertext;
    GUARD(ciphertext_choose_version(use, "encryption", json_get_int(item, "key_version")));
    GUARD(ciphertext_encrypt(use, plaintext, &ciphertext));
    json_set_str(result, "ciphertext", ciphertext);
    json_set_int(result, "key_version", use->version->number);
    return OK;
}

/* A batch in which anything failed answers 400, unless the caller has chosen otherwise and something succeeded. */
static RESULT run_and_set_status(const Batch *batch, BatchStep step, const Key *key, Response *response)
{
    const int64_t partial = field_int(batch->request, "partial_failure_response_code", 400);
    size_t failures = 0;
    GUARD(batch_run(batch, step, key, response, &failures));
    if (failures == 0)
        return OK;
    const bool has_body = partial >= 200 && partial <= 599 && partial != 204 && partial != 205 && partial != 304;
    if (!has_body)
        response_warn(batch->request, response,
                      "invalid HTTP response code override from "
                      "partial_failure_response_code, reverting to 400");
    response->status = has_body && failures < json_count(batch->items) ? (int)partial : 400;
    return OK;
}

static RESULT add_all_versions(KeyUse *use, Str plaintext, Json *result)
{
    const Request *request = use->request;
    Json *ciphertexts = json_set_object(result, "ciphertexts");
    for (int64_t number = use->key->min_decryption; number <= key_newest(use->key); number++) {
        Str ciphertext = json_get_str(result, "ciphertext");
        if (number != json_get_int(result, "key_version")) {
            GUARD(key_version(request->storage, use->key, number, &use->version));
            GUARD(ciphertext_encrypt(use, plaintext, &ciphertext));
        }
        json_append(ciphertexts, key_version_name(request->arena, number), json_new_str(request->arena, ciphertext));
    }
    return OK;
}

static RESULT encrypt_item(const Batch *batch, const void *key, const Json *item, Json *result)
{
    KeyUse use;
    Str plaintext;
    ENSURE(json_kind(json_get(item, "plaintext")) != JSON_NULL, ERR_INVALID, "missing plaintext to encrypt");
    GUARD(batch_bulk_bytes(batch->request->arena, item, "plaintext", &plaintext));
    GUARD(encryption_use(batch->request, key, item, &use));
    GUARD(encryption_answer(&use, item, plaintext, result));
    return field_bool(batch->request, "all_versions", false) ? add_all_versions(&use, plaintext, result) : OK;
}

static RESULT admit_all_versions(const Batch *batch, const Key *key)
{
    const int64_t versions = key_newest(key) - key->min_decryption + 1;
    const int64_t count = versions * (int64_t)json_count(batch->items);
    ENSURE(key->is_convergent, ERR_INVALID, "all_versions requires a convergent key");
    ENSURE(count <= MAX_CIPHERTEXTS, ERR_INVALID, "all_versions would give more than %d ciphertexts", MAX_CIPHERTEXTS);
    size_t bytes = 0;
    JSON_EACH_ITEM (item, batch->items)
        bytes += json_get_str(item, "plaintext").len + json_get_str(item, "context").len +
                 json_get_str(item, "associated_data").len;
    GUARD(key_admit_input(versions, bytes));
    return key_expect_versions(batch->request->storage, count);
}

static RESULT upsert_key(const Batch *batch, Key *key)
{
    const Request *request = batch->request;
    GUARD(transit_key_from_fields(request, key));
    ENSURE(key->type->family == FAMILY_AEAD, ERR_INVALID, "encrypt cannot create a key of type %s", key->type->name);
    key->kdf = json_get_str(json_at(batch->items, 0), "context").len > 0 ? KDF_HKDF : KDF_NONE;
    ENSURE(key->kdf != KDF_NONE || !key->is_convergent, ERR_INVALID,
           "convergent encryption requires derivation to be enabled, so context is required");
    GUARD(key_generate_version(request->storage, key, false));
    return key_save(request->storage, request->mount, key);
}

/* The existence check. If the mount disables upserts, every request is an update. */
static RESULT is_update(Request *request, bool *out)
{
    const Key *key = NULL;
    GUARD(key_find(request->storage, field_str(request, "name"), &key));
    *out = key != NULL;
    return *out ? OK : transit_upsert_is_disabled(request->storage, out);
}

static const Field ENCRYPT_FIELDS[] = {
    {"plaintext", FIELD_STRING, "The bytes to encrypt, in base64."},
    {"key_version", FIELD_INT, KEY_VERSION_HELP},
    {"context", FIELD_STRING, CONTEXT_HELP},
    {"associated_data", FIELD_STRING, ASSOCIATED_DATA_HELP},
    {0},
};

static RESULT encrypt(Request *request, Response *response)
{
    Batch batch;
    Key key;
    GUARD(encryption_open_batch(request, ENCRYPT_FIELDS, &batch));
    GUARD(request->operation == OP_CREATE ? upsert_key(&batch, &key) : transit_usable_key(request, NO_SUCH_KEY, &key));
    if (field_bool(request, "all_versions", false))
        GUARD(admit_all_versions(&batch, &key));
    return run_and_set_status(&batch, encrypt_item, &key, response);
}

static RESULT decrypt_item(const Batch *batch, const void *key, const Json *item, Json *result)
{
    KeyUse use;
    Str plaintext;
    json_set_str(result, "plaintext", STR_EMPTY);
    GUARD(encryption_use(batch->request, key, item, &use));
    GUARD(ciphertext_decrypt(&use, json_get_str(item, "ciphertext"), &plaintext));
    json_set_str(result, "plaintext", base64_encode_vartime(batch->request->arena, plaintext, BASE64_STANDARD));
    return OK;
}

static const Field DECRYPT_FIELDS[] = {
    {"ciphertext", FIELD_STRING, "What encrypt returned."},
    {"context", FIELD_STRING, CONTEXT_HELP},
    {"associated_data", FIELD_STRING, ASSOCIATED_DATA_HELP},
    {0},
};

static RESULT decrypt(Request *request, Response *response)
{
    Batch batch;
    Key key;
    GUARD(encryption_open_batch(request, DECRYPT_FIELDS, &batch));
    GUARD(transit_usable_key(request, NO_SUCH_KEY, &key));
    return run_and_set_status(&batch, decrypt_item, &key, response);
}

static RESULT make_data_key(Request *request, Response *response)
{
    const Str form = field_str(request, "plaintext");
    const int64_t bits = field_int(request, "bits", DEFAULT_DATA_KEY_BITS);
    ENSURE(str_is(form, "plaintext") || str_is(form, "wrapped"), ERR_INVALID,
           "Invalid path, must be 'plaintext' or 'wrapped'");
    ENSURE(bits == 128 || bits == 256 || bits == 512, ERR_INVALID, "invalid bit length");
    Key key;
    KeyUse use;
    Str data_key;
    GUARD(transit_usable_key(request, NO_SUCH_KEY, &key));
    GUARD(encryption_use(request, &key, request->fields, &use));
    GUARD(random_str(request->arena, (size_t)bits / 8, &data_key));
    Json *data = response_data(request, response);
    if (str_is(form, "plaintext"))
        json_set_str(data, "plaintext", base64_encode(request->arena, data_key, BASE64_STANDARD));
    return encryption_answer(&use, request->fields, data_key, data);
}

#define PARTIAL_FAILURE_HELP "The status to answer with when only some items of a batch fail. The default is 400."

static const Field ENCRYPT_REQUEST_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {"batch_input", FIELD_ANY, BATCH_HELP},
    {"partial_failure_response_code", FIELD_INT, PARTIAL_FAILURE_HELP},
    {"all_versions", FIELD_BOOL, "For a convergent key: also return the ciphertext under each version that decrypts."},
    {"type", FIELD_STRING, "The type of the key, if this request creates it."},
    {"convergent_encryption", FIELD_BOOL, "Whether the key is convergent, if this request creates it."},
    {0},
};

static const Field DECRYPT_REQUEST_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {"batch_input", FIELD_ANY, BATCH_HELP},
    {"partial_failure_response_code", FIELD_INT, PARTIAL_FAILURE_HELP},
    {0},
};

static const Field DATA_KEY_FIELDS[] = {
    {"plaintext", FIELD_STRING, "plaintext to get the data key as well as its ciphertext, or else wrapped.",
     FIELD_NAME},
    {"bits", FIELD_INT, "The data key's size: 128, 256 or 512. The default is 256."},
    {"key_version", FIELD_INT, KEY_VERSION_HELP},
    {"context", FIELD_STRING, CONTEXT_HELP},
    {"associated_data", FIELD_STRING, ASSOCIATED_DATA_HELP},
    {0},
};

const Route TRANSIT_ENCRYPTION_ROUTES[] = {
    {"encrypt/{name}", "Encrypts. A caller who may create makes the key by its first use.", ROUTE_WRITES_NOTHING,
     ENCRYPT_FIELDS, ENCRYPT_REQUEST_FIELDS, .write = encrypt, .exists = is_update},
    {"decrypt/{name}", "Decrypts.", ROUTE_WRITES_NOTHING, DECRYPT_FIELDS, DECRYPT_REQUEST_FIELDS, .write = decrypt},
    {"datakey/{plaintext}/{name}", "Makes a random data key, and encrypts it.", ROUTE_WRITES_NOTHING, DATA_KEY_FIELDS,
     KEY_NAME_FIELDS, .write = make_data_key},
    {0},
};
