/* The routes `static-roles`, `static-creds` and `rotate-role`: existing users whose passwords the engine rotates. */
#include "api/tasks/remote_tasks.h"
#include "api/tenancy/autonomous_txn.h"
#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/json/numbers.h"
#include "engines/database/internal.h"
#include "engines/database/password_rotation.h"

#define SHORTEST_PERIOD_SECONDS 5

/* Storing and scheduling */

static Time period_end(const Json *role)
{
    return time_add(json_get_time(role, "rotated"), json_get_seconds(role, "rotation_period"));
}

static Task task_of(View storage, Str accessor, Str name, const Json *role)
{
    return (Task){json_get_time(role, "due"), storage.ns, str_of(DATABASE_ROTATION_TASK.name),
                  str_format(txn_arena(storage.txn), "%.*s/%.*s", STR_ARG(accessor), STR_ARG(name))};
}

/* A role has one task: at the end of its period, or while a rotation is wanted, at the time of the next attempt. */
Result database_save_static_role(View storage, Str accessor, Str name, const Json *before, Json *after)
{
    const View roles = database_folder(storage, STATIC_ROLES);
    if (before != NULL) {
        const Task old = task_of(storage, accessor, name, before);
        GUARD(task_queue_remove(storage.txn, &old));
    }
    if (after == NULL)
        return view_delete(roles, &FLAT_JSON_RECORD, name);
    const Time wanted = json_get_time(after, "wanted");
    json_set_int(after, "due", wanted != 0 ? remote_task_retry_time(wanted, txn_now(storage.txn)) : period_end(after));
    const Task task = task_of(storage, accessor, name, after);
    GUARD(task_queue_add(storage.txn, &task));
    return view_put(roles, &FLAT_JSON_RECORD, name, after);
}

Result database_schedule_rotations(View storage, const Mount *mount)
{
    StrList names;
    GUARD(view_list(storage, STR(STATIC_ROLES), &names));
    STRLIST_EACH (name, names) {
        const Json *role = NULL;
        GUARD(database_get(storage, STATIC_ROLES, *name, &role));
        const Task task = task_of(storage, mount->accessor, *name, role);
        GUARD(task_queue_add(storage.txn, &task));
    }
    return OK;
}

/* Rotating */

typedef enum {
    TO_CREATE,
    ON_REQUEST,
    IF_WANTED,
} RotationTrigger;

typedef struct {
    View storage;
    Str accessor;
    Str name;
    const Json *role; /* as it was before the connection lock was acquired */
    RotationTrigger trigger;
} StaticRotation;

static RESULT choose(const Rotation *rotation, const Json *stored, const Json **out)
{
    const StaticRotation *job = rotation->context;
    if (job->trigger == TO_CREATE) {
        const Json *dynamic_role = NULL;
        GUARD(database_get(rotation->storage, ROLES, job->name, &dynamic_role));
        ENSURE(stored == NULL && dynamic_role == NULL, ERR_INVALID, "a role of this name has just been created");
        *out = job->role;
        return OK;
    }
    ENSURE(str_eq(json_get_str(stored, "db_name"), json_get_str(job->role, "db_name")), ERR_INVALID,
           "the role has just been changed: try again");
    *out = job->trigger == ON_REQUEST || json_get(stored, "wanted") != NULL ? stored : NULL;
    return OK;
}

static RESULT save_rotated(const Rotation *rotation, const Json *before, Json *after)
{
    return database_save_static_role(rotation->storage, rotation->accessor, rotation->name, before, after);
}

static RESULT rotate(const StaticRotation *job)
{
    SCOPED(session_close) Session *session = &(Session){0};
    GUARD(session_open(session, job->storage, json_get_str(job->role, "db_name"), job->name));
    ENSURE(!str_is(json_get_str(job->role, "username"), PQuser(session->connection.link)), ERR_INVALID,
           "the connection's own user cannot have a static role: use rotate-root");
    return rotation_run(session, &(Rotation){job->storage, job->accessor, STATIC_ROLES, job->name,
                                             "rotation_statements", choose, save_rotated, job});
}

/* `subject` is a task's subject. Leaves `out->role` NULL if the role or its mount is gone. */
static RESULT find_task_role(Txn *txn, const Namespace *ns, Str subject, StaticRotation *out)
{
    *out = (StaticRotation){.trigger = IF_WANTED};
    const Mount *mount = NULL;
    if (ns != NULL && str_cut(subject, '/', &out->accessor, &out->name))
        GUARD(mount_by_accessor(txn, ns, out->accessor, &mount));
    if (mount == NULL || mount->backend != &DATABASE_BACKEND)
        return OK;
    out->storage = view_of_mount(txn, ns, mount);
    return database_get(out->storage, STATIC_ROLES, out->name, &out->role);
}

static RESULT run_rotation(Txn *txn, Str subject)
{
    Str ns_id;
    NamespaceId id;
    const Namespace *ns = NULL;
    StaticRotation job;
    if (str_cut(subject, ' ', &ns_id, &subject) && namespace_id_parse(ns_id, &id))
        GUARD(namespace_by_id(txn, id, &ns));
    GUARD(find_task_role(txn, ns, subject, &job));
    if (json_get(job.role, "wanted") == NULL)
        return OK;
    return error_context(rotate(&job), "cannot rotate the static role %.*s", STR_ARG(subject));
}

static RESULT send_rotation(Txn *txn, const Task *task, UNUSED bool *again)
{
    Arena *arena = txn_arena(txn);
    StaticRotation job;
    GUARD(find_task_role(txn, task->ns, task->subject, &job));
    if (job.role == NULL || json_get_time(job.role, "due") != task->due)
        return OK;
    Json *role = json_copy_object(arena, job.role);
    if (json_get(role, "wanted") == NULL)
        json_set_int(role, "wanted", txn_now(txn));
    GUARD(database_save_static_role(job.storage, job.accessor, job.name, job.role, role));
    const Str connection_key =
        str_format(arena, "%.*s/%.*s", STR_ARG(job.accessor), STR_ARG(json_get_str(role, "db_name")));
    const Str subject =
        str_format(arena, "%.*s %.*s", STR_ARG(namespace_id_format(arena, task->ns->id)), STR_ARG(task->subject));
    return remote_task_send(txn, (RemoteTask){task->ns->id, connection_key, subject, run_rotation});
}

const TaskKind DATABASE_ROTATION_TASK = {.name = "database-rotation", .run = send_rotation};

/* Routes */

static const Field STORED_FIELDS[] = {
    {"db_name", FIELD_STRING, "The connection's name."},
    {"username", FIELD_STRING, "A user that the database has already. It cannot be changed."},
    {"rotation_period", FIELD_DURATION, "How often the password changes: 5 seconds or more."},
    {"rotation_statements", FIELD_STRING_LIST, "SQL that sets the password."},
    {0},
};

static RESULT find_named_role(const Request *request, RotationTrigger trigger, StaticRotation *out)
{
    *out = (StaticRotation){request->storage, request->mount->accessor, field_str(request, "name"), NULL, trigger};
    return database_get(request->storage, STATIC_ROLES, out->name, &out->role);
}

static RESULT check_role(const Json *stored, const Json *role)
{
    const Str username = json_get_str(role, "username");
    ENSURE(json_get_str(role, "db_name").len > 0, ERR_INVALID, "database name is a required field");
    ENSURE(username.len > 0, ERR_INVALID, "username is a required field to create a static account");
    ENSURE(username.len <= MAX_USERNAME, ERR_INVALID, "username may have at most %d bytes", MAX_USERNAME);
    ENSURE(stored == NULL || str_eq(username, json_get_str(stored, "username")), ERR_INVALID,
           "cannot update static account username");
    ENSURE(json_get(role, "rotation_period") != NULL, ERR_INVALID,
           "rotation_period is required to create static accounts");
    ENSURE(json_get_int(role, "rotation_period") >= SHORTEST_PERIOD_SECONDS, ERR_INVALID,
           "rotation_period must be %d seconds or more", SHORTEST_PERIOD_SECONDS);
    return OK;
}

static RESULT write_role(Request *request, UNUSED Response *response)
{
    StaticRotation job;
    GUARD(database_check_role(request, ROLES));
    GUARD(find_named_role(request, TO_CREATE, &job));
    Json *role = json_copy_object(request->arena, job.role);
    fields_store(request, STORED_FIELDS, role);
    GUARD(check_role(job.role, role));
    if (job.role != NULL)
        return database_save_static_role(job.storage, job.accessor, job.name, job.role, role);
    job.role = role;
    return rotate(&job);
}

static RESULT delete_role(Request *request, UNUSED Response *response)
{
    StaticRotation job;
    GUARD(find_named_role(request, ON_REQUEST, &job));
    return database_save_static_role(job.storage, job.accessor, job.name, job.role, NULL);
}

static void show_last_rotation(const Request *request, const Json *role, Json *data)
{
    if (json_get(role, "rotated") != NULL)
        json_set_str(data, "last_vault_rotation", time_format(request->arena, json_get_time(role, "rotated")));
}

static RESULT read_role(Request *request, Response *response)
{
    StaticRotation job;
    GUARD(find_named_role(request, ON_REQUEST, &job));
    if (job.role == NULL)
        return OK;
    fields_show(request->arena, STORED_FIELDS, job.role, response_data(request, response));
    json_set_str(response->data, "credential_type", STR("password"));
    show_last_rotation(request, job.role, response->data);
    return OK;
}

static RESULT read_credentials(Request *request, Response *response)
{
    StaticRotation job;
    const Json *config = NULL;
    GUARD(find_named_role(request, ON_REQUEST, &job));
    ENSURE(job.role != NULL, ERR_INVALID, "unknown role: %.*s", STR_ARG(job.name));
    GUARD(session_config(request->storage, json_get_str(job.role, "db_name"), job.name, &config));
    ENSURE(json_get(job.role, "password") != NULL, ERR_UNAVAILABLE, "the role's first password is still being set");
    const Duration left = time_add(period_end(job.role), -request->now);
    Json *data = response_data(request, response);
    json_set(data, "username", json_get(job.role, "username"));
    json_set(data, "password", json_get(job.role, "password"));
    json_set(data, "rotation_period", json_get(job.role, "rotation_period"));
    json_set_int(data, "ttl", left > 0 ? (left + SECOND / 2) / SECOND : 0);
    show_last_rotation(request, job.role, data);
    return OK;
}

static RESULT read_job_role(Txn *txn, void *context)
{
    StaticRotation *job = context;
    View storage = job->storage;
    storage.txn = txn;
    return database_get(storage, STATIC_ROLES, job->name, &job->role);
}

/*
 * The role is read in a separate transaction. If the request's own transaction read it, the rotation would conflict
 * with that, and the request could not count its token's use.
 */
static RESULT rotate_now(Request *request, UNUSED Response *response)
{
    StaticRotation job = {request->storage, request->mount->accessor, field_str(request, "name"), NULL, ON_REQUEST};
    GUARD(txn_run_apart(request->txn, request->ns, read_job_role, &job));
    ENSURE(job.role != NULL, ERR_INVALID, "no static role found for role name");
    return rotate(&job);
}

const Route DATABASE_STATIC_ROLE_ROUTES[] = {
    {"static-roles", "Lists the static roles.", 0, PAGE_FIELDS, .list = database_list_records},
    {"static-roles/{name}", "A lasting user whose password is rotated, first when the role is created.",
     ROUTE_REACHES_OUT, DATABASE_ROLE_FIELDS, STORED_FIELDS, .read = read_role, .write = write_role,
     .remove = delete_role, .exists = database_record_exists},
    {"static-creds/{name}", "A static role's present password.", 0, DATABASE_NAME_FIELD, .read = read_credentials},
    {"rotate-role/{name}", "Rotates a static role's password now.", ROUTE_REACHES_OUT, DATABASE_NAME_FIELD,
     .write = rotate_now},
    {0},
};
