#include "api/tenancy/mount_records.h"

#include "api/tenancy/mount_lookup.h"
#include "base/encoding.h"
#include "base/json/numbers.h"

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
    *out = mount;
    return OK;
}

static RESULT bind_backend(const Host *host, void *record)
{
    Mount *mount = record;
    const BackendType *type = host->find_backend_type(str_without_prefix(mount->type, STR("ns_")), mount->options);
    mount->backend = type != NULL ? type->backend : &UNKNOWN_BACKEND;
    /* Otherwise an imported engine could write its namespace's own records, such as those of its children. */
    ENSURE(!mount_is_built_in(mount) || (type != NULL && type->kind == BACKEND_BUILT_IN), ERR_INTERNAL,
           "a stored mount is malformed");
    return OK;
}

const RecordType MOUNT_RECORD = {.decode = decode_mount, .bind = bind_backend};

Str mount_accessor_format(Arena *arena, Str path, Str type, const uint8_t suffix[static ACCESSOR_SUFFIX_SIZE])
{
    const Str stem = str_starts(path, LOGIN_MOUNT_PREFIX) ? str_concat(arena, STR("auth_"), type) : type;
    return str_concat(arena, str_concat(arena, stem, STR("_")),
                      hex_encode(arena, str_bytes(suffix, ACCESSOR_SUFFIX_SIZE)));
}

Result mount_update(Txn *txn, const Namespace *ns, const Mount *mount, const Json *settings)
{
    if (json_same(settings, mount->settings))
        return OK;
    return view_put(mount_paths_view(txn, ns), &MOUNT_RECORD, mount_record_name(mount->path), settings);
}
