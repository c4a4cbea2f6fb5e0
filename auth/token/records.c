#include "auth/token/records.h"

#include "api/records/areas.h"
#include "auth/lease/secret_lease.h"
#include "auth/token/token_format.h"

#define CHILDREN_PER_STEP 100
#define MAX_ACCESSOR_LENGTH 64

static RESULT decode_record(Arena *arena, const Json *document, const void **out)
{
    Token *token;
    GUARD(token_decode(arena, document, &token));
    token->type = TOKEN_TYPE_SERVICE;
    *out = token;
    return OK;
}

static const RecordType TOKEN_RECORD = {.decode = decode_record, .flat = true};

View token_records_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = STR("tokens/")};
}

static View accessors_view(Txn *txn, const Namespace *ns)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = STR("accessors/")};
}

static Str children_folder(Arena *arena, TokenRef parent)
{
    return str_format(arena, "children/%.*s-%lld/", STR_ARG(parent.name), (long long)parent.issued);
}

/* Its records are named by the children's names, each with its namespace's suffix. */
static View children_view(Txn *txn, const Namespace *ns, Str folder)
{
    return (View){.txn = txn, .ns = ns, .area = AREA_TOKENS, .prefix = folder};
}

static View children_of(Txn *txn, const Token *token)
{
    return children_view(txn, token->ns, children_folder(txn_arena(txn), token_ref(token)));
}

static Task expiry_of(const Token *token)
{
    return (Task){token->expires, token->ns, str_of(TOKEN_EXPIRY_TASK.name), token->name};
}

Result token_load(Txn *txn, const Namespace *ns, Str name, Token **out)
{
    *out = NULL;
    const Token *stored = NULL;
    if (ns != NULL && name.len == TOKEN_RANDOM_LENGTH && !str_has_byte(name, '/'))
        GUARD(VIEW_GET(token_records_view(txn, ns), &TOKEN_RECORD, name, &stored));
    if (stored == NULL)
        return OK;
    Token *token = ARENA_NEW(txn_arena(txn), Token);
    ENSURE_ALLOCATED(token);
    *token = *stored;
    token->ns = ns;
    token->name = name;
    *out = token;
    return OK;
}

Result token_load_ref(Txn *txn, const Namespace *near, TokenRef ref, Token **out)
{
    const Namespace *ns;
    GUARD(token_namespace(txn, near, ref.ns, &ns));
    GUARD(token_load(txn, ns, ref.name, out));
    if (*out != NULL && (*out)->issued != ref.issued)
        *out = NULL;
    return OK;
}

Result token_load_by_accessor(Txn *txn, const Namespace *ns, Str accessor, Token **out)
{
    GUARD(token_load(txn, ns, accessor, out));
    if (*out != NULL && (*out)->accessor.len == 0)
        return OK;
    const Json *entry = NULL;
    if (accessor.len > 0 && accessor.len <= MAX_ACCESSOR_LENGTH && !str_has_byte(accessor, '/'))
        GUARD(VIEW_GET(accessors_view(txn, ns), &FLAT_JSON_RECORD, accessor, &entry));
    GUARD(token_load(txn, ns, json_get_str(entry, "name"), out));
    if (*out != NULL && !str_eq((*out)->accessor, accessor))
        *out = NULL;
    return OK;
}

Result token_names(Txn *txn, const Namespace *ns, StrList *out)
{
    return view_list(token_records_view(txn, ns), STR_EMPTY, out);
}

Result token_next_names(Txn *txn, const Namespace *ns, Str *cursor, size_t limit, StrList *out)
{
    return view_list_next(token_records_view(txn, ns), STR_EMPTY, cursor, limit, out);
}

static RESULT put_record(Txn *txn, const Token *token)
{
    return view_put(token_records_view(txn, token->ns), &TOKEN_RECORD, token->name,
                    token_encode(txn_arena(txn), token));
}

static RESULT set_expiry(Txn *txn, const Token *token, bool present)
{
    if (token->expires == 0)
        return OK;
    const Task expiry = expiry_of(token);
    return present ? task_queue_add(txn, &expiry) : task_queue_remove(txn, &expiry);
}

static RESULT set_lease(Txn *txn, const Token *token, bool present)
{
    if (str_is(token->path, ROOT_TOKEN_PATH))
        return OK;
    Lease lease = {.ns = token->ns, .kind = str_of(TOKEN_LEASE.name), .subject = token->name};
    GUARD(token_lease_id(txn_arena(txn), token, &lease.id));
    return present ? lease_put(txn, &lease) : lease_remove(txn, lease.ns, lease.id);
}

static RESULT set_child_entry(Txn *txn, const Token *token, bool present)
{
    Arena *arena = txn_arena(txn);
    const Namespace *ns = NULL;
    if (token_has_parent(token))
        GUARD(token_namespace(txn, token->ns, token->parent.ns, &ns));
    if (ns == NULL)
        return OK;
    const View siblings = children_view(txn, ns, children_folder(arena, token->parent));
    const Str entry = token_add_namespace(arena, token->ns, token->name);
    return present ? view_put(siblings, &FLAT_JSON_RECORD, entry, json_new_object(arena))
                   : view_delete(siblings, &FLAT_JSON_RECORD, entry);
}

static RESULT set_accessor_entry(Txn *txn, const Token *token, bool present)
{
    if (token->accessor.len == 0)
        return OK;
    const View accessors = accessors_view(txn, token->ns);
    Json *entry = json_new_object(txn_arena(txn));
    json_set_str(entry, "name", token->name);
    return present ? view_put(accessors, &FLAT_JSON_RECORD, token->accessor, entry)
                   : view_delete(accessors, &FLAT_JSON_RECORD, token->accessor);
}

static RESULT set_indexes(Txn *txn, const Token *token, bool present)
{
    GUARD(set_expiry(txn, token, present));
    GUARD(set_lease(txn, token, present));
    GUARD(set_accessor_entry(txn, token, present));
    return set_child_entry(txn, token, present);
}

Result token_insert(Txn *txn, const Token *token)
{
    GUARD(put_record(txn, token));
    return set_indexes(txn, token, true);
}

Result token_delete(Txn *txn, const Token *token)
{
    GUARD(view_delete(token_records_view(txn, token->ns), &TOKEN_RECORD, token->name));
    return set_indexes(txn, token, false);
}

View token_cubbyhole_view(Txn *txn, const Namespace *ns, Str name, const Namespace *visited)
{
    Arena *arena = txn_arena(txn);
    View view = view_of_area(txn, ns, AREA_CUBBYHOLE);
    view.prefix = str_format(arena, "%.*s/%.*s/", STR_ARG(name), STR_ARG(namespace_id_format(arena, visited->id)));
    return view;
}

Result token_clear_cubbyhole(Txn *txn, const Token *token)
{
    const Str folder = str_concat(txn_arena(txn), token->name, STR("/"));
    return view_delete_folder(view_of_area(txn, token->ns, AREA_CUBBYHOLE), folder);
}

Result token_update(Txn *txn, const Token *before, const Token *token)
{
    if (before->expires != token->expires) {
        GUARD(set_expiry(txn, before, false));
        GUARD(set_expiry(txn, token, true));
    }
    return put_record(txn, token);
}

Result token_revoke(Txn *txn, const Token *token)
{
    arena_waive_budget(txn_arena(txn)); /* or a full cubbyhole could keep a token from being revoked */
    GUARD(token_delete(txn, token));
    GUARD(secret_leases_release(txn, token));
    GUARD(token_clear_cubbyhole(txn, token));

    const View children = children_of(txn, token);
    StrList some;
    GUARD(view_list_some(children, STR_EMPTY, 1, &some));
    const Task task = {txn_now(txn), token->ns, str_of(TOKEN_CHILDREN_TASK.name), children.prefix};
    return some.count > 0 ? task_queue_add(txn, &task) : OK;
}

/* Calls `visit`, unless it is NULL, on up to `limit` children from the cursor on, and removes the entries of those that
 * are gone. A child in a sealed namespace is skipped if `has_skipped` is given, and is otherwise an error. */
static RESULT visit_children(View children, Str *cursor, size_t limit, Result (*visit)(Txn *txn, const Token *child),
                             bool *has_skipped)
{
    StrList entries;
    GUARD(view_list_next(children, STR_EMPTY, cursor, limit, &entries));
    STRLIST_EACH (entry, entries) {
        Str name;
        const Namespace *ns;
        GUARD(token_namespace(children.txn, children.ns, token_split_namespace(*entry, &name), &ns));
        if (ns != NULL && namespace_is_sealed(ns) && has_skipped != NULL) {
            *has_skipped = true;
            continue;
        }
        Token *child;
        GUARD(token_load(children.txn, ns, name, &child));
        if (child == NULL)
            GUARD(view_delete(children, &FLAT_JSON_RECORD, *entry));
        else if (visit != NULL)
            GUARD(visit(children.txn, child));
    }
    return OK;
}

Result token_make_orphan(Txn *txn, const Token *child)
{
    GUARD(set_child_entry(txn, child, false));
    Token orphan = *child;
    orphan.parent = (TokenRef){0};
    return put_record(txn, &orphan);
}

Result token_revoke_alone(Txn *txn, const Token *token)
{
    arena_waive_budget(txn_arena(txn));
    GUARD(visit_children(children_of(txn, token), &STR_EMPTY, SIZE_MAX, token_make_orphan, NULL));
    return token_revoke(txn, token);
}

static RESULT forget_lost(Txn *txn, const Task *task, UNUSED bool *again)
{
    Str folder;
    Str cursor;
    task_queue_scan_position(task, &folder, &cursor);
    GUARD(visit_children(children_view(txn, task->ns, folder), &cursor, CHILDREN_PER_STEP, NULL, &(bool){false}));
    return task_queue_continue_scan(txn, task, cursor, false);
}

Result token_forget_lost_children(Txn *txn, const Token *token)
{
    const Task first_step = {0, token->ns, str_of(TOKEN_LOST_CHILDREN_TASK.name), children_of(txn, token).prefix};
    return forget_lost(txn, &first_step, NULL);
}

/* A child in a sealed namespace is already invalid, but its leases are not revoked until its rows are. */
static RESULT revoke_children(Txn *txn, const Task *task, UNUSED bool *again)
{
    Str folder;
    Str cursor;
    bool has_skipped = false;
    task_queue_scan_position(task, &folder, &cursor);
    GUARD(visit_children(children_view(txn, task->ns, folder), &cursor, CHILDREN_PER_STEP, token_revoke, &has_skipped));
    return task_queue_continue_scan(txn, task, cursor, has_skipped);
}

static RESULT expire(Txn *txn, const Task *task, bool *again)
{
    *again = false;
    Token *token;
    GUARD(token_load(txn, task->ns, task->subject, &token));
    return token != NULL && token_is_expired(token, txn_now(txn)) ? token_revoke(txn, token) : OK;
}

const TaskKind TOKEN_CHILDREN_TASK = {.name = "token-children", .run = revoke_children};
const TaskKind TOKEN_LOST_CHILDREN_TASK = {.name = "token-lost-children", .run = forget_lost};
const TaskKind TOKEN_EXPIRY_TASK = {.name = "token-expiry", .run = expire};
