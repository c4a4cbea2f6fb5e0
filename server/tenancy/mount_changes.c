#include "server/tenancy/mount_changes.h"

#include "api/records/areas.h"
#include "auth/lease/secret_lease.h"
#include "base/encoding.h"
#include "base/json/numbers.h"
#include "server/sys/plugin_catalog.h"

#define ACCESSOR_SUFFIX_SIZE 4

typedef struct {
    Str path;
    const char *type;
    AreaId area;
    const char *description;
    const char *flag;   /* the one that the API shows as set */
    const char *header; /* the one that the API shows as passed through */
} BuiltIn;

static const BuiltIn BUILT_INS[] = {
    {STR_INIT("sys/"), "system", AREA_SYSTEM, "system endpoints used for control, policy and debugging", "seal_wrap",
     "Accept"},
    {STR_INIT("identity/"), "identity", AREA_IDENTITY, "identity store", NULL, "Authorization"},
    {STR_INIT("cubbyhole/"), "cubbyhole", AREA_CUBBYHOLE, "per-token private secret storage", "local"},
    {STR_INIT("auth/token/"), "token", AREA_TOKENS, "token based credentials"},
};

/* Serves a type that a later version has mounted, so that the mount can still be listed and disabled. */
static const Route *const NO_TABLES[] = {NULL};
static const Backend UNKNOWN_BACKEND = {.help = "This build lacks the mount's type.", .tables = NO_TABLES};

static RESULT decode_mount(Arena *arena, const Json *document, const void **out)
{
    Mount *mount = ARENA_NEW(arena, Mount);
    ENSURE_ALLOCATED(mount);
    const Json *config = json_get(document, "config");
    *mount = (Mount){
        .area = (AreaId)json_get_int(document, "area"),
        .path = json_get_str(document, "path"),
        .type = json_get_str(document, "type"),
        .accessor = json_get_str(document, "accessor"),
        .options = json_get(document, "options"),
        .config = config,
        .default_ttl = json_get_seconds(config, "default_lease_ttl"),
        .max_ttl = json_get_seconds(config, "max_lease_ttl"),
        .settings = document,
    };
    ENSURE(mount->area != 0 && mount->path.len > 0, ERR_INTERNAL, "a stored mount is malformed");
    Str hash_key;
    ENSURE(hex_decode(arena, json_get_str(document, "hash_key"), &hash_key) &&
               (hash_key.len == 0 || hash_key.len == NAME_HASH_KEY_SIZE),
           ERR_INTERNAL, "a stored mount is malformed");
    mount->hash_key = hash_key.len > 0 ? (const uint8_t *)hash_key.ptr : NULL;
    const BackendType *type = backend_type_find(str_without_prefix(mount->type, STR("ns_")), mount->options);
    mount->backend = type != NULL ? type->backend : &UNKNOWN_BACKEND;
    /* Or an imported engine could write its namespace's own records, such as those that lead to other namespaces. */
    ENSURE(!mount_is_built_in(mount) || (type != NULL && type->kind == BACKEND_BUILT_IN), ERR_INTERNAL,
           "a stored mount is malformed");
    *out = mount;
    return OK;
}

/* Its folders are marked, and so tell whether any mount lies below a path. */
static const RecordType MOUNT_RECORD = {.decode = decode_mount};

static View paths_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_MOUNTS, .prefix = STR("paths/")};
}

static View accessors_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_MOUNTS, .prefix = STR("accessors/")};
}

static Str record_name(Str path)
{
    return str_without_suffix(path, STR("/"));
}

static Str accessor_format(Arena *arena, Str path, Str type, const uint8_t suffix[static ACCESSOR_SUFFIX_SIZE])
{
    const Str stem = str_starts(path, LOGIN_MOUNT_PREFIX) ? str_concat(arena, STR("auth_"), type) : type;
    return str_concat(arena, str_concat(arena, stem, STR("_")),
                      hex_encode(arena, str_bytes(suffix, ACCESSOR_SUFFIX_SIZE)));
}

/* The record that a built-in mount has until it is tuned. */
static const Json *built_in_settings(Arena *arena, const Namespace *ns, const BuiltIn *built_in)
{
    uint8_t derived[NAME_HASH_SIZE];
    name_hash(ns->hash_key, str_concat(arena, STR("\0mount\0"), built_in->path), derived);

    Json *settings = json_new_object(arena);
    json_set_str(settings, "path", built_in->path);
    json_set_str(settings, "type", str_concat(arena, str_of(ns->parent != NULL ? "ns_" : ""), str_of(built_in->type)));
    json_set_int(settings, "area", (int64_t)built_in->area);
    json_set_str(settings, "accessor", accessor_format(arena, built_in->path, str_of(built_in->type), derived));
    json_set_str(settings, "uuid", uuid_format(arena, derived));
    json_set_str(settings, "description", str_of(built_in->description));
    if (built_in->flag != NULL)
        json_set_bool(settings, built_in->flag, true);
    Json *config = json_set_object(settings, "config");
    if (built_in->header != NULL) {
        Json *headers = json_new_array(arena);
        json_push(headers, json_new_str(arena, str_of(built_in->header)));
        json_set(config, "passthrough_request_headers", headers);
    }
    return settings;
}

static const BuiltIn *built_in_named(Str name)
{
    for (size_t i = 0; i < COUNT_OF(BUILT_INS); i++) {
        if (str_eq(name, record_name(BUILT_INS[i].path)))
            return &BUILT_INS[i];
    }
    return NULL;
}

Result mount_at(Txn *txn, const Namespace *ns, Str path, const Mount **out)
{
    *out = NULL;
    const Str name = record_name(path);
    if (name.len == 0 || str_ends(name, STR("/")))
        return OK;
    GUARD(VIEW_GET(paths_view(txn, ns), &MOUNT_RECORD, name, out));
    const BuiltIn *built_in = *out == NULL ? built_in_named(name) : NULL;
    if (built_in == NULL)
        return OK;
    return decode_mount(txn_arena(txn), built_in_settings(txn_arena(txn), ns, built_in), (const void **)out);
}

Result mount_resolve(Txn *txn, const Namespace *ns, Str path, const Mount **out, Str *rest)
{
    *out = NULL;
    *rest = path;
    Str below = str_without_prefix(path, LOGIN_MOUNT_PREFIX);
    Str segment;
    while (str_next(&below, '/', &segment) && segment.len > 0) {
        const Str prefix = str_slice(path, 0, path.len - below.len);
        GUARD(mount_at(txn, ns, prefix, out));
        if (*out != NULL) {
            *rest = below;
            break;
        }
        bool has_mounts = false;
        if (below.len > 0)
            GUARD(view_has_folder(paths_view(txn, ns), prefix, &has_mounts));
        if (!has_mounts)
            break;
    }
    return OK;
}

Result mount_by_accessor(Txn *txn, const Namespace *ns, Str accessor, const Mount **out)
{
    *out = NULL;
    if (accessor.len == 0 || str_has_byte(accessor, '/'))
        return OK;
    const Json *entry;
    GUARD(VIEW_GET(accessors_view(txn, ns), &FLAT_JSON_RECORD, accessor, &entry));
    if (entry != NULL)
        return mount_at(txn, ns, json_get_str(entry, "path"), out);

    for (size_t i = 0; i < COUNT_OF(BUILT_INS); i++) {
        if (str_find(accessor, str_of(BUILT_INS[i].type)) == STR_NOT_FOUND)
            continue;
        const Mount *mount;
        GUARD(mount_at(txn, ns, BUILT_INS[i].path, &mount));
        if (mount != NULL && str_eq(mount->accessor, accessor))
            *out = mount;
    }
    return OK;
}

Result mount_find_overlap(Txn *txn, const Namespace *ns, Str path, Str *out)
{
    const Mount *above;
    Str rest;
    GUARD(mount_resolve(txn, ns, path, &above, &rest));
    *out = above != NULL ? above->path : STR_EMPTY;
    bool has_mounts = false;
    if (above == NULL)
        GUARD(view_has_folder(paths_view(txn, ns), path, &has_mounts));
    if (!has_mounts)
        return OK;

    while (str_ends(path, STR("/"))) {
        StrList names;
        GUARD(view_list_some(paths_view(txn, ns), path, 1, &names));
        ENSURE(names.count > 0, ERR_INTERNAL, "a folder of mounts is marked but empty");
        path = str_concat(txn_arena(txn), path, names.items[0]);
    }
    *out = str_concat(txn_arena(txn), path, STR("/"));
    return OK;
}

Result mount_list(Txn *txn, const Namespace *ns, StrList *out)
{
    Arena *arena = txn_arena(txn);
    StrList names;
    GUARD(view_scan(paths_view(txn, ns), STR_EMPTY, &names));
    *out = (StrList){0};
    STRLIST_EACH (name, names)
        strlist_add(arena, out, str_concat(arena, *name, STR("/")));
    for (size_t i = 0; i < COUNT_OF(BUILT_INS); i++)
        strlist_add(arena, out, BUILT_INS[i].path);
    strlist_sort_unique(out);
    return OK;
}

Result mount_load_all(Txn *txn, const Namespace *ns, Mounts *out)
{
    StrList paths;
    GUARD(mount_list(txn, ns, &paths));
    *out = (Mounts){ARENA_ARRAY(txn_arena(txn), const Mount *, paths.count), paths.count};
    ENSURE_ALLOCATED(out->items);
    for (size_t i = 0; i < paths.count; i++) {
        GUARD(mount_at(txn, ns, paths.items[i], &out->items[i]));
        ENSURE(out->items[i] != NULL, ERR_INTERNAL, "a listed mount is missing");
    }
    return OK;
}

bool mount_is_built_in(const Mount *mount)
{
    return mount->area < AREA_FIRST_MOUNT;
}

bool mount_is_login(const Mount *mount)
{
    return str_starts(mount->path, LOGIN_MOUNT_PREFIX);
}

/* Keeps the accessor in `settings` if it is free in the namespace, and else draws one that is. */
static RESULT claim_accessor(Txn *txn, const Namespace *ns, Str path, Json *settings)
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
        accessor = accessor_format(arena, path, json_get_str(settings, "type"), suffix);
        GUARD(arena_check(arena));
    }
    json_set_str(settings, "accessor", accessor);

    Json *entry = json_new_object(arena);
    json_set_str(entry, "path", path);
    return view_put(accessors_view(txn, ns), &FLAT_JSON_RECORD, accessor, entry);
}

static RESULT link_mount(Txn *txn, const Namespace *ns, Str path, Json *settings)
{
    json_set_str(settings, "path", path);
    GUARD(claim_accessor(txn, ns, path, settings));
    return view_put(paths_view(txn, ns), &MOUNT_RECORD, record_name(path), settings);
}

static RESULT unlink_mount(Txn *txn, const Namespace *ns, const Mount *mount)
{
    GUARD(view_delete(accessors_view(txn, ns), &FLAT_JSON_RECORD, mount->accessor));
    return view_delete(paths_view(txn, ns), &MOUNT_RECORD, record_name(mount->path));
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

Result mount_update(Txn *txn, const Namespace *ns, const Mount *mount, const Json *settings)
{
    if (json_same(settings, mount->settings))
        return OK;
    return view_put(paths_view(txn, ns), &MOUNT_RECORD, record_name(mount->path), settings);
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
