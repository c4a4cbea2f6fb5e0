/* The entries of cubbyholes. OpenBao keeps them in the namespace that the request was sent to, and Coffer in that of
 * their token. A wrapped reply is carried with its token. */
#include "api/records/areas.h"
#include "auth/token/records.h"
#include "policy/policy_names.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/token_rows.h"

/* Where Coffer keeps the item's entry. */
typedef struct {
    bool is_carried;
    bool is_wrapped_reply;
    View cubbyhole;
    Str path;
} Place;

static RESULT find_place(Item *item, Place *out)
{
    *out = (Place){0};
    Str folder;
    TokenRows owner;
    ConvertedToken converted;
    ENSURE(str_cut(item->name, '/', &folder, &out->path) && out->path.len > 0, ERR_INVALID, "it is in no cubbyhole");
    item->path = out->path;
    GUARD(token_rows_by_cubbyhole(item, folder, &owner));
    GUARD(token_rows_convert(&owner, &converted));
    if (converted.token == NULL)
        return OK;
    out->is_wrapped_reply = strlist_has(converted.token->policies, STR(WRAPPING_POLICY));
    out->is_carried = !out->is_wrapped_reply;
    out->cubbyhole = token_cubbyhole_view(item->txn, owner.ns.ns, owner.name, item->ns);
    return OK;
}

static RESULT convert(Item *item)
{
    Place place;
    GUARD(find_place(item, &place));
    if (!place.is_carried && !place.is_wrapped_reply)
        item_note(item, "Cubbyhole entries of tokens that had ended, or are skipped, are left behind");
    if (place.is_wrapped_reply && str_is(place.path, "response"))
        item_count(item, "wrapped responses", 1);
    if (!place.is_carried)
        return OK;
    const Json *entry = NULL;
    GUARD(item_json(item, &entry));
    item_count(item, "cubbyhole entries", 1);
    return view_put(place.cubbyhole, &JSON_RECORD, place.path, entry);
}

static RESULT verify(Item *item)
{
    Place place;
    GUARD(find_place(item, &place));
    if (!place.is_carried)
        return OK;
    const Json *entry = NULL;
    const Json *stored = NULL;
    GUARD(item_json(item, &entry));
    GUARD(VIEW_GET(place.cubbyhole, &JSON_RECORD, place.path, &stored));
    ENSURE(json_same(entry, stored), ERR_INVALID, "the entry differs");
    return OK;
}

/* The entries of a token that has gone were removed with it. */
static RESULT remove_entry(Item *item)
{
    Place place;
    GUARD(find_place(item, &place));
    return place.is_carried ? view_delete(place.cubbyhole, &JSON_RECORD, place.path) : OK;
}

static RESULT write_if_new(Item *item, void *folder)
{
    const Str row = str_format(item->arena, "%.*s/%.*s", STR_ARG(*(const Str *)folder), STR_ARG(item->name));
    Row existing;
    const Json *entry = NULL;
    GUARD(item_read(item, row, &existing));
    GUARD(VIEW_GET(item->view, &JSON_RECORD, item->name, &entry));
    return existing.present ? OK : item_write_json(item, row, entry);
}

static RESULT write_entries_of(Item *scope, const Namespace *ns, Str name)
{
    const View cubbyhole = token_cubbyhole_view(scope->txn, ns, name, scope->ns);
    StrList some;
    Token *token = NULL;
    GUARD(view_list_some(cubbyhole, STR_EMPTY, 1, &some));
    if (some.count > 0)
        GUARD(token_load(scope->txn, ns, name, &token));
    if (token == NULL || token->accessor.len == 0)
        return OK;
    TokenRows owner;
    Str folder;
    GUARD(token_rows_by_name(scope, ns->id, name, &owner));
    if (owner.entry == NULL)
        return OK;
    GUARD(token_rows_cubbyhole(scope, &owner, &folder));
    return item_each_record(scope, cubbyhole, STR_EMPTY, write_if_new, &folder);
}

static RESULT write_new(Item *scope)
{
    for (const Namespace *ns = scope->ns; ns != NULL; ns = ns->parent) {
        StrList folders;
        GUARD(view_list(view_of_area(scope->txn, ns, AREA_CUBBYHOLE), STR_EMPTY, &folders));
        STRLIST_EACH (folder, folders)
            GUARD(write_entries_of(scope, ns, str_without_suffix(*folder, STR("/"))));
    }
    return OK;
}

const Kind CUBBYHOLE_KIND = {
    .mount_type = "cubbyhole",
    .rows = "",
    .convert = convert,
    .verify = verify,
    .remove = remove_entry,
    .write_new = write_new,
};
