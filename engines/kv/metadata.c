/* `metadata/` and `detailed-metadata/`: what is known about secrets, apart from their data. */
#include <inttypes.h>
#include <utf8proc.h>

#include "base/strmap.h"
#include "engines/kv/routes.h"
#include "engines/kv/secret.h"

#define MAX_CUSTOM_KEYS 64
#define MAX_CUSTOM_KEY_BYTES 128
#define MAX_CUSTOM_VALUE_BYTES 512
/*
 * With this many secrets, a whole folder is described in one scan, which sees one snapshot and does not fill the cache.
 */
#define FEWEST_SCANNED_SECRETS 1000

static const Field METADATA_FIELDS[] = {
    {"max_versions", FIELD_INT, "How many versions are kept, if that is more than the mount's setting."},
    {"cas_required", FIELD_BOOL, "Whether every write of the secret must give `cas`."},
    {"metadata_cas_required", FIELD_BOOL, "Whether every write of its metadata must give `metadata_cas`."},
    {"delete_version_after", FIELD_DURATION,
     "How long a new version stays readable, if less than the mount's setting."},
    {"custom_metadata", FIELD_OBJECT, "Short strings, by name, that describe the secret."},
    {"expires_at", FIELD_STRING, "From when, in RFC 3339, no version can be read. Empty for never."},
    {"max_reads", FIELD_INT, "How often each version can be read before it is destroyed. 0 for no limit."},
    {"metadata_cas", FIELD_INT, "The write happens only if this is the metadata's current version."},
    {0},
};

static Json *describe_secret(Arena *arena, const KvSecret *secret)
{
    Json *description = json_new_object(arena);
    kv_settings_describe(arena, secret->settings, description);
    kv_limits_describe(arena, secret->limits, description);
    json_set_str(description, "created_time", time_format(arena, secret->created_at));
    json_set_str(description, "updated_time", time_format(arena, secret->updated_at));
    json_set_int(description, "current_metadata_version", secret->metadata_version);
    json_set_int(description, "current_version", secret->current_version);
    json_set_int(description, "oldest_version", secret->oldest_version);
    json_set(description, "custom_metadata", secret->custom_metadata);
    Json *versions = json_set_object(description, "versions");
    for (int64_t number = kv_secret_first_version(secret); number <= secret->current_version; number++)
        json_append(versions, str_format(arena, "%" PRId64, number), kv_version_describe(arena, secret, number));
    return description;
}

static RESULT read_metadata(Request *request, Response *response)
{
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, field_str(request, "path"), &secret));
    if (secret != NULL)
        response->data = describe_secret(request->arena, secret);
    return OK;
}

/*
 * The description borrows nothing from the secret, so a list does not keep the secrets' data in memory. `secret` may be
 * NULL.
 */
static const Json *describe_for_list(Arena *arena, const KvSecret *secret)
{
    if (secret == NULL)
        return json_new_object(arena);
    KvSecret copy = *secret;
    copy.custom_metadata = secret->custom_metadata != NULL ? json_clone(arena, secret->custom_metadata) : NULL;
    return describe_secret(arena, &copy);
}

static RESULT describe_one_by_one(const Request *request, Str folder, Json *details)
{
    for (size_t i = 0; i < details->count; i++) {
        JsonMember *member = &details->members[i];
        SCOPED(arena_free) Arena *holder = arena_new_beside(request->arena, 2 * (folder.len + member->key.len) + 128);
        ENSURE_ALLOCATED(holder);
        const KvSecret *secret = NULL;
        if (!str_ends(member->key, STR("/")))
            GUARD(kv_secret_peek(request, str_concat(holder, folder, member->key), holder, &secret));
        member->value = describe_for_list(request->arena, secret);
        GUARD(arena_check(request->arena));
    }
    return OK;
}

typedef struct {
    Arena *arena;
    StrMap members; /* of the details, by name */
} FolderDescription;

static RESULT describe_document(void *context, Arena *scratch, Str name, const Json *document)
{
    const FolderDescription *job = context;
    JsonMember *member = strmap_get(&job->members, name);
    if (member == NULL)
        return OK;
    const KvSecret *secret = NULL;
    if (!str_ends(name, STR("/")))
        GUARD(kv_secret_decode(scratch, document, &secret));
    member->value = describe_for_list(job->arena, secret);
    return arena_check(job->arena);
}

static RESULT describe_in_one_pass(const Request *request, Str folder, Json *details)
{
    FolderDescription job = {request->arena};
    for (size_t i = 0; i < details->count; i++)
        GUARD(strmap_put(job.arena, &job.members, details->members[i].key, &details->members[i]));
    const Str stored = str_concat(job.arena, KV_SECRETS_FOLDER, folder);
    GUARD(arena_check(job.arena));
    return view_each(request->storage, stored, describe_document, &job);
}

static RESULT list_detailed(Request *request, Response *response)
{
    Str folder;
    StrList names;
    GUARD(kv_secret_names(request, &folder, &names));
    Json *details = json_new_object(request->arena);
    STRLIST_EACH (name, names)
        json_append(details, *name, NULL);
    GUARD(arena_check(request->arena));
    const bool is_whole_folder = request->operation == OP_LIST && names.count < request_page_size(request) &&
                                 field_str(request, "after").len == 0;
    GUARD(is_whole_folder && names.count >= FEWEST_SCANNED_SECRETS ? describe_in_one_pass(request, folder, details)
                                                                   : describe_one_by_one(request, folder, details));
    kv_answer_list(request, response, names, details);
    return OK;
}

/* Letters, marks, numbers, punctuation, symbols and the plain space. */
static bool is_printable(Str text)
{
    while (text.len > 0) {
        utf8proc_int32_t code_point = 0;
        const utf8proc_ssize_t width =
            utf8proc_iterate((const uint8_t *)text.ptr, (utf8proc_ssize_t)text.len, &code_point);
        if (width <= 0 || (code_point != ' ' && strchr("LMNPS", utf8proc_category_string(code_point)[0]) == NULL))
            return false;
        text = str_from(text, (size_t)width);
    }
    return true;
}

static RESULT set_custom_value(Arena *arena, Json *custom, Str key, const Json *value)
{
    static const Field VALUE_FIELD = {"custom_metadata", FIELD_STRING};
    ENSURE_WRAPPED(key.len > 0 && key.len <= MAX_CUSTOM_KEY_BYTES, ERR_INVALID,
                   "length of key is %zu but must be 0 < len(key) <= %d", key.len, MAX_CUSTOM_KEY_BYTES);
    ENSURE_WRAPPED(is_printable(key), ERR_INVALID, "a key contains unprintable characters");
    ENSURE(json_kind(value) == JSON_NULL || !failed(field_convert(arena, &VALUE_FIELD, value, &value)), ERR_INVALID,
           "value for key \"%.*s\" must be a string", STR_ARG(key));
    const Str text = json_as_str(value);
    ENSURE_WRAPPED(text.len > 0 && text.len <= MAX_CUSTOM_VALUE_BYTES, ERR_INVALID,
                   "length of value for key \"%.*s\" is %zu but must be 0 < len(value) <= %d", STR_ARG(key), text.len,
                   MAX_CUSTOM_VALUE_BYTES);
    ENSURE_WRAPPED(is_printable(text), ERR_INVALID, "value for key \"%.*s\" contains unprintable characters",
                   STR_ARG(key));
    json_append(custom, key, value);
    return OK;
}

static RESULT update_custom_metadata(const Request *request, KvSecret *secret)
{
    if (json_get(request->data, "custom_metadata") == NULL)
        return OK;
    const Json *wanted = field_get(request, "custom_metadata");
    if (request->operation == OP_PATCH && wanted != NULL)
        wanted = json_merge_patch(request->arena, secret->custom_metadata, wanted);
    ENSURE_WRAPPED(json_count(wanted) <= MAX_CUSTOM_KEYS, ERR_INVALID,
                   "payload must contain at most %d keys, provided %zu", MAX_CUSTOM_KEYS, json_count(wanted));
    Json *custom = json_new_object(request->arena);
    JSON_EACH_MEMBER (member, wanted)
        GUARD(set_custom_value(request->arena, custom, member->key, member->value));
    secret->custom_metadata = json_count(custom) > 0 ? custom : NULL;
    return OK;
}

static RESULT check_metadata_cas(const Request *request, const KvSecret *stored, bool is_required)
{
    if (json_get(request->data, "metadata_cas") == NULL) {
        ENSURE(!is_required, ERR_INVALID, "metadata check-and-set parameter required for this call");
        return OK;
    }
    const int64_t cas = field_int(request, "metadata_cas", 0);
    ENSURE(stored != NULL || cas == 0, ERR_INVALID, "metadata_cas must be 0 when creating new metadata");
    ENSURE(stored == NULL || cas == stored->metadata_version, ERR_INVALID,
           "metadata check-and-set parameter does not match the current version");
    return OK;
}

static void warn_if_overruled(const Request *request, Response *response, const char *name, bool is_mandated)
{
    if (is_mandated && !field_bool(request, name, true))
        response_warn(request, response,
                      "\"%s\" set to false, but is mandated by backend config. This value will be ignored.", name);
}

static bool asks_for_change(const Request *request)
{
    for (const Field *field = METADATA_FIELDS; field->name != NULL; field++) {
        if (strcmp(field->name, "metadata_cas") != 0 && json_get(request->data, field->name) != NULL)
            return true;
    }
    return false;
}

/* A write and a patch both keep the settings that they leave out. A patch merges custom metadata, and creates nothing.
 */
static RESULT write_metadata(Request *request, Response *response)
{
    if (!asks_for_change(request))
        return OK;
    const Str path = field_str(request, "path");
    const KvSecret *stored = NULL;
    GUARD(kv_secret_get(request, path, &stored));
    if (stored == NULL && request->operation == OP_PATCH)
        return kv_nothing_to_patch(response);

    KvSecret secret;
    KvSettings mount;
    GUARD(kv_secret_edit(request, stored, &secret));
    GUARD(kv_mount_settings(request, &mount));
    GUARD(error_context(update_custom_metadata(request, &secret), "custom_metadata validation failed"));
    GUARD(check_metadata_cas(request, stored, kv_settings_in_force(mount, secret.settings).metadata_cas_required));
    GUARD(kv_settings_update(request, &secret.settings));
    GUARD(kv_limits_update(request, request->data, &secret.limits));
    warn_if_overruled(request, response, "cas_required", mount.cas_required);
    warn_if_overruled(request, response, "metadata_cas_required", mount.metadata_cas_required);
    secret.metadata_version++;
    secret.updated_at = request->now;
    return kv_secret_put(request, path, &secret);
}

static RESULT delete_metadata(Request *request, UNUSED Response *response)
{
    return kv_secret_delete(request, field_str(request, "path"));
}

const Route KV_METADATA_ROUTES[] = {
    {"metadata/{path*}", "A secret's settings and history. Deleting them deletes the secret with all its versions.", 0,
     KV_PATH_FIELDS, METADATA_FIELDS, .read = read_metadata, .write = write_metadata, .patch = write_metadata,
     .remove = delete_metadata, .head = kv_answer_head, .exists = kv_secret_exists},
    {"metadata/{path*}", "Lists the secrets in a folder, or all below it.", 0, KV_PATH_FIELDS, PAGE_FIELDS,
     .list = kv_list_secrets, .scan = kv_list_secrets},
    {"detailed-metadata/{path*}", "Lists secrets with their metadata.", 0, KV_PATH_FIELDS, PAGE_FIELDS,
     .list = list_detailed, .scan = list_detailed},
    {0},
};
