#include "api/tenancy/mount_lookup.h"

#include "api/tenancy/mount_records.h"
#include "api/tenancy/namespace_lookup.h"
#include "base/encoding.h"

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

/* The record that a built-in mount has until it is tuned. */
static const Json *built_in_settings(Arena *arena, const Namespace *ns, const BuiltIn *built_in)
{
    uint8_t derived[NAME_HASH_SIZE];
    name_hash(ns->hash_key, str_concat(arena, STR("\0mount\0"), built_in->path), derived);

    Json *settings = json_new_object(arena);
    json_set_str(settings, "path", built_in->path);
    json_set_str(settings, "type", str_concat(arena, str_of(ns->parent != NULL ? "ns_" : ""), str_of(built_in->type)));
    json_set_int(settings, "area", (int64_t)built_in->area);
    json_set_str(settings, "accessor", mount_accessor_format(arena, built_in->path, str_of(built_in->type), derived));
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
        if (str_eq(name, mount_record_name(BUILT_INS[i].path)))
            return &BUILT_INS[i];
    }
    return NULL;
}

Result mount_at(Txn *txn, const Namespace *ns, Str path, const Mount **out)
{
    *out = NULL;
    const Str name = mount_record_name(path);
    if (name.len == 0 || str_ends(name, STR("/")))
        return OK;
    GUARD(VIEW_GET(mount_paths_view(txn, ns), &MOUNT_RECORD, name, out));
    const BuiltIn *built_in = *out == NULL ? built_in_named(name) : NULL;
    if (built_in == NULL)
        return OK;
    GUARD(MOUNT_RECORD.decode(txn_arena(txn), built_in_settings(txn_arena(txn), ns, built_in), (const void **)out));
    return MOUNT_RECORD.bind(txn_host(txn), (void *)*out);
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
            GUARD(view_has_folder(mount_paths_view(txn, ns), prefix, &has_mounts));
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
    GUARD(VIEW_GET(mount_accessors_view(txn, ns), &FLAT_JSON_RECORD, accessor, &entry));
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
        GUARD(view_has_folder(mount_paths_view(txn, ns), path, &has_mounts));
    if (!has_mounts)
        return OK;

    while (str_ends(path, STR("/"))) {
        StrList names;
        GUARD(view_list_some(mount_paths_view(txn, ns), path, 1, &names));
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
    GUARD(view_scan(mount_paths_view(txn, ns), STR_EMPTY, &names));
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

Result view_require_mounted(View view, Str accessor, const Mount **out)
{
    const Namespace *ns = NULL;
    const Mount *mount = NULL;
    GUARD(namespace_by_id(view.txn, view.ns->id, &ns));
    if (ns != NULL)
        GUARD(mount_by_accessor(view.txn, ns, accessor, &mount));
    ENSURE(mount != NULL && mount->area == view.area, ERR_INVALID, "the mount is gone, or not yet committed");
    if (out != NULL)
        *out = mount;
    return OK;
}
