/* Service tokens, wrapping tokens among them. */
#include "takeover/kinds/tokens.h"

#include "api/records/areas.h"
#include "auth/token/records.h"
#include "auth/token/validation.h"
#include "takeover/format/go_json.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/token_rows.h"

#define ACCESSOR_ROWS "sys/token/accessor/"
#define PARENT_ROWS "sys/token/parent/"

/* A damaged salt would otherwise make every token look as if it had no lease, and so had ended. */
static RESULT read_item(Item *item, TokenRows *out)
{
    const Json *entry = NULL;
    GUARD(item_json(item, &entry));
    GUARD(token_rows_of_entry(item, entry, out));
    ENSURE(str_eq(out->hash, item->name), ERR_INVALID, "the row's name does not follow from its token and the salt");
    item->path = out->lease_id;
    return OK;
}

static RESULT convert_item(Item *item, TokenRows *rows, const Token **out)
{
    ConvertedToken converted;
    GUARD(read_item(item, rows));
    GUARD(token_rows_convert(rows, &converted));
    *out = converted.token;
    if (converted.obstacle == NULL)
        return OK;
    /* Under its ancestor's path, so that skipping a login method skips all that came of it. */
    item->path = converted.obstacle_path;
    return FAIL(ERR_INVALID, "%s%s", str_eq(item->path, rows->lease_id) ? "" : "it has descendants, and ",
                converted.obstacle);
}

/* From OpenBao */

/* With NULL, removes it and its cubbyhole. */
static RESULT store(const TokenRows *rows, const Token *token)
{
    Txn *txn = rows->ns.txn;
    Token *stored = NULL;
    GUARD(token_load(txn, rows->ns.ns, rows->name, &stored));
    if (stored != NULL && token != NULL &&
        json_same(token_encode(rows->ns.arena, stored), token_encode(rows->ns.arena, token)))
        return OK;
    if (stored != NULL)
        GUARD(token_delete(txn, stored));
    if (token != NULL)
        return token_insert(txn, token);
    return stored != NULL ? token_clear_cubbyhole(txn, stored) : OK;
}

static RESULT convert(Item *item)
{
    TokenRows rows;
    const Token *token = NULL;
    GUARD(convert_item(item, &rows, &token));
    if (token != NULL)
        item_count(item, "tokens", 1);
    else
        item_note(item, "Tokens that had ended are left behind");
    return store(&rows, token);
}

Result token_kind_convert(const Item *item, Str token)
{
    TokenRows rows;
    ConvertedToken converted;
    GUARD(token_rows_read(item, token, &rows));
    GUARD(token_rows_convert(&rows, &converted));
    return rows.ns.scope != NULL ? store(&rows, converted.token) : OK;
}

/* A row that is replaced keeps its token, which `convert` overwrites. */
static RESULT remove_token(Item *item)
{
    TokenRows rows;
    return item->is_replaced || failed(read_item(item, &rows)) ? OK : store(&rows, NULL);
}

/* Verifying */

/* Whether its mount and its ancestors are still stored. Expiry is no matter here: either server sees to that. */
static RESULT is_unrevoked(Txn *txn, const Token *token, bool *out)
{
    *out = false;
    for (size_t depth = 0; token != NULL && depth < TOKEN_MAX_DEPTH; depth++) {
        const Mount *mount = NULL;
        GUARD(token_mount(txn, token, &mount));
        if (mount == NULL && token->mount_area >= AREA_FIRST_MOUNT)
            return OK;
        *out = !token_has_parent(token);
        Token *parent = NULL;
        if (!*out)
            GUARD(token_load_ref(txn, token->ns, token->parent, &parent));
        token = parent;
    }
    return OK;
}

static RESULT compare(const TokenRows *rows, const Token *expected)
{
    const Item *ns = &rows->ns;
    Token *stored = NULL;
    GUARD(token_load(ns->txn, ns->ns, rows->name, &stored));
    ENSURE(stored == NULL || expected != NULL, ERR_INVALID, "the token has ended, but is stored");
    if (expected == NULL)
        return OK;
    bool unrevoked = false;
    GUARD(is_unrevoked(ns->txn, stored, &unrevoked));
    ENSURE(unrevoked, ERR_INVALID, "the token, an ancestor of it, or its login method is missing");
    GUARD(item_expect("the token", token_encode(ns->arena, expected), token_encode(ns->arena, stored)));
    if (expected->accessor.len > 0)
        GUARD(token_load_by_accessor(ns->txn, ns->ns, expected->accessor, &stored));
    ENSURE(stored != NULL && str_eq(stored->name, rows->name), ERR_INVALID, "the token's accessor does not find it");
    return OK;
}

static RESULT verify(Item *item)
{
    TokenRows rows;
    const Token *token = NULL;
    GUARD(convert_item(item, &rows, &token));
    return compare(&rows, token);
}

Result token_kind_verify(const Item *item, Str token)
{
    TokenRows rows;
    ConvertedToken converted;
    GUARD(token_rows_read(item, token, &rows));
    GUARD(token_rows_convert(&rows, &converted));
    return rows.ns.scope != NULL ? compare(&rows, converted.token) : OK;
}

/* Back to OpenBao */

static RESULT delete_parent_row(const TokenRows *rows)
{
    const Str text = json_get_str(rows->entry, "parent");
    TokenRows parent = {0};
    if (text.len > 0)
        GUARD(token_rows_read(&rows->ns, text, &parent));
    if (parent.ns.scope == NULL)
        return OK;
    Arena *arena = rows->ns.arena;
    const Str child = token_add_namespace(arena, rows->ns.ns, rows->hash);
    return item_delete(&parent.ns, str_format(arena, PARENT_ROWS "%.*s/%.*s", STR_ARG(parent.hash), STR_ARG(child)));
}

static RESULT delete_cubbyhole(const TokenRows *rows)
{
    Item mount;
    Str folder;
    GUARD(item_in_mount(&rows->ns, STR("cubbyhole/"), &mount));
    if (mount.scope == NULL)
        return OK;
    GUARD(token_rows_cubbyhole(&mount, rows, &folder));
    return item_delete_folder(&mount, str_concat(mount.arena, folder, STR("/")));
}

/* Its descendants and its secrets' leases are items of their own. */
static RESULT delete_rows(const TokenRows *rows)
{
    const Item *ns = &rows->ns;
    Str accessor;
    GUARD(token_rows_hash(ns, json_get_str(rows->entry, "accessor"), &accessor));
    GUARD(item_delete(ns, str_concat(ns->arena, STR(ACCESSOR_ROWS), accessor)));
    GUARD(item_delete(ns, str_concat(ns->arena, STR(LEASE_ROWS), rows->lease_id)));
    GUARD(delete_parent_row(rows));
    GUARD(delete_cubbyhole(rows));
    return item_delete(ns, str_concat(ns->arena, STR(TOKEN_ROWS), rows->hash));
}

/* A token changes by being used, orphaned or renewed. */
static RESULT update_rows(const TokenRows *rows, const Token *token)
{
    const Item *ns = &rows->ns;
    Json *entry = json_copy_object(ns->arena, rows->entry);
    json_set_int(entry, "num_uses", token->uses_left);
    json_remove(entry, STR("NumUses"));
    if (!token_has_parent(token)) {
        GUARD(delete_parent_row(rows));
        json_set_str(entry, "parent", STR_EMPTY);
    }
    GUARD(item_write_json(ns, str_concat(ns->arena, STR(TOKEN_ROWS), rows->hash), entry));
    if (rows->lease == NULL)
        return OK;
    Json *auth = json_copy_object(ns->arena, json_get(rows->lease, "auth"));
    json_set_int(auth, "lease", token->ttl);
    Json *lease = json_copy_object(ns->arena, rows->lease);
    json_set(lease, "auth", auth);
    go_json_set_time(ns->arena, lease, "expire_time", token->expires);
    go_json_set_time(ns->arena, lease, "last_renewal_time", token->renewed);
    return item_write_json(ns, str_concat(ns->arena, STR(LEASE_ROWS), rows->lease_id), lease);
}

static RESULT write_rows(const TokenRows *rows)
{
    Token *token = NULL;
    Str accessor;
    bool unrevoked = false;
    GUARD(token_load(rows->ns.txn, rows->ns.ns, rows->name, &token));
    GUARD(is_unrevoked(rows->ns.txn, token, &unrevoked));
    /* Coffer may have issued another token with the same custom id. */
    (void)token_split_namespace(json_get_str(rows->entry, "accessor"), &accessor);
    return unrevoked && str_eq(token->accessor, accessor) ? update_rows(rows, token) : delete_rows(rows);
}

static RESULT write_back(Item *item)
{
    TokenRows rows;
    GUARD(read_item(item, &rows));
    return write_rows(&rows);
}

Result token_kind_write_back(const Item *item, Str token)
{
    TokenRows rows;
    GUARD(token_rows_read(item, token, &rows));
    return rows.entry != NULL ? write_rows(&rows) : OK;
}

/* OpenBao needs a token's text, of which Coffer has only a hash. */
static RESULT note_if_issued_here(Item *item, UNUSED void *context)
{
    Token *token = NULL;
    GUARD(token_find_by_name(item->txn, item->ns, item->name, &token));
    if (token != NULL && token->accessor.len == 0)
        item_note(item, "Tokens that Coffer issued end, with their cubbyholes and leases");
    return OK;
}

/* A token whose parent's row has been deleted passes for an orphan, so `write_back` has not been called for it. */
static RESULT forget_deleted_parent(Item *item, UNUSED void *context)
{
    TokenRows rows;
    TokenRows parent;
    const Json *entry = NULL;
    if (failed(item_json(item, &entry)) || json_get_str(entry, "parent").len == 0 ||
        failed(token_rows_read(item, json_get_str(entry, "parent"), &parent)) || parent.entry != NULL ||
        failed(read_item(item, &rows)))
        return OK;
    Token *token = NULL;
    GUARD(token_load(item->txn, item->ns, rows.name, &token));
    return token != NULL ? update_rows(&rows, token) : OK;
}

static RESULT write_new(Item *scope)
{
    GUARD(item_each_readable_row(scope, STR(TOKEN_ROWS), forget_deleted_parent, NULL));
    return item_each_record(scope, token_records_view(scope->txn, scope->ns), STR_EMPTY, note_if_issued_here, NULL);
}

const Kind TOKEN_KIND = {
    .rows = TOKEN_ROWS,
    .parts = {ACCESSOR_ROWS, PARENT_ROWS, ENVELOPE_KEY_ROW, "core/sscGenCounter/"},
    .convert = convert,
    .verify = verify,
    .remove = remove_token,
    .write_back = write_back,
    .write_new = write_new,
};

/* Batch tokens have no rows, so the one row that every token store has stands in for them. */
static RESULT note_batch_tokens(Item *item)
{
    if (item->ns->parent == NULL)
        item_note(item, "Batch tokens are not carried over, in either direction: their holders must log in again");
    return OK;
}

const Kind BATCH_TOKEN_KIND = {.rows = TOKEN_SALT_ROW, .convert = note_batch_tokens, .verify = note_batch_tokens};

static RESULT note_lockout(Item *item)
{
    item_note(item, "Logins that are locked out are let in again, since Coffer has no lockout");
    return OK;
}

const Kind LOCKOUT_KIND = {.rows = "core/login/lockedUsers/", .convert = note_lockout, .verify = note_lockout};
