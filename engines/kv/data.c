/* `data/`, `subkeys/` and `rollback/`: reading versions and adding new ones. */
#include "engines/kv/routes.h"
#include "engines/kv/secret.h"

static Json *describe_version(Arena *arena, const KvSecret *secret, int64_t number)
{
    Json *description = kv_version_describe(arena, secret, number);
    json_set(description, "custom_metadata", secret->custom_metadata);
    json_set_int(description, "version", number);
    return description;
}

/* The secret, which may be NULL, and the number of the version asked for, which may not be kept. */
static RESULT find_version(const Request *request, const KvSecret **secret, int64_t *number)
{
    GUARD(kv_secret_get(request, field_str(request, "path"), secret));
    *number = field_int(request, "version", 0);
    if (*number <= 0 && *secret != NULL)
        *number = (*secret)->current_version;
    return OK;
}

/*
 * Counts a read, and destroys the version if that was the last one allowed. Of concurrent readers, all but one conflict
 * and start again.
 */
static RESULT count_read(const Request *request, const KvSecret *stored, int64_t number, KvSecret *out)
{
    const Str path = field_str(request, "path");
    GUARD(kv_secret_edit(request, stored, out));
    if (++kv_secret_version(out, number)->reads >= kv_secret_limits(out, number).max_reads)
        GUARD(kv_secret_destroy_version(request, path, out, number));
    return kv_secret_put(request, path, out);
}

/* Answers with the metadata of the version asked for, and sets `data` if it can be read. The response stays empty if
 * there is no such version. */
static RESULT open_version(Request *request, Response *response, bool shows_values, const Json **data)
{
    const KvSecret *secret = NULL;
    int64_t number = 0;
    GUARD(find_version(request, &secret, &number));
    if (kv_secret_version(secret, number) == NULL)
        return OK;

    KvSecret counted;
    if (kv_secret_is_readable(secret, number, request->now)) {
        GUARD(kv_secret_data(request, field_str(request, "path"), secret, number, data));
        if (shows_values && kv_secret_limits(secret, number).max_reads != 0) {
            GUARD(count_read(request, secret, number, &counted));
            secret = &counted;
        }
    } else {
        response->status = 404;
    }
    json_set(response_data(request, response), "metadata", describe_version(request->arena, secret, number));
    return OK;
}

static RESULT read_data(Request *request, Response *response)
{
    const Json *data = NULL;
    GUARD(open_version(request, response, true, &data));
    if (response->data != NULL)
        json_set(response->data, "data", data);
    return OK;
}

static RESULT head_data(Request *request, Response *response)
{
    const KvSecret *secret = NULL;
    int64_t number = 0;
    GUARD(find_version(request, &secret, &number));
    response->status = kv_secret_is_readable(secret, number, request->now) ? 200 : 404;
    return OK;
}

/* The object's keys, to `levels` deep or all the way if that is 0, with null for every value. */
static const Json *keys_of(Arena *arena, const Json *object, int64_t levels)
{
    Json *keys = json_new_object(arena);
    JSON_EACH_MEMBER (member, object) {
        const bool descend = levels != 1 && json_kind(member->value) == JSON_OBJECT && json_count(member->value) > 0;
        json_append(keys, member->key, descend ? keys_of(arena, member->value, levels > 0 ? levels - 1 : 0) : NULL);
    }
    return keys;
}

static RESULT read_subkeys(Request *request, Response *response)
{
    const Json *data = NULL;
    GUARD(open_version(request, response, false, &data));
    if (response->data != NULL)
        json_set(response->data, "subkeys",
                 data != NULL ? keys_of(request->arena, data, field_int(request, "depth", 0)) : NULL);
    return OK;
}

static RESULT check_cas(const Request *request, const KvSecret *secret, KvSettings in_force)
{
    static const Field CAS_FIELD = {"cas", FIELD_INT};
    const Json *cas = json_get(field_get(request, "options"), "cas");
    if (cas == NULL) {
        ENSURE(!in_force.cas_required, ERR_INVALID, "check-and-set parameter required for this call");
        return OK;
    }
    ENSURE(cas->kind == JSON_NULL || !failed(field_convert(request->arena, &CAS_FIELD, cas, &cas)), ERR_INVALID,
           "error parsing check-and-set parameter");
    ENSURE(json_as_int(cas) == secret->current_version, ERR_INVALID,
           "check-and-set parameter did not match the current version");
    return OK;
}

/* A copy of the secret to add a version to, once the request's check-and-set has passed. */
static RESULT begin_write(const Request *request, const KvSecret *stored, KvSecret *secret, KvSettings *in_force)
{
    KvSettings mount;
    GUARD(kv_mount_settings(request, &mount));
    GUARD(kv_secret_edit(request, stored, secret));
    *in_force = kv_settings_in_force(mount, secret->settings);
    return check_cas(request, secret, *in_force);
}

/* What a new version starts from. */
typedef struct {
    const Json *data;
    KvLimits limits; /* which the request's options may tighten */
} VersionContent;

/*
 * A copy of a readable version keeps its expiry. A version with a read limit cannot be copied, since the copy would
 * start a new count.
 */
static RESULT copy_version(const Request *request, const KvSecret *secret, int64_t number, VersionContent *out)
{
    ENSURE(kv_secret_limits(secret, number).max_reads == 0, ERR_INVALID,
           "a version with a read limit cannot be patched or rolled back to");
    out->limits = kv_secret_version(secret, number)->limits;
    return kv_secret_data(request, field_str(request, "path"), secret, number, &out->data);
}

static RESULT finish_write(Request *request, Response *response, KvSecret *secret, KvSettings in_force,
                           VersionContent content)
{
    const Str path = field_str(request, "path");
    KvLimits asked = {0};
    GUARD(kv_limits_update(request, field_get(request, "options"), &asked));
    ENSURE(!kv_limits_have_expired(asked, request->now), ERR_INVALID, "expires_at has passed already");
    if (kv_limits_have_expired(secret->limits, request->now))
        response_warn(request, response, "The secret has expired: move \"expires_at\" in its metadata to read it.");
    GUARD(kv_secret_add_version(request, path, secret, in_force, content.data));
    kv_secret_version(secret, secret->current_version)->limits = kv_limits_combine(content.limits, asked);
    GUARD(kv_secret_put(request, path, secret));
    response->data = describe_version(request->arena, secret, secret->current_version);
    return OK;
}

static RESULT write_data(Request *request, Response *response)
{
    ENSURE(json_get(request->data, "data") != NULL, ERR_INVALID, "no data provided");
    const KvSecret *stored = NULL;
    KvSecret secret;
    KvSettings in_force;
    GUARD(kv_secret_get(request, field_str(request, "path"), &stored));
    GUARD(begin_write(request, stored, &secret, &in_force));
    return finish_write(request, response, &secret, in_force, (VersionContent){field_get(request, "data")});
}

static RESULT patch_data(Request *request, Response *response)
{
    ENSURE(field_has(request, "data"), ERR_INVALID, "no data provided");
    const KvSecret *stored = NULL;
    GUARD(kv_secret_get(request, field_str(request, "path"), &stored));
    if (stored == NULL || stored->current_version == 0)
        return kv_nothing_to_patch(response);

    KvSecret secret;
    KvSettings in_force;
    GUARD(begin_write(request, stored, &secret, &in_force));
    if (!kv_secret_is_readable(&secret, secret.current_version, request->now)) {
        response->status = 404;
        response->data = describe_version(request->arena, &secret, secret.current_version);
        return OK;
    }
    VersionContent content;
    GUARD(copy_version(request, &secret, secret.current_version, &content));
    content.data = json_merge_patch(request->arena, content.data, field_get(request, "data"));
    return finish_write(request, response, &secret, in_force, content);
}

static RESULT roll_back(Request *request, Response *response)
{
    ENSURE(field_int(request, "version", 0) > 0, ERR_INVALID, "no version number provided");
    const KvSecret *stored = NULL;
    int64_t number = 0;
    GUARD(find_version(request, &stored, &number));
    ENSURE(stored != NULL, ERR_NOT_FOUND, "%s", "");
    ENSURE(kv_secret_is_readable(stored, number, request->now), ERR_INVALID,
           "cannot roll back to a version that is absent, deleted, destroyed or expired");

    KvSecret secret;
    KvSettings in_force;
    VersionContent content;
    GUARD(begin_write(request, stored, &secret, &in_force));
    GUARD(copy_version(request, stored, number, &content));
    return finish_write(request, response, &secret, in_force, content);
}

static RESULT delete_current_version(Request *request, UNUSED Response *response)
{
    const Str path = field_str(request, "path");
    const KvSecret *stored = NULL;
    KvSecret secret;
    GUARD(kv_secret_get(request, path, &stored));
    GUARD(kv_secret_edit(request, stored, &secret));
    KvVersion *version = kv_secret_version(&secret, secret.current_version);
    if (version == NULL || !kv_version_is_live(version, request->now))
        return OK;
    kv_version_delete(version, request->now);
    return kv_secret_put(request, path, &secret);
}

#define VERSION_FIELD                                                             \
    {                                                                             \
        "version", FIELD_INT, "The version to read; the current one if left out." \
    }

#define OPTIONS_HELP                                                                                         \
    "With `cas`, the write happens only if that is the current version; 0 means none yet. `expires_at` and " \
    "`max_reads` limit reads of the new version."

static const Field DATA_FIELDS[] = {
    VERSION_FIELD,
    {"data", FIELD_OBJECT, "The new version's content, or in a patch the changes to the current one."},
    {"options", FIELD_OBJECT, OPTIONS_HELP},
    {0},
};

static const Field ROLLBACK_FIELDS[] = {
    {"version", FIELD_INT, "The version whose data becomes the newest.", FIELD_REQUIRED},
    {"options", FIELD_OBJECT, OPTIONS_HELP},
    {0},
};

static const Field SUBKEYS_FIELDS[] = {
    VERSION_FIELD,
    {"depth", FIELD_INT, "How many levels of keys to give; 0 gives all."},
    {0},
};

const Route KV_DATA_ROUTES[] = {
    {"data/{path*}", "Reads a version of a secret, adds one, or marks the current one deleted.", 0, KV_PATH_FIELDS,
     DATA_FIELDS, .read = read_data, .write = write_data, .patch = patch_data, .remove = delete_current_version,
     .head = head_data, .exists = kv_secret_exists},
    {"rollback/{path*}", "Adds a version with the data of an earlier one, without showing it.", ROUTE_STRICT_FIELDS,
     KV_PATH_FIELDS, ROLLBACK_FIELDS, .write = roll_back},
    {"subkeys/{path*}", "Reads a secret's keys without their values.", 0, KV_PATH_FIELDS, SUBKEYS_FIELDS,
     .read = read_subkeys},
    {0},
};
