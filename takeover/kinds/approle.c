/* AppRole's roles and secret ids. Both servers keep a secret id as its HMAC under the role's key. The folder that
 * OpenBao keeps a role's secret ids in becomes the role's serial. */
#include "auth/approle/secret_id.h"
#include "base/encoding.h"
#include "takeover/format/go_json.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/role_members.h"

#define ROLE_ROWS "role/"
#define ROLE_ID_ROWS "role_id/"
#define SALT_ROW "salt"
#define SECRET_ID_ROWS "secret_id/"
#define ACCESSOR_ROWS "accessor/"
#define LOCAL_SECRET_ID_ROWS "secret_id_local/"
#define LOCAL_ACCESSOR_ROWS "accessor_local/"

static const Member ROLE_MEMBERS[] = {
    {"role_id", MEMBER_TEXT},           {"bind_secret_id", MEMBER_BOOL},    {"secret_id_bound_cidrs", MEMBER_STRINGS},
    {"secret_id_num_uses", MEMBER_INT}, {"secret_id_ttl", MEMBER_DURATION}, {0},
};

static const Member SECRET_ID_MEMBERS[] = {
    {"secret_id_accessor", MEMBER_TEXT}, {"secret_id_num_uses", MEMBER_INT},  {"metadata", MEMBER_OBJECT},
    {"cidr_list", MEMBER_STRINGS},       {"token_cidr_list", MEMBER_STRINGS}, {0},
};

static RESULT folder_of_role(Arena *arena, Str key, Str name, Str *out)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(key, name, digest));
    *out = hex_encode(arena, str_bytes(digest, sizeof digest));
    return OK;
}

/* The row in an index of role ids or of accessors. A mount that has never had a role gets its salt here. */
static RESULT index_row(const Item *item, const char *index, Str id, Str *out)
{
    Row salt;
    GUARD(item_read(item, STR(SALT_ROW), &salt));
    if (!salt.present) {
        GUARD(random_uuid(item->arena, &salt.value));
        GUARD(item_write(item, STR(SALT_ROW), salt.value));
    }
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(str_concat(item->arena, salt.value, id), digest));
    *out = str_concat(item->arena, str_of(index), hex_encode(item->arena, str_bytes(digest, sizeof digest)));
    return OK;
}

static RESULT write_index_row(const Item *item, const char *index, Str id, const char *member, Str value)
{
    Str name;
    GUARD(index_row(item, index, id, &name));
    Json *row = json_new_object(item->arena);
    json_set_str(row, member, value);
    return item_write_json(item, name, row);
}

/* Secret ids */

/* `name` is the role's folder, a slash and the hash. */
static RESULT read_secret_id(Item *item, Str *serial, SecretId *out)
{
    const Json *row = NULL;
    Json *members = json_new_object(item->arena);
    GUARD(item_json(item, &row));
    GUARD(members_from_openbao(item->arena, SECRET_ID_MEMBERS, row, members));
    *out = (SecretId){
        .accessor = json_get_str(members, "secret_id_accessor"),
        .metadata = json_get(members, "metadata"),
        .cidr_list = json_get_strings(item->arena, members, "cidr_list"),
        .token_bound_cidrs = json_get_strings(item->arena, members, "token_cidr_list"),
        .ttl = json_get_int(row, "secret_id_ttl"),
        .uses_left = json_get_int(members, "secret_id_num_uses"),
    };
    if (out->uses_left == 0)
        out->uses_left = json_get_int(row, "SecretIDNumUses");
    ENSURE(str_cut(item->name, '/', serial, &out->hash) && out->accessor.len > 0 && out->uses_left >= 0, ERR_INVALID,
           "it is no secret id");
    item->path = str_concat(item->arena, STR("secret-id-accessor/"), out->accessor);
    GUARD(go_json_get_time(row, "creation_time", &out->created));
    GUARD(go_json_get_time(row, "last_updated_time", &out->updated));
    GUARD(go_json_get_time(row, "expiration_time", &out->expires));
    ENSURE(out->ttl == 0 || out->expires > 0, ERR_INVALID, "it has a TTL, but no expiry");
    return OK;
}

static Json *secret_id_row(Arena *arena, const SecretId *entry)
{
    Json *row = json_new_object(arena);
    json_set_str(row, "secret_id_accessor", entry->accessor);
    json_set_int(row, "secret_id_num_uses", entry->uses_left);
    json_set_int(row, "secret_id_ttl", entry->ttl);
    go_json_set_time(arena, row, "creation_time", entry->created);
    go_json_set_time(arena, row, "expiration_time", entry->expires);
    go_json_set_time(arena, row, "last_updated_time", entry->updated);
    json_set(row, "metadata", entry->metadata);
    json_set_strings(row, "cidr_list", entry->cidr_list);
    json_set_strings(row, "token_cidr_list", entry->token_bound_cidrs);
    return row;
}

static RESULT remove_secret_id(Item *item)
{
    Str serial;
    Str hash;
    const SecretId *stored = NULL;
    if (str_cut(item->name, '/', &serial, &hash))
        GUARD(secret_id_load(item->view, serial, hash, &stored));
    return stored != NULL ? secret_id_delete(item->view, serial, stored) : OK;
}

static RESULT convert_secret_id(Item *item)
{
    Str serial;
    SecretId entry;
    GUARD(read_secret_id(item, &serial, &entry));
    GUARD(remove_secret_id(item));
    return secret_id_insert(item->view, serial, &entry);
}

static RESULT verify_secret_id(Item *item)
{
    Str serial;
    SecretId entry;
    const SecretId *stored = NULL;
    GUARD(read_secret_id(item, &serial, &entry));
    GUARD(secret_id_load(item->view, serial, entry.hash, &stored));
    ENSURE(stored != NULL, ERR_INVALID, "the secret id is missing");
    return item_expect("the secret id", secret_id_row(item->arena, &entry), secret_id_row(item->arena, stored));
}

/* If Coffer still has it, it is then written anew. */
static RESULT delete_secret_id_rows(Item *item, UNUSED void *context)
{
    const Json *row = NULL;
    Str accessor_row;
    const char *index = str_starts(item->row, STR(LOCAL_SECRET_ID_ROWS)) ? LOCAL_ACCESSOR_ROWS : ACCESSOR_ROWS;
    GUARD(item_json(item, &row));
    GUARD(index_row(item, index, json_get_str(row, "secret_id_accessor"), &accessor_row));
    GUARD(item_delete(item, accessor_row));
    return item_delete(item, item->row);
}

static RESULT write_back_secret_id(Item *item)
{
    return delete_secret_id_rows(item, NULL);
}

/* Where OpenBao keeps the secret ids of one of Coffer's roles. */
typedef struct {
    const AppRole *role;
    Str folder;
    const char *accessor_index;
} SecretIdRows;

static RESULT secret_id_rows_of(Arena *arena, const AppRole *role, SecretIdRows *out)
{
    const bool is_local = json_get_bool(role->document, "local_secret_ids");
    *out = (SecretIdRows){role, .accessor_index = is_local ? LOCAL_ACCESSOR_ROWS : ACCESSOR_ROWS};
    GUARD(folder_of_role(arena, role->hash_key, role->name, &out->folder));
    out->folder = str_format(arena, "%s%.*s/", is_local ? LOCAL_SECRET_ID_ROWS : SECRET_ID_ROWS, STR_ARG(out->folder));
    return OK;
}

static RESULT write_secret_id_if_new(Item *item, void *context)
{
    const SecretIdRows *rows = context;
    const Str name = str_concat(item->arena, rows->folder, item->name);
    Row existing;
    const SecretId *entry = NULL;
    GUARD(item_read(item, name, &existing));
    GUARD(secret_id_load(view_of_mount(item->txn, item->ns, item->mount), rows->role->serial, item->name, &entry));
    if (existing.present || entry == NULL)
        return OK;
    GUARD(write_index_row(item, rows->accessor_index, entry->accessor, "secret_id_hmac", entry->hash));
    return item_write_json(item, name, secret_id_row(item->arena, entry));
}

static RESULT write_new_secret_ids(Item *scope)
{
    StrList names;
    GUARD(approle_names(scope->view, &names));
    STRLIST_EACH (name, names) {
        const AppRole *role = NULL;
        SecretIdRows rows;
        GUARD(approle_get(scope->view, *name, &role));
        ENSURE(role != NULL, ERR_INTERNAL, "a listed role is missing");
        GUARD(secret_id_rows_of(scope->arena, role, &rows));
        GUARD(item_each_record(scope, secret_ids_view(scope->view, role->serial), STR_EMPTY, write_secret_id_if_new,
                               &rows));
    }
    return OK;
}

const Kind LOCAL_SECRET_ID_KIND = {
    .name = "secret ids",
    .mount_type = "approle",
    .rows = LOCAL_SECRET_ID_ROWS,
    .parts = {LOCAL_ACCESSOR_ROWS},
    .convert = convert_secret_id,
    .verify = verify_secret_id,
    .remove = remove_secret_id,
    .write_back = write_back_secret_id,
};

/* It comes after the local ones, since it writes those anew too. */
const Kind SECRET_ID_KIND = {
    .name = "secret ids",
    .mount_type = "approle",
    .rows = SECRET_ID_ROWS,
    .parts = {ACCESSOR_ROWS},
    .convert = convert_secret_id,
    .verify = verify_secret_id,
    .remove = remove_secret_id,
    .write_back = write_back_secret_id,
    .write_new = write_new_secret_ids,
};

/* Roles */

static RESULT read_role(const Item *item, const Json **out)
{
    Arena *arena = item->arena;
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    const Str key = json_get_str(row, "hmac_key");
    ENSURE(key.len > 0, ERR_INVALID, "it has no hmac_key");
    /* OpenBao rewrites these older members when it first reads a role. */
    ENSURE(!member_is_set(json_get(row, "bound_cidr_list")) && !member_is_set(json_get(row, "bound_cidr_list_list")),
           ERR_INVALID, "it has an old form: read it once through the API, which brings it up to date");
    ENSURE(json_get_bool(row, "lower_case_role_name"), ERR_INVALID,
           "it is from before role names were folded to lower case: create it again");
    Str serial;
    GUARD(folder_of_role(arena, key, item->name, &serial));
    Json *document = json_new_object(arena);
    json_set_str(document, "name", item->name);
    json_set_str(document, "serial", serial);
    json_set_str(document, "hash_key", key);
    json_set_bool(document, "local_secret_ids", str_is(json_get_str(row, "secret_id_prefix"), LOCAL_SECRET_ID_ROWS));
    GUARD(members_from_openbao(arena, ROLE_MEMBERS, row, document));
    GUARD(token_members_from_openbao(arena, row, document));
    *out = document;
    return OK;
}

static RESULT convert_role(Item *item)
{
    const Json *document = NULL;
    const AppRole *before = NULL;
    GUARD(read_role(item, &document));
    GUARD(approle_get(item->view, item->name, &before));
    return approle_save(item->view, before, document);
}

static RESULT verify_role(Item *item)
{
    const Json *document = NULL;
    const AppRole *role = NULL;
    GUARD(read_role(item, &document));
    GUARD(approle_by_role_id(item->view, json_get_str(document, "role_id"), &role));
    return item_expect("the role", document, role != NULL ? role->document : NULL);
}

static RESULT remove_role(Item *item)
{
    const AppRole *role = NULL;
    GUARD(approle_get(item->view, item->name, &role));
    return role != NULL ? approle_delete(item->view, role) : OK;
}

/* If Coffer still has the role, it is then written anew. Otherwise its secret ids go with it. */
static RESULT write_back_role(Item *item)
{
    const Json *row = NULL;
    const AppRole *role = NULL;
    Str role_id_row;
    GUARD(item_json(item, &row));
    GUARD(approle_get(item->view, item->name, &role));
    GUARD(index_row(item, ROLE_ID_ROWS, json_get_str(row, "role_id"), &role_id_row));
    GUARD(item_delete(item, role_id_row));
    GUARD(item_delete(item, item->row));
    if (role != NULL && str_eq(role->hash_key, json_get_str(row, "hmac_key")))
        return OK;
    Str folder;
    GUARD(folder_of_role(item->arena, json_get_str(row, "hmac_key"), item->name, &folder));
    const bool is_local = str_is(json_get_str(row, "secret_id_prefix"), LOCAL_SECRET_ID_ROWS);
    folder = str_format(item->arena, "%s%.*s/", is_local ? LOCAL_SECRET_ID_ROWS : SECRET_ID_ROWS, STR_ARG(folder));
    return item_each_row(item, folder, delete_secret_id_rows, NULL);
}

static RESULT write_role_if_new(Item *item, UNUSED void *context)
{
    const Str name = item->path = str_concat(item->arena, STR(ROLE_ROWS), item->name);
    bool has_row = false;
    const AppRole *role = NULL;
    GUARD(item_has_row(item, name, &has_row));
    GUARD(approle_get(item->view, item->name, &role));
    if (has_row || role == NULL)
        return OK;
    Json *row = json_new_object(item->arena);
    members_to_openbao(item->arena, ROLE_MEMBERS, role->document, row);
    GUARD(token_members_to_openbao(item, role->document, row));
    json_set_str(row, "hmac_key", role->hash_key);
    json_set_bool(row, "lower_case_role_name", true);
    json_set_str(row, "secret_id_prefix",
                 json_get_bool(role->document, "local_secret_ids") ? STR(LOCAL_SECRET_ID_ROWS) : STR(SECRET_ID_ROWS));
    GUARD(write_index_row(item, ROLE_ID_ROWS, role->role_id, "name", role->name));
    return item_write_json(item, name, row);
}

static RESULT write_new_roles(Item *scope)
{
    return item_each_record(scope, scope->view, APPROLE_ROLES_FOLDER, write_role_if_new, NULL);
}

const Kind APPROLE_KIND = {
    .name = "AppRole roles",
    .mount_type = "approle",
    .rows = ROLE_ROWS,
    .parts = {ROLE_ID_ROWS, SALT_ROW},
    .convert = convert_role,
    .verify = verify_role,
    .remove = remove_role,
    .write_back = write_back_role,
    .write_new = write_new_roles,
};
