/* The routes `rotate`, `promote` and `trim`, and automatic rotation: how a key gains and loses versions. */
#include "api/tenancy/mount_lookup.h"
#include "engines/transit/keys/external_key.h"
#include "engines/transit/routes.h"
#include "engines/transit/version_usage.h"

static RESULT rotate(View view, Key *key, bool is_staged)
{
    ENSURE_WRAPPED(!key->is_imported || key->allows_rotation, ERR_INVALID,
                   "imported key %.*s does not allow rotation within OpenBao", STR_ARG(key->name));
    key->is_imported = false;
    return key_generate_version(view, key, is_staged);
}

static RESULT rotate_key(Request *request, Response *response)
{
    Key key;
    GUARD(transit_named_key(request, "key not found", &key));
    GUARD(error_wrapped(key_require_usable(&key)));
    const bool is_external = key.type->family == FAMILY_EXTERNAL;
    const bool is_staged = field_bool(request, "staged", false);
    ENSURE(is_external || field_str(request, "external_key_ref").len == 0, ERR_INVALID,
           "cannot use external_key_ref on key of type %s", key.type->name);
    GUARD(is_external ? external_add_version(request, &key, is_staged) : rotate(request->storage, &key, is_staged));
    return transit_save_and_describe(request, response, &key);
}

static RESULT rotate_when_due(Txn *txn, const Task *task, UNUSED bool *again)
{
    Str accessor;
    Str name;
    const Mount *mount = NULL;
    const Key *found = NULL;
    str_cut(task->subject, '/', &accessor, &name);
    GUARD(mount_by_accessor(txn, task->ns, accessor, &mount));
    if (mount == NULL)
        return OK;
    const View view = view_of_mount(txn, task->ns, mount);
    GUARD(key_find(view, name, &found));
    if (found == NULL || found->rotation_due == 0 || found->rotation_due > txn_now(txn))
        return OK;
    Key key = *found;
    GUARD(rotate(view, &key, false));
    return key_save(view, mount, &key);
}

const TaskKind TRANSIT_ROTATION_TASK = {"transit-rotation", rotate_when_due};

static RESULT promote_key(Request *request, Response *response)
{
    Key key;
    const KeyVersion *staged = NULL;
    GUARD(transit_usable_key(request, "key not found", &key));
    ENSURE(key.has_staged, ERR_INVALID, "the key has no staged version");
    ENSURE(field_int(request, "version", key_newest(&key)) == key_newest(&key), ERR_INVALID,
           "the staged version is %lld", (long long)key_newest(&key));
    GUARD(key_version(request->storage, &key, key_newest(&key), &staged));
    KeyVersion version = *staged;
    version.promoted = request->now;
    key.latest = version.number;
    key.has_staged = false;
    GUARD(key_version_save(request->storage, &key, &version));
    return transit_save_and_describe(request, response, &key);
}

static RESULT trim_key(Request *request, Response *response)
{
    Key key;
    GUARD(transit_named_key(request, "invalid key name", &key));
    ENSURE(field_has(request, "min_available_version"), ERR_INVALID, "missing min_available_version");
    const int64_t first_kept = field_int(request, "min_available_version", 0);
    ENSURE(first_kept >= key.min_available, ERR_INVALID, "minimum available version cannot be decremented");
    ENSURE(key.min_encryption != 0, ERR_INVALID,
           "minimum available version cannot be set when minimum encryption version is not set");
    ENSURE(first_kept <= key.min_encryption, ERR_INVALID,
           "minimum available version cannot be greater than minmum encryption version"); /* as OpenBao spells it */
    ENSURE(first_kept <= key.min_decryption, ERR_INVALID,
           "minimum available version cannot be greater than minimum decryption version");
    ENSURE(first_kept > 0, ERR_INVALID, "minimum available version should be positive");
    GUARD(usage_require_unused(request, &key, key_oldest(&key), first_kept));
    GUARD(key_drop_versions(request->storage, &key, first_kept));
    key.min_available = first_kept;
    return transit_save_and_describe(request, response, &key);
}

static const Field ROTATE_FIELDS[] = {
    {"staged", FIELD_BOOL, STAGED_HELP},
    {"external_key_ref", FIELD_STRING, "For the type external-key: the key that holds the new material."},
    {0},
};

static const Field PROMOTE_FIELDS[] = {
    {"version", FIELD_INT, "If given, the request fails unless this is the staged version."},
    {0},
};

static const Field TRIM_FIELDS[] = {
    {"min_available_version", FIELD_INT, "The oldest version to keep.", FIELD_REQUIRED},
    {"force", FIELD_BOOL, "Delete versions although a survey shows them in use."},
    {0},
};

const Route TRANSIT_ROTATION_ROUTES[] = {
    {"keys/{name}/rotate", "Adds a version to a key.", 0, ROTATE_FIELDS, KEY_NAME_FIELDS, .write = rotate_key},
    {"keys/{name}/promote", "Makes the staged version the one that encrypts and signs.", ROUTE_STRICT_FIELDS,
     PROMOTE_FIELDS, KEY_NAME_FIELDS, .write = promote_key},
    {"keys/{name}/trim", "Deletes a key's older versions for good.", 0, TRIM_FIELDS, KEY_NAME_FIELDS,
     .write = trim_key},
    {0},
};
