#include "engines/kv/secret.h"

#include "base/json/numbers.h"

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
        .current_version = json_get_count(document, "current_version"),
        .oldest_version = json_get_count(document, "oldest_version"),
        .metadata_version = json_get_count(document, "metadata_version"),
        .settings = kv_settings_decode(document),
        .limits = kv_limits_decode(document),
        .custom_metadata = json_get(document, "custom_metadata"),
        .versions = versions,
        .data = json_get(document, "data"),
    };
    JSON_EACH_ITEM (version, stored_versions) {
        versions[secret->version_count++] = (KvVersion){
            .created_at = json_get_int(version, "created_at"),
            .deleted_at = json_get_int(version, "deleted_at"),
            .deleted = json_get_bool(version, "deleted"),
            .destroyed = json_get_bool(version, "destroyed"),
            .limits = kv_limits_decode(version),
            .reads = json_get_count(version, "reads"),
        };
    }
    ENSURE(secret->current_version >= (int64_t)secret->version_count &&
               (secret->current_version == 0 || secret->version_count > 0),
           ERR_INTERNAL, "a secret's versions do not fit together");
    *out = secret;
    return OK;
}

static const Json *encode_version(Arena *arena, const KvVersion *version)
{
    Json *document = json_new_object(arena);
    json_set_int(document, "created_at", version->created_at);
    if (version->deleted_at != 0)
        json_set_int(document, "deleted_at", version->deleted_at);
    if (version->deleted)
        json_set_bool(document, "deleted", true);
    if (version->destroyed)
        json_set_bool(document, "destroyed", true);
    kv_limits_encode(version->limits, document);
    if (version->reads != 0)
        json_set_int(document, "reads", version->reads);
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
    kv_limits_encode(secret->limits, document);
    if (secret->custom_metadata != NULL)
        json_set(document, "custom_metadata", secret->custom_metadata);
    Json *versions = json_new_array(arena);
    for (size_t i = 0; i < secret->version_count; i++)
        json_push(versions, encode_version(arena, &secret->versions[i]));
    json_set(document, "versions", versions);
    json_set(document, "data", secret->data);
    return document;
}

static const RecordType SECRET_RECORD = {.decode = decode_secret, .defers_encoding = true};
static const RecordType VERSION_RECORD = {.flat = true, .defers_encoding = true};

static Str secret_name(const Request *request, Str path)
{
    return str_concat(request->arena, KV_SECRETS_FOLDER, path);
}

static Buf versions_folder(Arena *arena, Str path)
{
    Buf name = buf_new(arena);
    buf_add(&name, STR("version/"));
    buf_add(&name, path);
    buf_add_byte(&name, '/');
    return name;
}

static Str version_name(const Request *request, Str path, int64_t number)
{
    Buf name = versions_folder(request->arena, path);
    buf_add_int(&name, number);
    return buf_str(&name);
}

RESULT kv_secret_get(const Request *request, Str path, const KvSecret **out)
{
    *out = NULL;
    return path.len > 0 ? VIEW_GET(request->storage, &SECRET_RECORD, secret_name(request, path), out) : OK;
}

RESULT kv_secret_peek(const Request *request, Str path, Arena *holder, const KvSecret **out)
{
    const Str name = str_concat(holder, KV_SECRETS_FOLDER, path);
    GUARD(arena_check(holder));
    return view_peek(request->storage, &SECRET_RECORD, name, holder, (const void **)out);
}

RESULT kv_secret_decode(Arena *arena, const Json *document, const KvSecret **out)
{
    return decode_secret(arena, document, (const void **)out);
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

static int64_t bytes_of(const Json *value)
{
    return json_kind(value) != JSON_NULL ? (int64_t)json_text_length(value) : 0;
}

/* What the secret's own record counts for. `secret` may be NULL. */
static Usage usage_of_record(Str path, const KvSecret *secret)
{
    if (secret == NULL)
        return (Usage){0};
    return (Usage){1, (int64_t)path.len + bytes_of(secret->custom_metadata) + bytes_of(secret->data)};
}

/* Adds the size of an older version, which may be destroyed. */
static RESULT add_old_bytes(const Request *request, Str path, int64_t number, int64_t *total)
{
    SCOPED(arena_free) Arena *holder = arena_new_beside(request->arena, 0);
    ENSURE_ALLOCATED(holder);
    const void *document = NULL;
    GUARD(view_peek(request->storage, &VERSION_RECORD, version_name(request, path, number), holder, &document));
    *total += bytes_of(json_get(document, "data"));
    return OK;
}

/* Charges the namespace for replacing the stored secret with `secret`, which may be NULL. */
static RESULT charge(const Request *request, Str path, const KvSecret *secret, int64_t history_growth)
{
    if (!usage_is_counted_in(request->ns))
        return OK;
    const KvSecret *stored = NULL;
    GUARD(kv_secret_get(request, path, &stored));
    const Usage before = usage_of_record(path, stored);
    const Usage after = usage_of_record(path, secret);
    return usage_charge(request->txn, request->ns,
                        (Usage){after.secrets - before.secrets, after.bytes - before.bytes + history_growth});
}

typedef struct {
    View storage;
    int64_t most_secrets;
    Usage *total;
    StrList folders; /* found so far */
    Str folder;      /* the one being measured */
} Measurement;

static RESULT measure_version(void *total, UNUSED Arena *scratch, UNUSED Str name, const Json *document)
{
    ((Usage *)total)->bytes += bytes_of(json_get(document, "data"));
    return OK;
}

static RESULT measure_secret(void *context, Arena *scratch, Str name, const Json *document)
{
    Measurement *job = context;
    Arena *arena = txn_arena(job->storage.txn);
    if (str_ends(name, STR("/"))) {
        strlist_add(arena, &job->folders, str_concat(arena, job->folder, name));
        return OK;
    }
    ENSURE(++job->total->secrets <= job->most_secrets, ERR_INVALID, "more than %lld secrets would have to be counted",
           (long long)job->most_secrets);
    const Str path = str_concat(scratch, job->folder, name);
    const KvSecret *secret = NULL;
    GUARD(kv_secret_decode(scratch, document, &secret));
    job->total->bytes += usage_of_record(path, secret).bytes;
    const Buf older = versions_folder(scratch, path);
    GUARD(arena_check(scratch));
    return secret->version_count > 1 ? view_each(job->storage, buf_str(&older), measure_version, job->total) : OK;
}

RESULT kv_measure(View storage, int64_t most_secrets, Usage *total)
{
    Arena *arena = txn_arena(storage.txn);
    Measurement job = {storage, most_secrets, total};
    strlist_add(arena, &job.folders, STR_EMPTY);
    for (size_t i = 0; i < job.folders.count; i++) {
        job.folder = job.folders.items[i];
        GUARD(view_each(storage, str_concat(arena, KV_SECRETS_FOLDER, job.folder), measure_secret, &job));
    }
    return arena_check(arena);
}

RESULT kv_secret_put(const Request *request, Str path, const KvSecret *secret)
{
    ENSURE(path.len > 0, ERR_INVALID, "missing path");
    GUARD(charge(request, path, secret, secret->history_growth));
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

static RESULT delete_old_data(const Request *request, Str path, int64_t number, int64_t *history_growth)
{
    int64_t bytes = 0;
    if (usage_is_counted_in(request->ns))
        GUARD(add_old_bytes(request, path, number, &bytes));
    *history_growth -= bytes;
    return view_delete(request->storage, &VERSION_RECORD, version_name(request, path, number));
}

RESULT kv_secret_delete(const Request *request, Str path)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, path, &secret));
    if (secret == NULL)
        return OK;
    int64_t history_growth = 0;
    for (int64_t number = kv_secret_first_version(secret); number < secret->current_version; number++)
        GUARD(delete_old_data(request, path, number, &history_growth));
    GUARD(charge(request, path, NULL, history_growth));
    return view_delete(request->storage, &SECRET_RECORD, secret_name(request, path));
}

RESULT kv_secret_data(const Request *request, Str path, const KvSecret *secret, int64_t number, const Json **out)
{
    if (number == secret->current_version) {
        *out = secret->data;
        return OK;
    }
    const Json *document = NULL;
    GUARD(VIEW_GET(request->storage, &VERSION_RECORD, version_name(request, path, number), &document));
    ENSURE(document != NULL, ERR_INTERNAL, "could not find version data");
    *out = json_get(document, "data");
    return OK;
}

static RESULT put_old_data(const Request *request, Str path, int64_t number, const Json *data, int64_t *history_growth)
{
    Json *document = json_new_object(request->arena);
    json_set(document, "data", data);
    *history_growth += usage_is_counted_in(request->ns) ? bytes_of(data) : 0;
    return view_put(request->storage, &VERSION_RECORD, version_name(request, path, number), document);
}

RESULT kv_secret_replace(const Request *request, Str path, const KvSecret *secret, const Json *const *data)
{
    GUARD(kv_secret_delete(request, path));
    KvSecret whole = *secret;
    whole.history_growth = 0;
    whole.data = whole.version_count > 0 ? data[whole.version_count - 1] : NULL;
    for (size_t i = 0; i + 1 < whole.version_count; i++) {
        const int64_t number = kv_secret_first_version(&whole) + (int64_t)i;
        if (!whole.versions[i].destroyed)
            GUARD(put_old_data(request, path, number, data[i], &whole.history_growth));
    }
    return kv_secret_put(request, path, &whole);
}

KvSecret kv_secret_unversioned(const Request *request, const Json *data)
{
    KvVersion *version = ARENA_NEW(request->arena, KvVersion);
    if (version == NULL)
        return (KvSecret){0};
    version->created_at = request->now;
    return (KvSecret){
        .created_at = request->now,
        .updated_at = request->now,
        .current_version = 1,
        .oldest_version = 1,
        .versions = version,
        .version_count = 1,
        .data = data,
    };
}

RESULT kv_secret_add_version(const Request *request, Str path, KvSecret *secret, KvSettings in_force, const Json *data)
{
    while ((int64_t)secret->version_count >= in_force.max_versions) {
        GUARD(delete_old_data(request, path, kv_secret_first_version(secret), &secret->history_growth));
        secret->versions++;
        secret->version_count--;
        secret->oldest_version = kv_secret_first_version(secret);
    }

    if (secret->version_count > 0 && !secret->versions[secret->version_count - 1].destroyed)
        GUARD(put_old_data(request, path, secret->current_version, secret->data, &secret->history_growth));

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
        return delete_old_data(request, path, number, &secret->history_growth);
    secret->data = NULL;
    return OK;
}
