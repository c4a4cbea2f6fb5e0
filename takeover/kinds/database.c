/*
 * The database engine's connections, roles and static roles. A rotation that has not finished is a row under `wal/` in
 * OpenBao, and the member `pending_password` in Coffer: either way the database may already have that password.
 */
#include "base/json/numbers.h"
#include "engines/database/records.h"
#include "takeover/format/go_json.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/plain_records.h"

#define CONNECTION_ROWS "config/"
#define ROLE_ROWS "role/"
#define STATIC_ROLE_ROWS "static-role/"
#define WAL_ROWS "wal/"

/* Unfinished rotations */

/* How the rows under `wal/` spell one of the two kinds of rotation. */
typedef struct {
    const char *type;
    const char *owner_rows;
    const char *owner;
    const char *username;
    const char *password;
} WalForm;

static const WalForm ROOT_WAL = {"rotateRootWALKey", CONNECTION_ROWS, "ConnectionName", "UserName", "NewPassword"};
static const WalForm STATIC_WAL = {"staticRotationKey", STATIC_ROLE_ROWS, "role_name", "username", "new_password"};

typedef struct {
    const Item *owner;
    const WalForm *form;
    StrList rows;
    const Json *newest; /* in the owner's arena; NULL if there is no row */
} WalSearch;

static RESULT consider_wal(Item *row, void *context)
{
    WalSearch *search = context;
    Arena *arena = search->owner->arena;
    const Json *entry = NULL;
    GUARD(item_json(row, &entry));
    if (!str_is(json_get_str(entry, "type"), search->form->type) ||
        !str_eq(json_get_str(json_get(entry, "data"), search->form->owner), search->owner->name))
        return OK;
    strlist_add(arena, &search->rows, str_concat(arena, STR(WAL_ROWS), row->name));
    if (json_get_int(entry, "created_at") >= json_get_int(search->newest, "created_at"))
        search->newest = json_clone(arena, entry);
    return arena_check(arena);
}

static RESULT find_wal(const Item *owner, const WalForm *form, WalSearch *out)
{
    *out = (WalSearch){owner, form};
    return item_each_row(owner, STR(WAL_ROWS), consider_wal, out);
}

/* Adds the rotation that is under way, if there is one, to a record that is otherwise complete. */
static RESULT take_pending_password(const Item *item, const WalForm *form, Json *record)
{
    WalSearch search;
    GUARD(find_wal(item, form, &search));
    const Json *data = json_get(search.newest, "data");
    const Str password = json_get_str(data, form->password);
    Time last_rotation = 0;
    GUARD(go_json_get_time(data, "last_vault_rotation", &last_rotation));
    const bool is_outdated = str_eq(password, json_get_str(record, "password")) ||
                             !str_eq(json_get_str(data, form->username), json_get_str(record, "username")) ||
                             last_rotation < json_get_time(record, "rotated");
    if (password.len == 0 || is_outdated)
        return OK;
    const Time since = json_get_seconds(search.newest, "created_at");
    json_set_str(record, "pending_password", password);
    json_set_int(record, "wanted", since > 0 ? since : txn_now(item->txn));
    return OK;
}

static RESULT redo_wal_owner(Item *part)
{
    const Json *entry = NULL;
    GUARD(item_json(part, &entry));
    const WalForm *form = str_is(json_get_str(entry, "type"), ROOT_WAL.type) ? &ROOT_WAL : &STATIC_WAL;
    const Str owner = json_get_str(json_get(entry, "data"), form->owner);
    return owner.len > 0 ? item_redo(part, str_concat(part->arena, str_of(form->owner_rows), owner)) : OK;
}

static RESULT delete_with_wal(const Item *item, const WalForm *form)
{
    WalSearch search;
    GUARD(find_wal(item, form, &search));
    STRLIST_EACH (row, search.rows)
        GUARD(item_delete(item, *row));
    return item_delete(item, item->row);
}

/* `data` has the members that only this form has. */
static RESULT write_wal(const Item *item, const WalForm *form, const Json *record, Json *data)
{
    if (json_get(record, "pending_password") == NULL)
        return OK;
    json_set_str(data, form->owner, item->name);
    json_set(data, form->username, json_get(record, "username"));
    json_set(data, form->password, json_get(record, "pending_password"));
    Json *entry = json_new_object(item->arena);
    json_set_str(entry, "type", str_of(form->type));
    json_set(entry, "data", data);
    json_set_int(entry, "created_at", json_get_time(record, "wanted") / SECOND);
    Str id;
    GUARD(random_uuid(item->arena, &id));
    return item_write_json(item, str_concat(item->arena, STR(WAL_ROWS), id), entry);
}

/* OpenBao ignores this member of a row. It is there so that the comparison sees a rotation begin or end. */
static void mark_unfinished_rotation(const Json *record, Json *row)
{
    if (json_get(record, "pending_password") != NULL)
        json_set(row, "pending_password", json_get(record, "pending_password"));
}

static RESULT check_name(const Item *item)
{
    ENSURE(route_is_name(item->name), ERR_INVALID, "its name is not one that a path can have");
    return OK;
}

static void copy_strings(const Item *item, const Json *from, const char *from_key, Json *to, const char *to_key)
{
    json_set_strings(to, to_key, json_get_strings(item->arena, from, from_key));
}

/* Connections */

/* OpenBao stores the details as they were sent, a number as a string for one, and whatever else came with them. */
static RESULT take_details(const Item *item, const Json *details, Json *out)
{
    size_t known = 0;
    for (const Field *field = DATABASE_DETAIL_FIELDS; field->name != NULL; field++) {
        const Json *value = json_get(details, field->name);
        known += value != NULL;
        if (json_kind(value) == JSON_NULL)
            continue;
        GUARD(field_convert(item->arena, field, value, &value));
        json_set(out, field->name, value);
    }
    if (known < json_count(details))
        item_note(item, "Members of a database connection that the PostgreSQL plugin does not read are left behind");
    return OK;
}

static RESULT connection_to_record(const Item *item, const Json *row, Json *out)
{
    const Str plugin_version = json_get_str(row, "plugin_version");
    GUARD(check_name(item));
    ENSURE(plugin_version.len == 0 || str_find(plugin_version, STR("+builtin")) != STR_NOT_FOUND, ERR_INVALID,
           "it uses a plugin that is not built in");
    ENSURE(json_get_str(row, "password_policy").len == 0, ERR_INVALID, "it has a password policy, which Coffer lacks");
    json_set_str(out, "plugin_name", json_get_str(row, "plugin_name"));
    copy_strings(item, row, "allowed_roles", out, "allowed_roles");
    copy_strings(item, row, "root_credentials_rotate_statements", out, "root_rotation_statements");
    GUARD(take_details(item, json_get(row, "connection_details"), out));
    GUARD(database_check_connection(item->arena, out));
    return take_pending_password(item, &ROOT_WAL, out);
}

static RESULT connection_to_row(const Item *item, const Json *record, Json *out)
{
    json_set_str(out, "plugin_name", json_get_str(record, "plugin_name"));
    copy_strings(item, record, "allowed_roles", out, "allowed_roles");
    copy_strings(item, record, "root_rotation_statements", out, "root_credentials_rotate_statements");
    Json *details = json_set_object(out, "connection_details");
    for (const Field *field = DATABASE_DETAIL_FIELDS; field->name != NULL; field++) {
        if (json_get(record, field->name) != NULL)
            json_set(details, field->name, json_get(record, field->name));
    }
    mark_unfinished_rotation(record, out);
    return OK;
}

static RESULT write_connection_wal(const Item *item, const Json *record)
{
    if (json_get(record, "timeout") != NULL)
        item_note(item, "A database connection's timeout is kept, and has no effect in OpenBao");
    Json *data = json_new_object(item->arena);
    json_set_str(data, "OldPassword", json_get_str(record, "password"));
    return write_wal(item, &ROOT_WAL, record, data);
}

static RESULT delete_connection_rows(Item *item)
{
    return delete_with_wal(item, &ROOT_WAL);
}

static const PlainRecords PLAIN_CONNECTIONS = {
    CONNECTION_ROWS,
    CONNECTIONS,
    CONNECTIONS,
    &FLAT_JSON_RECORD,
    connection_to_record,
    connection_to_row,
    .after_write = write_connection_wal,
};

PLAIN_KIND(DATABASE_CONNECTION_KIND, PLAIN_CONNECTIONS, .name = "database connections", .mount_type = "database",
           .rows = CONNECTION_ROWS, .parts = {WAL_ROWS}, .part_changed = redo_wal_owner,
           .write_back = delete_connection_rows);

/* Roles */

static const struct {
    const char *in_row;
    const char *in_record; /* also in the oldest rows, as one string */
} STATEMENTS[] = {
    {"creation", "creation_statements"},
    {"revocation", "revocation_statements"},
    {"rollback", "rollback_statements"},
    {"renewal", "renew_statements"},
};

/* What both kinds of role have. */
static RESULT take_role_basics(const Item *item, const Json *row, Json *out)
{
    GUARD(check_name(item));
    ENSURE(json_get_int(row, "credential_type") == 0, ERR_INVALID, "its credentials are not passwords");
    JSON_EACH_MEMBER (setting, json_get(row, "credential_config"))
        ENSURE(json_as_str(setting->value).len == 0, ERR_INVALID, "it has a password policy, which Coffer lacks");
    json_set_str(out, "db_name", json_get_str(row, "db_name"));
    return OK;
}

static RESULT role_to_record(const Item *item, const Json *row, Json *out)
{
    GUARD(take_role_basics(item, row, out));
    json_set_int(out, "default_ttl", json_get_int(row, "default_ttl") / SECOND);
    json_set_int(out, "max_ttl", json_get_int(row, "max_ttl") / SECOND);
    const Json *statements = json_get(row, "statements");
    for (size_t i = 0; i < COUNT_OF(STATEMENTS); i++) {
        StrList list = json_get_strings(item->arena, statements, STATEMENTS[i].in_row);
        const Str older = json_get_str(statements, STATEMENTS[i].in_record);
        if (list.count == 0 && older.len > 0)
            strlist_add(item->arena, &list, older);
        json_set_strings(out, STATEMENTS[i].in_record, list);
    }
    return OK;
}

static RESULT role_to_row(const Item *item, const Json *record, Json *out)
{
    json_set_str(out, "db_name", json_get_str(record, "db_name"));
    json_set_int(out, "default_ttl", json_get_seconds(record, "default_ttl"));
    json_set_int(out, "max_ttl", json_get_seconds(record, "max_ttl"));
    Json *statements = json_set_object(out, "statements");
    for (size_t i = 0; i < COUNT_OF(STATEMENTS); i++)
        copy_strings(item, record, STATEMENTS[i].in_record, statements, STATEMENTS[i].in_row);
    return OK;
}

static const PlainRecords PLAIN_ROLES = {ROLE_ROWS, ROLES, ROLES, &FLAT_JSON_RECORD, role_to_record, role_to_row};

PLAIN_KIND(DATABASE_ROLE_KIND, PLAIN_ROLES, .name = "database roles", .mount_type = "database", .rows = ROLE_ROWS);

/* Static roles */

static RESULT static_role_to_record(const Item *item, const Json *row, Json *out)
{
    const Json *account = json_get(row, "static_account");
    Time rotated = 0;
    GUARD(take_role_basics(item, row, out));
    GUARD(go_json_get_time(account, "last_vault_rotation", &rotated));
    ENSURE(json_get_str(account, "username").len > 0 && json_get_int(account, "rotation_period") >= SECOND, ERR_INVALID,
           "it has no username or no rotation period");
    json_set_str(out, "username", json_get_str(account, "username"));
    json_set_str(out, "password", json_get_str(account, "password"));
    json_set_int(out, "rotation_period", json_get_int(account, "rotation_period") / SECOND);
    if (rotated != 0)
        json_set_int(out, "rotated", rotated);
    copy_strings(item, json_get(row, "statements"), "rotation", out, "rotation_statements");
    return take_pending_password(item, &STATIC_WAL, out);
}

static RESULT static_role_to_row(const Item *item, const Json *record, Json *out)
{
    ENSURE(json_get(record, "password") != NULL, ERR_INVALID, "its first password is still being set");
    json_set_str(out, "db_name", json_get_str(record, "db_name"));
    copy_strings(item, record, "rotation_statements", json_set_object(out, "statements"), "rotation");
    Json *account = json_set_object(out, "static_account");
    json_set_str(account, "username", json_get_str(record, "username"));
    json_set_str(account, "password", json_get_str(record, "password"));
    json_set_int(account, "rotation_period", json_get_seconds(record, "rotation_period"));
    go_json_set_time(item->arena, account, "last_vault_rotation", json_get_time(record, "rotated"));
    mark_unfinished_rotation(record, out);
    return OK;
}

static RESULT save_static_role(const Item *item, Json *record)
{
    const Json *stored = NULL;
    GUARD(database_get(item->view, STATIC_ROLES, item->name, &stored));
    return database_save_static_role(item->view, item->mount->accessor, item->name, stored, record);
}

static RESULT write_static_role_wal(const Item *item, const Json *record)
{
    Json *data = json_new_object(item->arena);
    json_set_int(data, "credential_type", 0);
    go_json_set_time(item->arena, data, "last_vault_rotation", json_get_time(record, "rotated"));
    return write_wal(item, &STATIC_WAL, record, data);
}

static RESULT delete_static_role_rows(Item *item)
{
    return delete_with_wal(item, &STATIC_WAL);
}

static const PlainRecords PLAIN_STATIC_ROLES = {
    STATIC_ROLE_ROWS,      STATIC_ROLES,       STATIC_ROLES,     &FLAT_JSON_RECORD,
    static_role_to_record, static_role_to_row, save_static_role, write_static_role_wal,
};

PLAIN_KIND(DATABASE_STATIC_ROLE_KIND, PLAIN_STATIC_ROLES, .name = "database static roles", .mount_type = "database",
           .rows = STATIC_ROLE_ROWS, .write_back = delete_static_role_rows);
