#include "server/sys/mounts/remount.h"

#include "api/records/areas.h"
#include "api/tenancy/namespace_lookup.h"
#include "auth/lease/secret_lease.h"
#include "auth/token/records.h"
#include "server/pipeline/canonical_path.h"
#include "server/sys/mounts/mount_fields.h"
#include "server/sys/routes.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_lock.h"
#include "server/tenancy/namespace_quotas.h"
#include "server/tenancy/rate_limit_quotas.h"

#define STATUS_LIFETIME (24 * HOUR)

typedef struct {
    const Namespace *ns;
    Str path;
} MountLocation;

static View status_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_SYSTEM, .prefix = STR("remounts/")};
}

static RESULT read_location(const Request *request, const char *field, MountLocation *out)
{
    const Str sent = field_str(request, field);
    ENSURE(str_trim(sent).len == sent.len, ERR_INVALID, "'%s' path cannot contain trailing whitespace", field);
    const Str path = str_concat(request->arena, str_trim_byte(sent, '/'), STR("/"));
    GUARD(mount_check_path(path));
    GUARD(namespace_resolve(request->txn, request->ns, path, &out->ns, &out->path));
    ENSURE(out->path.len > 0, ERR_INVALID, "'%s' names a namespace, not a mount", field);
    return namespace_check_unlocked(out->ns);
}

static RESULT check_move(const Request *request, MountLocation from, MountLocation to, const Mount **mount)
{
    GUARD(mount_at(request->txn, from.ns, from.path, mount));
    ENSURE(*mount != NULL, ERR_INVALID, "no matching mount at \"%.*s\"", STR_ARG(from.path));
    ENSURE(!mount_is_built_in(*mount), ERR_INVALID, "cannot remount \"%.*s\"", STR_ARG(from.path));
    if (mount_is_login(*mount))
        ENSURE(str_starts(to.path, LOGIN_MOUNT_PREFIX) && to.path.len > LOGIN_MOUNT_PREFIX.len, ERR_INVALID,
               "cannot remount auth mount to non-auth mount \"%.*s\"", STR_ARG(to.path));
    else
        ENSURE(!mount_path_is_reserved(to.path), ERR_INVALID, "cannot remount to destination %.*s", STR_ARG(to.path));
    /* The new path comes from the body, so check that it is also valid in a URL. */
    Str route = str_concat(request->arena, STR("sys/mounts/"), to.path);
    GUARD(error_context(path_canonical(request->arena, route, &route), "'to'"));
    Str other;
    GUARD(mount_find_overlap(request->txn, to.ns, to.path, &other));
    ENSURE(other.len == 0, ERR_INVALID, "path already in use at \"%.*s%.*s\"", STR_ARG(to.ns->path), STR_ARG(other));
    return OK;
}

static RESULT move_with_quotas(Txn *txn, QuotaTarget from, MountLocation to)
{
    Quotas quotas;
    GUARD(quotas_on(txn, from, &quotas));
    GUARD(quotas_forget(txn, from));
    GUARD(namespace_quotas_move_mount(txn, from.ns, from.mount, to.ns));
    GUARD(mount_move(txn, from.ns, from.mount, to.ns, to.path));
    QuotaTarget moved = {.ns = to.ns};
    GUARD(mount_at(txn, to.ns, to.path, &moved.mount));
    for (size_t i = 0; i < quotas.count; i++)
        GUARD(quota_put(txn, moved, &quotas.items[i]));
    return OK;
}

static RESULT record_status(const Request *request, MountLocation from, MountLocation to, Str id)
{
    Json *status = json_new_object(request->arena);
    json_set_str(status, "source_mount", str_concat(request->arena, from.ns->path, from.path));
    json_set_str(status, "target_mount", str_concat(request->arena, to.ns->path, to.path));
    json_set_str(status, "status", STR("success"));
    GUARD(view_put(status_view(request->txn, request->ns), &FLAT_JSON_RECORD, id, status));
    const Task forget = {.due = request->now + STATUS_LIFETIME,
                         .ns = request->ns,
                         .kind = str_of(REMOUNT_STATUS_TASK.name),
                         .subject = id};
    return task_queue_add(request->txn, &forget);
}

static RESULT remount(Request *request, Response *response)
{
    ENSURE(field_str(request, "from").len > 0 && field_str(request, "to").len > 0, ERR_INVALID,
           "both 'from' and 'to' path must be specified as a string");
    MountLocation from;
    MountLocation to;
    const Mount *mount;
    GUARD(read_location(request, "from", &from));
    GUARD(read_location(request, "to", &to));
    GUARD(check_move(request, from, to, &mount));
    GUARD(lease_revoke_below(request->txn, from.ns, from.path, mount_is_login(mount) ? &TOKEN_LEASE : &SECRET_LEASE));
    GUARD(move_with_quotas(request->txn, (QuotaTarget){from.ns, mount}, to));

    Str id;
    GUARD(random_uuid(request->arena, &id));
    json_set_str(response_data(request, response), "migration_id", id);
    return record_status(request, from, to, id);
}

static RESULT read_status(Request *request, Response *response)
{
    const Str id = field_str(request, "migration_id");
    const Json *status;
    GUARD(VIEW_GET(status_view(request->txn, request->ns), &FLAT_JSON_RECORD, id, &status));
    if (status != NULL) {
        json_set_str(response_data(request, response), "migration_id", id);
        json_set(response->data, "migration_info", status);
    }
    return OK;
}

static RESULT forget_status(Txn *txn, const Task *task, UNUSED bool *again)
{
    return view_delete(status_view(txn, task->ns), &FLAT_JSON_RECORD, task->subject);
}

const TaskKind REMOUNT_STATUS_TASK = {.name = "forget-remount", .run = forget_status};

static const Field REMOUNT_FIELDS[] = {
    {"from", FIELD_STRING, "The mount's path, which may lie in a namespace below the request's.", FIELD_REQUIRED},
    {"to", FIELD_STRING, "Its new path, likewise.", FIELD_REQUIRED},
    {0},
};

static const Field STATUS_FIELDS[] = {
    {"migration_id", FIELD_STRING, "The id that the move was given."},
    {0},
};

const Route REMOUNT_ROUTES[] = {
    {"remount", "Moves a mount with its data.", ROUTE_SUDO | ROUTE_DATA_AT_TOP, REMOUNT_FIELDS, .write = remount},
    {"remount/status/{migration_id}", "The outcome of a move, for a day.", .fields = STATUS_FIELDS,
     .read = read_status},
    {0},
};
