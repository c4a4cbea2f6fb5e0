/* `data/` and `subkeys/`: reading versions and adding new ones. */
#include "engines/kv/routes.h"
#include "engines/kv/secret.h"

static Json *describe_version(Arena *arena, const KvSecret *secret, int64_t number)
{
    Json *description = kv_version_describe(arena, kv_secret_version(secret, number));
    json_set(description, "custom_metadata", secret->custom_metadata);
    json_set_int(description, "version", number);
    return description;
}

/* Answers with the metadata of the version asked for, and sets `data` if it can be read. The response stays empty if
 * there is no such version. */
static RESULT find_version(Request *request, Response *response, const Json **data)
{
    const Str path = field_str(request, "path");
    const KvSecret *secret = NULL;
    GUARD(kv_secret_get(request, path, &secret));
    if (secret == NULL)
        return OK;
    const int64_t asked = field_int(request, "version", 0);
    const int64_t number = asked > 0 ? asked : secret->current_version;
    const KvVersion *version = kv_secret_version(secret, number);
    if (version == NULL)
        return OK;

    json_set(response_data(request, response), "metadata", describe_version(request->arena, secret, number));
    if (kv_version_is_live(version, request->now))
        return kv_secret_data(request, path, secret, number, data);
    response->status = 404;
    return OK;
}

static RESULT read_data(Request *request, Response *response)
{
    const Json *data = NULL;
    GUARD(find_version(request, response, &data));
    if (response->data != NULL)
        json_set(response->data, "data", data);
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
    GUARD(find_version(request, response, &data));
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

static RESULT finish_write(Request *request, Response *response, KvSecret *secret, KvSettings in_force,
                           const Json *data)
{
    const Str path = field_str(request, "path");
    GUARD(kv_secret_add_version(request, path, secret, in_force, data));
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
    return finish_write(request, response, &secret, in_force, field_get(request, "data"));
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
    if (!kv_version_is_live(kv_secret_version(&secret, secret.current_version), request->now)) {
        response->status = 404;
        response->data = describe_version(request->arena, &secret, secret.current_version);
        return OK;
    }
    const Json *patched = json_merge_patch(request->arena, secret.data, field_get(request, "data"));
    return finish_write(request, response, &secret, in_force, patched);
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
    version->deleted_at = request->now;
    return kv_secret_put(request, path, &secret);
}

#define VERSION_FIELD                                                             \
    {                                                                             \
        "version", FIELD_INT, "The version to read; the current one if left out." \
    }

static const Field DATA_FIELDS[] = {
    VERSION_FIELD,
    {"data", FIELD_OBJECT, "The new version's content, or in a patch the changes to the current one."},
    {"options", FIELD_OBJECT, "With `cas`, the write happens only if that is the current version; 0 means none yet."},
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
     .exists = kv_secret_exists},
    {"subkeys/{path*}", "Reads a secret's keys without their values.", 0, KV_PATH_FIELDS, SUBKEYS_FIELDS,
     .read = read_subkeys},
    {0},
};
