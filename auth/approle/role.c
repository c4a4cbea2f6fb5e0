#include "auth/approle/role.h"

#include "auth/token_role_fields.h"
#include "base/encoding.h"
#include "base/json/numbers.h"

#define SERIAL_LENGTH 22
#define HASH_KEY_LENGTH 43

const Field APPROLE_NAME_FIELD[] = {APPROLE_NAME_ROW, {0}};

static AppRole role_of(Arena *arena, const Json *document)
{
    return (AppRole){
        .document = document,
        .name = json_get_str(document, "name"),
        .role_id = json_get_str(document, "role_id"),
        .serial = json_get_str(document, "serial"),
        .hash_key = json_get_str(document, "hash_key"),
        .bind_secret_id = json_get_bool(document, "bind_secret_id"),
        .secret_id_bound_cidrs = json_get_strings(arena, document, "secret_id_bound_cidrs"),
        .secret_id_num_uses = json_get_int(document, "secret_id_num_uses"),
        .secret_id_ttl = json_get_seconds(document, "secret_id_ttl"),
        .login = token_role_login(arena, document),
    };
}

static RESULT decode_role(Arena *arena, const Json *document, const void **out)
{
    AppRole *role = ARENA_NEW(arena, AppRole);
    ENSURE_ALLOCATED(role);
    *role = role_of(arena, document);
    *out = role;
    return OK;
}

static const RecordType ROLE_RECORD = {.decode = decode_role, .flat = true};

static Str role_record(View storage, Str name)
{
    return str_concat(txn_arena(storage.txn), APPROLE_ROLES_FOLDER, name);
}

/* A role id is any text, slashes included. */
static Str role_id_record(View storage, Str role_id)
{
    Arena *arena = txn_arena(storage.txn);
    return str_concat(arena, STR("role-ids/"), hex_encode(arena, role_id));
}

Result approle_get(View storage, Str name, const AppRole **out)
{
    return VIEW_GET(storage, &ROLE_RECORD, role_record(storage, name), out);
}

Result approle_named(const Request *request, const AppRole **out)
{
    return approle_get(request->storage, field_str(request, "role_name"), out);
}

Result approle_by_role_id(View storage, Str role_id, const AppRole **out)
{
    const Json *entry;
    GUARD(VIEW_GET(storage, &FLAT_JSON_RECORD, role_id_record(storage, role_id), &entry));
    GUARD(approle_get(storage, json_get_str(entry, "name"), out));
    if (*out != NULL && !crypto_equal((*out)->role_id, role_id))
        *out = NULL;
    return OK;
}

Result approle_names(View storage, StrList *out)
{
    return view_list(storage, APPROLE_ROLES_FOLDER, out);
}

Result approle_new(Arena *arena, Str name, Json **out)
{
    Str role_id;
    Str serial;
    Str hash_key;
    GUARD(random_uuid(arena, &role_id));
    GUARD(random_base62(arena, SERIAL_LENGTH, &serial));
    GUARD(random_base62(arena, HASH_KEY_LENGTH, &hash_key));
    *out = json_new_object(arena);
    json_set_str(*out, "name", name);
    json_set_str(*out, "role_id", role_id);
    json_set_str(*out, "serial", serial);
    json_set_str(*out, "hash_key", hash_key);
    json_set_bool(*out, "bind_secret_id", true);
    return OK;
}

Result approle_apply(const Request *request, Json *document)
{
    static const char *const SETTINGS[] = {"role_id", "bind_secret_id", "secret_id_bound_cidrs", "secret_id_ttl",
                                           "secret_id_num_uses"};
    if (field_has(request, "bound_cidr_list"))
        json_set(document, "secret_id_bound_cidrs", field_get(request, "bound_cidr_list"));
    for (size_t i = 0; i < COUNT_OF(SETTINGS); i++) {
        if (field_has(request, SETTINGS[i]))
            json_set(document, SETTINGS[i], field_get(request, SETTINGS[i]));
    }
    return token_role_store(request, document);
}

static RESULT check_role(Arena *arena, const AppRole *role)
{
    StrList cleaned;
    GUARD(error_wrapped(token_cidrs_clean(arena, "secret_id_bound_cidrs", role->secret_id_bound_cidrs, &cleaned)));
    ENSURE(role->role_id.len > 0, ERR_INVALID, "invalid role_id supplied, or failed to generate a role_id");
    ENSURE(role->secret_id_num_uses >= 0, ERR_INVALID, "secret_id_num_uses cannot be negative");
    ENSURE_WRAPPED(role->bind_secret_id || role->secret_id_bound_cidrs.count > 0 || role->login.bound_cidrs.count > 0,
                   ERR_INVALID, "at least one constraint should be enabled on the role");
    return OK;
}

static RESULT claim_role_id(View storage, const AppRole *before, const AppRole *role)
{
    const AppRole *holder;
    GUARD(approle_by_role_id(storage, role->role_id, &holder));
    if (holder != NULL) {
        ENSURE_WRAPPED(str_eq(holder->name, role->name), ERR_INVALID, "role_id already in use");
        return OK;
    }
    if (before != NULL)
        GUARD(view_delete(storage, &FLAT_JSON_RECORD, role_id_record(storage, before->role_id)));
    Json *entry = json_new_object(txn_arena(storage.txn));
    json_set_str(entry, "name", role->name);
    return view_put(storage, &FLAT_JSON_RECORD, role_id_record(storage, role->role_id), entry);
}

Result approle_save(View storage, const AppRole *before, const Json *document)
{
    Arena *arena = txn_arena(storage.txn);
    const AppRole role = role_of(arena, document);
    GUARD(check_role(arena, &role));
    GUARD(claim_role_id(storage, before, &role));
    return view_put(storage, &ROLE_RECORD, role_record(storage, role.name), document);
}

Result approle_delete(View storage, const AppRole *role)
{
    GUARD(view_delete(storage, &FLAT_JSON_RECORD, role_id_record(storage, role->role_id)));
    return view_delete(storage, &ROLE_RECORD, role_record(storage, role->name));
}
