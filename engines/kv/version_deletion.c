/* The routes `delete/`, `undelete/` and `destroy/`, which change the state of chosen versions. */
#include "engines/kv/routes.h"
#include "engines/kv/secret.h"

/* `number` is that of a version which is kept. */
typedef RESULT (*VersionChange)(const Request *request, KvSecret *secret, int64_t number);

static RESULT change_versions(const Request *request, VersionChange change, const char *refusal)
{
    const Json *numbers = field_get(request, "versions");
    ENSURE(json_count(numbers) > 0, ERR_INVALID, "%s", refusal);
    const Str path = field_str(request, "path");
    const KvSecret *stored = NULL;
    GUARD(kv_secret_get(request, path, &stored));
    if (stored == NULL)
        return OK;

    KvSecret secret;
    GUARD(kv_secret_edit(request, stored, &secret));
    JSON_EACH_ITEM (number, numbers) {
        if (kv_secret_version(&secret, json_as_int(number)) != NULL)
            GUARD(change(request, &secret, json_as_int(number)));
    }
    return kv_secret_put(request, path, &secret);
}

static RESULT delete_version(const Request *request, KvSecret *secret, int64_t number)
{
    kv_version_delete(kv_secret_version(secret, number), request->now);
    return OK;
}

static RESULT undelete_version(const Request *request, KvSecret *secret, int64_t number)
{
    KvSettings mount;
    GUARD(kv_mount_settings(request, &mount));
    KvVersion *version = kv_secret_version(secret, number);
    if (version->destroyed)
        return OK;
    version->deleted = false;
    version->deleted_at = kv_version_deadline(kv_settings_in_force(mount, secret->settings), request->now);
    return OK;
}

static RESULT destroy_version(const Request *request, KvSecret *secret, int64_t number)
{
    return kv_secret_destroy_version(request, field_str(request, "path"), secret, number);
}

static RESULT delete_versions(Request *request, UNUSED Response *response)
{
    return change_versions(request, delete_version, "No version number provided");
}

static RESULT undelete_versions(Request *request, UNUSED Response *response)
{
    return change_versions(request, undelete_version, "No version number provided");
}

static RESULT destroy_versions(Request *request, UNUSED Response *response)
{
    return change_versions(request, destroy_version, "no version number provided");
}

static const Field VERSIONS_FIELDS[] = {
    {"versions", FIELD_INTS, "The versions to change. Those that are not kept are skipped.", FIELD_REQUIRED},
    {0},
};

const Route KV_DELETION_ROUTES[] = {
    {"delete/{path*}", "Makes versions unreadable, and keeps their data.", 0, KV_PATH_FIELDS, VERSIONS_FIELDS,
     .write = delete_versions},
    {"undelete/{path*}", "Makes deleted versions readable again.", 0, KV_PATH_FIELDS, VERSIONS_FIELDS,
     .write = undelete_versions},
    {"destroy/{path*}", "Erases the data of versions for good.", 0, KV_PATH_FIELDS, VERSIONS_FIELDS,
     .write = destroy_versions},
    {0},
};
