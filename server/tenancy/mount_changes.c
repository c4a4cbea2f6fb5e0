#include "server/tenancy/mount_changes.h"

#include "api/routes/route.h"
#include "api/tenancy/mount_records.h"
#include "auth/lease/secret_lease.h"
#include "base/encoding.h"

/* Keeps the accessor in `settings` if it is free in the namespace, and else draws one that is. */
static RESULT assign_accessor(Txn *txn, const Namespace *ns, Str path, Json *settings)
{
    Arena *arena = txn_arena(txn);
    Str accessor = json_get_str(settings, "accessor");
    for (;;) {
        const Mount *holder;
        GUARD(mount_by_accessor(txn, ns, accessor, &holder));
        if (holder == NULL && accessor.len > 0)
            break;
        uint8_t suffix[ACCESSOR_SUFFIX_SIZE];
        GUARD(random_bytes(suffix, sizeof(suffix)));
        accessor = mount_accessor_format(arena, path, json_get_str(settings, "type"), suffix);
        GUARD(arena_check(arena));
    }
    json_set_str(settings, "accessor", accessor);

    Json *entry = json_new_object(arena);
    json_set_str(entry, "path", path);
    return view_put(mount_accessors_view(txn, ns), &FLAT_JSON_RECORD, accessor, entry);
}

static RESULT link_mount(Txn *txn, const Namespace *ns, Str path, Json *settings)
{
    json_set_str(settings, "path", path);
    GUARD(assign_accessor(txn, ns, path, settings));
    return view_put(mount_paths_view(txn, ns), &MOUNT_RECORD, mount_record_name(path), settings);
}

static RESULT unlink_mount(Txn *txn, const Namespace *ns, const Mount *mount)
{
    GUARD(view_delete(mount_accessors_view(txn, ns), &FLAT_JSON_RECORD, mount->accessor));
    return view_delete(mount_paths_view(txn, ns), &MOUNT_RECORD, mount_record_name(mount->path));
}

/* Random, so that a new mount never meets rows that an old one has left to the sweep. */
static RESULT assign_area(Json *settings)
{
    uint64_t bits;
    GUARD(random_bytes(&bits, sizeof(bits)));
    json_set_int(settings, "area", (int64_t)(AREA_FIRST_MOUNT + (bits >> 2)));
    return OK;
}

static RESULT schedule_sweep(Txn *txn, const Namespace *ns, AreaId area)
{
    const Task sweep = {
        .due = txn_now(txn),
        .ns = ns,
        .kind = str_of(SWEEP_MOUNT_TASK.name),
        .subject = str_format(txn_arena(txn), "%llu", (unsigned long long)area),
    };
    return task_queue_add(txn, &sweep);
}

Result mount_create(Txn *txn, const Namespace *ns, Str path, Json *settings)
{
    Str uuid;
    GUARD(random_uuid(txn_arena(txn), &uuid));
    json_set_str(settings, "uuid", uuid);
    GUARD(assign_area(settings));
    return link_mount(txn, ns, path, settings);
}

static RESULT copy_rows(Txn *txn, const Namespace *ns, const Mount *mount, const Namespace *to_ns, Json *settings)
{
    const uint8_t *hash_key = mount->hash_key != NULL ? mount->hash_key : ns->hash_key;
    json_set_str(settings, "hash_key", hex_encode(txn_arena(txn), str_bytes(hash_key, NAME_HASH_KEY_SIZE)));
    GUARD(assign_area(settings));
    const View to = view_of_area(txn, to_ns, (AreaId)json_get_int(settings, "area"));
    GUARD(error_context(area_copy(view_of_mount(txn, ns, mount), to, MOUNT_MAX_COPIED_RECORDS),
                        "cannot move the mount to another namespace"));
    return schedule_sweep(txn, ns, mount->area);
}

Result mount_move(Txn *txn, const Namespace *ns, const Mount *mount, const Namespace *to_ns, Str to_path)
{
    Json *settings = json_copy_object(txn_arena(txn), mount->settings);
    GUARD(unlink_mount(txn, ns, mount));
    if (!namespace_is(ns, to_ns))
        GUARD(copy_rows(txn, ns, mount, to_ns, settings));
    GUARD(link_mount(txn, to_ns, to_path, settings));
    if (namespace_is(ns, to_ns) || mount->backend->moved == NULL)
        return OK;
    const Mount *moved = NULL;
    GUARD(mount_at(txn, to_ns, to_path, &moved));
    ENSURE(moved != NULL, ERR_INTERNAL, "the mount is not at the path that it was moved to");
    return mount->backend->moved(view_of_mount(txn, to_ns, moved), moved);
}

Result mount_delete(Txn *txn, const Namespace *ns, const Mount *mount)
{
    GUARD(unlink_mount(txn, ns, mount));
    return schedule_sweep(txn, ns, mount->area);
}

static RESULT sweep_step(Txn *txn, const Task *task, bool *again)
{
    int64_t area;
    ENSURE(str_to_int(task->subject, &area) && area >= AREA_FIRST_MOUNT, ERR_INTERNAL, "a sweep names no mount");
    Task later = *task;
    GUARD(secret_leases_wind_up(txn, task->ns, (AreaId)area, &later.due));
    if (later.due != 0)
        return task_queue_add(txn, &later);
    bool done;
    GUARD(sweep_area(txn, task->ns->id, (AreaId)area, SWEEP_STEP_ROWS, &done));
    *again = !done;
    return OK;
}

const TaskKind SWEEP_MOUNT_TASK = {.name = "sweep-mount", .run = sweep_step};
