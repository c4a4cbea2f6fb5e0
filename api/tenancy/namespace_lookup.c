/* server/tenancy/namespace_changes.c has the writes. */
#include "api/tenancy/namespace_lookup.h"

#include "api/records/change_journal.h"
#include "api/tenancy/namespace_records.h"
#include "base/encoding.h"
#include "seal/barrier/namespace_barriers.h"

#define SESSION_LENGTH 24

typedef struct {
    NamespaceId id;
    const uint8_t *hash_key;
    const Json *settings;
    NamespaceStage stage;
    Str transfer;
    bool is_sealable;
} NamespaceRecord;

/* Stored: never rename. */
const char *const NAMESPACE_STAGE_NAMES[] = {[NAMESPACE_LOCAL] = "",
                                             [NAMESPACE_COPYING] = "copying",
                                             [NAMESPACE_PAUSED] = "paused",
                                             [NAMESPACE_REMOTE] = "away"};

static RESULT decode_namespace(Arena *arena, const Json *document, const void **out)
{
    NamespaceRecord *record = ARENA_NEW(arena, NamespaceRecord);
    ENSURE_ALLOCATED(record);
    Str hash_key;
    ENSURE(namespace_id_parse(json_get_str(document, "id"), &record->id) &&
               hex_decode(arena, json_get_str(document, "hash_key"), &hash_key) && hash_key.len == NAME_HASH_KEY_SIZE,
           ERR_INTERNAL, "a stored namespace is malformed");
    record->hash_key = (const uint8_t *)hash_key.ptr;
    record->settings = document;
    record->transfer = json_get_str(document, "transfer");
    while (!str_is(json_get_str(document, "stage"), NAMESPACE_STAGE_NAMES[record->stage]))
        ENSURE(++record->stage < COUNT_OF(NAMESPACE_STAGE_NAMES), ERR_INTERNAL,
               "a stored namespace is in an unknown stage");
    record->is_sealable = json_get(document, "seal") != NULL;
    *out = record;
    return OK;
}

/* Flat, so that siblings share no row and are created side by side. */
const RecordType NAMESPACE_RECORD = {.decode = decode_namespace, .flat = true};

static bool is_reserved(Str name)
{
    return str_is(name, "sys") || str_is(name, "auth") || str_is(name, "identity") || str_is(name, "cubbyhole") ||
           str_is(name, "audit") || str_is(name, "root") || str_is(name, ".") || str_is(name, "..");
}

/* A session starts with the session of the sealable namespace above, so sealing that one ends both. */
Result namespace_new_session(Arena *arena, const Namespace *sealable, Str *out)
{
    GUARD(random_base62(arena, SESSION_LENGTH, out));
    *out = str_concat(arena, sealable->parent->session, *out);
    return arena_check(arena);
}

static RESULT find_own_barrier(Txn *txn, Namespace *ns)
{
    const Str session = json_get_str(ns->settings, "session");
    const Str above = ns->parent->session;
    ns->sealable = ns;
    if (session.len != above.len + SESSION_LENGTH || !str_starts(session, above))
        return OK;
    ns->session = session;
    return namespace_barriers_find(txn_database(txn)->namespace_barriers, txn_arena(txn), session, &ns->barrier);
}

static RESULT from_record(Txn *txn, const NamespaceRecord *record, const Namespace *parent, Str path,
                          const Namespace **out)
{
    Arena *arena = txn_arena(txn);
    Namespace *ns = ARENA_NEW(arena, Namespace);
    ENSURE_ALLOCATED(ns);
    *ns = (Namespace){
        .id = record->id, .parent = parent, .path = path, .hash_key = record->hash_key, .settings = record->settings};
    const bool inherits = parent != NULL && record->stage == NAMESPACE_LOCAL && record->transfer.len == 0;
    ns->stage = inherits ? parent->stage : record->stage;
    ns->transfer = inherits ? parent->transfer : record->transfer;
    if (ns->stage != NAMESPACE_LOCAL)
        GUARD(journal_watch(txn, ns));
    if (parent != NULL && record->is_sealable) {
        GUARD(find_own_barrier(txn, ns));
    } else if (parent != NULL) {
        ns->sealable = parent->sealable;
        ns->session = parent->session;
        ns->barrier = parent->barrier;
    }
    *out = ns;
    return arena_check(arena);
}

Result namespace_root(Txn *txn, const Namespace **out)
{
    const NamespaceRecord *record;
    GUARD(VIEW_GET(root_record_view(txn), &NAMESPACE_RECORD, ROOT_RECORD, &record));
    ENSURE(record != NULL, ERR_INTERNAL, "the root namespace is missing from storage");
    return from_record(txn, record, NULL, STR_EMPTY, out);
}

Result namespace_server_settings(Txn *txn, View *out)
{
    const Namespace *root = NULL;
    GUARD(namespace_root(txn, &root));
    *out = view_of_area(txn, root, AREA_SYSTEM);
    return OK;
}

Result namespace_child(Txn *txn, const Namespace *parent, Str name, const Namespace **out)
{
    *out = NULL;
    if (name.len == 0 || name.len > NAMESPACE_MAX_NAME || is_reserved(name) || str_has_byte(name, '/') ||
        parent->stage == NAMESPACE_REMOTE)
        return OK;
    const NamespaceRecord *record;
    GUARD(VIEW_GET(children_view(txn, parent), &NAMESPACE_RECORD, name, &record));
    if (record == NULL)
        return OK;

    Buf path = buf_new(txn_arena(txn));
    buf_add(&path, parent->path);
    buf_add(&path, name);
    buf_add_byte(&path, '/');
    return from_record(txn, record, parent, buf_str(&path), out);
}

Result namespace_resolve(Txn *txn, const Namespace *from, Str path, const Namespace **out, Str *rest)
{
    while (!namespace_is_sealed(from)) {
        Str name;
        Str after;
        str_cut(path, '/', &name, &after);
        const Namespace *child;
        GUARD(namespace_child(txn, from, name, &child));
        if (child == NULL)
            break;
        from = child;
        path = after;
    }
    *out = from;
    *rest = path;
    return OK;
}

static RESULT sealed_placeholder(Arena *arena, const Namespace *sealed, NamespaceId id, Str below,
                                 const Namespace **out)
{
    Namespace *ns = ARENA_NEW(arena, Namespace);
    ENSURE_ALLOCATED(ns);
    *ns = *sealed;
    ns->id = id;
    ns->parent = sealed;
    ns->path = str_format(arena, "%.*s%.*s/", STR_ARG(sealed->path), STR_ARG(below));
    ns->settings = NULL;
    *out = ns;
    return arena_check(arena);
}

Result namespace_indexed_path(Txn *txn, NamespaceId id, Str *out)
{
    const Namespace *root;
    const Json *entry;
    GUARD(namespace_root(txn, &root));
    GUARD(VIEW_GET(id_index_view(txn, root), &FLAT_JSON_RECORD, namespace_id_format(txn_arena(txn), id), &entry));
    *out = json_get_str(entry, "path");
    return OK;
}

/* `rest` is what is left of the id's path below the nearest namespace. */
static RESULT resolve_id(Txn *txn, NamespaceId id, const Namespace **out, Str *rest)
{
    const Namespace *root;
    GUARD(namespace_root(txn, &root));
    *out = memcmp(&id, &root->id, sizeof(id)) == 0 ? root : NULL;
    if (*out != NULL)
        return OK;

    const Json *entry;
    GUARD(VIEW_GET(id_index_view(txn, root), &FLAT_JSON_RECORD, namespace_id_format(txn_arena(txn), id), &entry));
    if (entry == NULL)
        return OK;
    return namespace_resolve(txn, root, json_get_str(entry, "path"), out, rest);
}

Result namespace_nearest_to_id(Txn *txn, NamespaceId id, const Namespace **out)
{
    Str rest;
    return resolve_id(txn, id, out, &rest);
}

Result namespace_by_id(Txn *txn, NamespaceId id, const Namespace **out)
{
    Str rest = STR_EMPTY;
    GUARD(resolve_id(txn, id, out, &rest));
    if (*out != NULL && rest.len > 0 && namespace_is_sealed(*out))
        return sealed_placeholder(txn_arena(txn), *out, id, rest, out);
    if (*out != NULL && ((*out)->stage == NAMESPACE_REMOTE || memcmp(&id, &(*out)->id, sizeof(id)) != 0))
        *out = NULL;
    return OK;
}

Result namespace_remote_tree_of(Txn *txn, NamespaceId id, const Namespace **out)
{
    const Namespace *nearest;
    GUARD(namespace_nearest_to_id(txn, id, &nearest));
    *out = nearest != NULL && nearest->stage == NAMESPACE_REMOTE ? nearest : NULL;
    return OK;
}

Result namespace_locate(Txn *txn, NamespaceId id, NamespaceLocation *out)
{
    *out = (NamespaceLocation){0};
    GUARD(namespace_by_id(txn, id, &out->here));
    if (out->here == NULL)
        GUARD(namespace_remote_tree_of(txn, id, &out->remote));
    out->is_in_transit = out->remote != NULL && out->remote->transfer.len > 0;
    return OK;
}

Result namespace_list(Txn *txn, const Namespace *parent, StrList *out)
{
    *out = (StrList){0};
    return parent->stage != NAMESPACE_REMOTE ? view_list(children_view(txn, parent), STR_EMPTY, out) : OK;
}

Result namespace_check_name(Str name)
{
    ENSURE(name.len > 0, ERR_INVALID, "namespace name cannot be empty");
    ENSURE(name.len <= NAMESPACE_MAX_NAME, ERR_INVALID, "namespace name is longer than %d bytes", NAMESPACE_MAX_NAME);
    ENSURE(str_is_utf8(name), ERR_INVALID, "namespace name is not valid UTF-8");
    ENSURE(!str_has_byte(name, '/'), ERR_INVALID, "namespace name cannot contain /");
    ENSURE(!is_reserved(name), ERR_INVALID, "\"%.*s/\" is a reserved path and cannot be used as a namespace name",
           STR_ARG(name));
    for (size_t i = 0; i < name.len; i++) {
        ENSURE((unsigned char)name.ptr[i] > ' ', ERR_INVALID,
               "\"%.*s\" contains space characters that cannot be used in a namespace name", STR_ARG(name));
        ENSURE(name.ptr[i] != '+' && name.ptr[i] != '*', ERR_INVALID,
               "\"%.*s\" contains wildcard characters that cannot be used in a namespace name: '%c'", STR_ARG(name),
               name.ptr[i]);
    }
    return OK;
}
