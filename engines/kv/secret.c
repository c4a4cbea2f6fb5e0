#include "engines/kv/secret.h"

const Field KV_PATH_FIELDS[] = {
    {"path", FIELD_STRING, "Where the secret is kept.", FIELD_TRIM_SLASHES},
    {0},
};

static RESULT decode_secret(Arena *arena, const Json *document, const void **out)
{
    const Json *stored_versions = json_get(document, "versions");
    KvSecret *secret = ARENA_NEW(arena, KvSecret);
    KvVersion *versions = ARENA_ARRAY(arena, KvVersion, json_count(stored_versions));
    ENSURE_ALLOCATED(secret);
    ENSURE_ALLOCATED(versions);
    *secret = (KvSecret){
        .created_at = json_get_int(document, "created_at"),
        .updated_at = json_get_int(document, "updated_at"),
        .current_version = json_get_int(document, "current_version"),
        .oldest_version = json_get_int(document, "oldest_version"),
        .metadata_version = json_get_int(document, "metadata_version"),
        .settings = kv_settings_decode(document),
        .custom_metadata = json_get(document, "custom_metadata"),
        .versions = versions,
        .data = json_get(document, "data"),
    };
    JSON_EACH_ITEM (version, stored_versions) {
        versions[secret->version_count++] = (KvVersion){
            .created_at = json_get_int(version, "created_at"),
            .deleted_at = json_get_int(version, "deleted_at"),
            .destroyed = json_get_bool(version, "destroyed"),
        };
    }
    *out = secret;
    return OK;
}

static const Json *encode_version(Arena *arena, const KvVersion *version)
{
    Json *document = json_new_object(arena);
    json_set_int(document, "created_at", version->created_at);
    if (version->deleted_at != 0)
        json_set_int(document, "deleted_at", version->deleted_at);
    if (version->destroyed)
        json_set_bool(document, "destroyed", true);
    return document;
}

static const Json *encode_secret(Arena *arena, const KvSecret *secret)
{
    Json *document = json_new_object(arena);
    json_set_int(document, "created_at", secret->created_at);
    json_set_int(document, "updated_at", secret->updated_at);
    json_set_int(document, "current_version", secret->current_version);
    json_set_int(document, "oldest_version", secret->oldest_version);
    json_set_int(document, "metadata_version", secret->metadata_version);
    kv_settings_encode(secret->settings, document);
    if (secret->custom_metadata != NULL)
        json_set(document, "custom_metadata", secret->custom_metadata);
    Json *versions = json_new_array(arena);
    for (size_t i = 0; i < secret->version_count; i++)
        json_push(versions, encode_version(arena, &secret->versions[i]));
    json_set(document, "versions", versions);
    json_set(document, "data", secret->data);
    return document;
}

static const RecordType SECRET_RECORD = {.decode = decode_secret};

static Str secret_name(const Request *request, Str path)
{
    return str_concat(request->arena, STR("secret/"), path);
}

static Str version_name(const Request *request, Str path, int64_t number)
{
    Buf name = buf_new(request->arena);
    buf_add(&name, STR("version/"));
    buf_add(&name, path);
    buf_add_byte(&name, '/');
    buf_add_int(&name, number);
    return buf_str(&name);
}

RESULT kv_secret_get(const Request *request, Str path, const KvSecret **out)
{
    *out = NULL;
    return path.len > 0 ? VIEW_GET(request->storage, &SECRET_RECORD, secret_name(request, path), out) : OK;
}

RESULT kv_secret_edit(const Request *request, const KvSecret *secret, KvSecret *out)
{
    *out = secret != NULL ? *secret : (KvSecret){.created_at = request->now, .updated_at = request->now};
    KvVersion *versions = ARENA_ARRAY(request->arena, KvVersion, out->version_count + 1);
    ENSURE_ALLOCATED(versions);
    for (size_t i = 0; i < out->version_count; i++)
        versions[i] = out->versions[i];
    out->versions = versions;
    return OK;
}

RESULT kv_secret_put(const Request *request, Str path, const KvSecret *secret)
{
    ENSURE(path.len > 0, ERR_INVALID, "missing path");
    return view_put(request->storage, &SECRET_RECORD, secret_name(request, path),
                    encode_secret(request->arena, secret));
}

int64_t kv_secret_first_version(const KvSecret *secret)
{
    return secret->current_version - (int64_t)secret->version_count + 1;
}

KvVersion *kv_secret_version(const KvSecret *secret, int64_t number)
{
    if (secret == NULL || number < kv_secret_first_version(secret) || number > secret->current_version)
        return NULL;
    return &secret->versions[number - kv_secret_first_version(secret)];
}

static RESULT delete_old_data(const Request *request, Str path, int64_t number)
{
    return view_delete(request->storage, &FLAT_JSON_RECORD, version_name(request, path, number));
}

RESULT kv_secret_delete(const Request *request, Str path)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, path, &secret));
    if (secret == NULL)
        return OK;
    for (int64_t number = kv_secret_first_version(secret); number < secret->current_version; number++)
        GUARD(delete_old_data(request, path, number));
    return view_delete(request->storage, &SECRET_RECORD, secret_name(request, path));
}

RESULT kv_secret_data(const Request *request, Str path, const KvSecret *secret, int64_t number, const Json **out)
{
    if (number == secret->current_version) {
        *out = secret->data;
        return OK;
    }
    const Json *document = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, version_name(request, path, number), &document));
    ENSURE(document != NULL, ERR_INTERNAL, "could not find version data");
    *out = json_get(document, "data");
    return OK;
}

RESULT kv_secret_add_version(const Request *request, Str path, KvSecret *secret, KvSettings in_force, const Json *data)
{
    while ((int64_t)secret->version_count >= in_force.max_versions) {
        GUARD(delete_old_data(request, path, kv_secret_first_version(secret)));
        secret->versions++;
        secret->version_count--;
        secret->oldest_version = kv_secret_first_version(secret);
    }

    if (secret->version_count > 0 && !secret->versions[secret->version_count - 1].destroyed) {
        Json *document = json_new_object(request->arena);
        json_set(document, "data", secret->data);
        const Str name = version_name(request, path, secret->current_version);
        GUARD(view_put(request->storage, &FLAT_JSON_RECORD, name, document));
    }

    secret->versions[secret->version_count++] =
        (KvVersion){.created_at = request->now, .deleted_at = kv_version_deadline(in_force, request->now)};
    secret->current_version++;
    secret->updated_at = request->now;
    secret->data = data;
    return OK;
}

RESULT kv_secret_destroy_version(const Request *request, Str path, KvSecret *secret, int64_t number)
{
    KvVersion *version = kv_secret_version(secret, number);
    if (version == NULL || version->destroyed)
        return OK;
    version->destroyed = true;
    if (number != secret->current_version)
        return delete_old_data(request, path, number);
    secret->data = NULL;
    return OK;
}

RESULT kv_secret_exists(Request *request, bool *out)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, field_str(request, "path"), &secret));
    *out = secret != NULL;
    return OK;
}

RESULT kv_answer_head(Request *request, Response *response)
{
    bool exists = false;
    GUARD(kv_secret_exists(request, &exists));
    response->status = exists ? 200 : 404;
    return OK;
}

RESULT kv_secret_names(const Request *request, Str *folder, StrList *out)
{
    const Str path = field_str(request, "path");
    *folder = path.len > 0 ? str_concat(request->arena, path, STR("/")) : path;
    const Str name = secret_name(request, *folder);
    StrList names;
    GUARD(request->operation == OP_SCAN ? view_scan(request->storage, name, &names)
                                        : view_list(request->storage, name, &names));
    *out = request_page(request, names);
    return OK;
}

void kv_answer_list(const Request *request, Response *response, StrList names, const Json *details)
{
    if (request->operation == OP_SCAN)
        response->data = json_new_object(request->arena);
    response_list(request, response, names, details);
}

RESULT kv_list_secrets(Request *request, Response *response)
{
    Str folder;
    StrList names;
    GUARD(kv_secret_names(request, &folder, &names));
    kv_answer_list(request, response, names, NULL);
    return OK;
}

RESULT kv_nothing_to_patch(Response *response)
{
    response->status = 404;
    response->content_type = STR("application/json");
    return OK;
}

bool kv_version_is_live(const KvVersion *version, Time now)
{
    return !version->destroyed && (version->deleted_at == 0 || now < version->deleted_at);
}

Time kv_version_deadline(KvSettings in_force, Time now)
{
    return in_force.delete_version_after > 0 ? time_add(now, in_force.delete_version_after) : 0;
}

Json *kv_version_describe(Arena *arena, const KvVersion *version)
{
    Json *description = json_new_object(arena);
    json_set_str(description, "created_time", time_format(arena, version->created_at));
    json_set_str(description, "deletion_time",
                 version->deleted_at != 0 ? time_format(arena, version->deleted_at) : STR_EMPTY);
    json_set_bool(description, "destroyed", version->destroyed);
    return description;
}
