/* The route `rewrap`: re-encrypts a ciphertext under the latest version of the same key, or under another key. */
#include "engines/transit/encryption.h"
#include "engines/transit/keys/ciphertext_format.h"
#include "engines/transit/routes.h"
#include "policy/acl.h"

typedef struct {
    Key source;
    Key destination;
} Rewrap;

/* The item as encrypt would be given it. */
static Json *destination_item(Arena *arena, const Json *item)
{
    static const char *const NAMES[][2] = {
        {"context", "destination_context"},
        {"associated_data", "destination_associated_data"},
        {"key_version", "key_version"},
    };
    Json *translated = json_new_object(arena);
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        const Json *own = json_get(item, NAMES[i][1]);
        const Json *value = json_kind(own) != JSON_NULL ? own : json_get(item, NAMES[i][0]);
        if (json_kind(value) != JSON_NULL)
            json_set(translated, NAMES[i][0], value);
    }
    return translated;
}

static bool names_own_binding(const Json *item)
{
    return json_kind(json_get(item, "destination_context")) != JSON_NULL ||
           json_kind(json_get(item, "destination_associated_data")) != JSON_NULL;
}

static RESULT rewrap_item(const Batch *batch, const void *job, const Json *item, Json *result)
{
    const Rewrap *rewrap = job;
    const Request *request = batch->request;
    const Json *onward = destination_item(request->arena, item);
    ENSURE(field_str(request, "destination").len > 0 || !names_own_binding(item), ERR_INVALID,
           "destination_context and destination_associated_data require a destination");
    KeyUse from;
    KeyUse to;
    Str plaintext;
    GUARD(encryption_use(request, &rewrap->source, item, &from));
    GUARD(encryption_use(request, &rewrap->destination, onward, &to));
    GUARD(ciphertext_decrypt(&from, json_get_str(item, "ciphertext"), &plaintext));
    return encryption_answer(&to, onward, plaintext, result);
}

/* Whether the caller could send `data`, or the request's batch, to another route of the mount. */
static bool may_call(const Request *request, const char *verb, Str name, Json *data)
{
    if (field_has(request, "batch_input"))
        json_set(data, "batch_input", field_get(request, "batch_input"));
    const Str path = str_format(request->arena, "%.*s%s/%.*s", STR_ARG(request->mount->path), verb, STR_ARG(name));
    const AclQuery query = {OP_UPDATE, request->ns, path, data, request->wrap_ttl};
    return acl_check(request->arena, request->caller->acl, &query).allowed;
}

/* Moving a value to a key that one can decrypt with reveals it, so the right to rewrap is not enough. */
static RESULT authorise_move(const Request *request, Str destination)
{
    static const char *const DECRYPT_NAMES[] = {"ciphertext", "context", "associated_data"};
    Json *to_decrypt = json_new_object(request->arena);
    for (size_t i = 0; i < COUNT_OF(DECRYPT_NAMES); i++) {
        if (field_has(request, DECRYPT_NAMES[i]))
            json_set(to_decrypt, DECRYPT_NAMES[i], field_get(request, DECRYPT_NAMES[i]));
    }
    Json *to_encrypt = destination_item(request->arena, request->fields);
    json_set_str(to_encrypt, "plaintext", STR_EMPTY);
    ENSURE(request->has_sudo || may_call(request, "decrypt", field_str(request, "name"), to_decrypt), ERR_DENIED,
           "permission denied: a destination requires sudo on this path, or the right to decrypt with this key");
    ENSURE(may_call(request, "encrypt", destination, to_encrypt), ERR_DENIED,
           "permission denied: a destination requires the right to encrypt with it");
    return OK;
}

static RESULT find_destination(const Request *request, Str name, Key *out)
{
    const Key *key = NULL;
    ENSURE(route_is_name(name), ERR_INVALID, "destination is not the name of a key");
    GUARD(authorise_move(request, name));
    GUARD(key_find(request->storage, name, &key));
    ENSURE(key != NULL, ERR_INVALID, "destination key not found");
    *out = *key;
    return key_require_usable(key);
}

static const Field ITEM_FIELDS[] = {
    {"ciphertext", FIELD_STRING, "What encrypt returned."},
    {"key_version", FIELD_INT, KEY_VERSION_HELP},
    {"context", FIELD_STRING, CONTEXT_HELP},
    {"associated_data", FIELD_STRING, ASSOCIATED_DATA_HELP},
    {"destination_context", FIELD_STRING, "The context for the destination, if it is another."},
    {"destination_associated_data", FIELD_STRING, "The associated data for the destination, if it is another."},
    {0},
};

static RESULT rewrap(Request *request, Response *response)
{
    Batch batch;
    Rewrap job;
    const Str destination = field_str(request, "destination");
    GUARD(encryption_open_batch(request, ITEM_FIELDS, &batch));
    GUARD(transit_usable_key(request, NO_SUCH_KEY, &job.source));
    job.destination = job.source;
    if (destination.len > 0)
        GUARD(find_destination(request, destination, &job.destination));
    return batch_run(&batch, rewrap_item, &job, response, NULL);
}

static const Field REQUEST_FIELDS[] = {
    {"name", FIELD_STRING, "The key's name.", FIELD_NAME},
    {"batch_input", FIELD_ANY, BATCH_HELP},
    {"destination", FIELD_STRING, "Another key of this mount, to encrypt with."},
    {0},
};

const Route TRANSIT_REWRAP_ROUTES[] = {
    {"rewrap/{name}", "Encrypts a ciphertext afresh, without showing its plaintext.", ROUTE_WRITES_NOTHING, ITEM_FIELDS,
     REQUEST_FIELDS, .write = rewrap},
    {0},
};
