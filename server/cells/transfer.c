#include "server/cells/transfer.h"

#include "api/records/areas.h"
#include "api/records/change_journal.h"
#include "base/encoding.h"
#include "base/json/numbers.h"
#include "server/audit/broker.h"
#include "server/cells/outside_references.h"
#include "server/tenancy/mount_changes.h"
#include "server/tenancy/namespace_changes.h"

#define RUNNING STR("transfers/")
#define ENDED STR("ended-transfers/")
#define ID_LENGTH 32

/* Stored: never rename. */
static const char *const KINDS[] = {"move-out", "move-in", "export", "import", NULL};
static const char *const STATES[] = {"starting",  "copying",  "paused", "handed-over", "receiving",
                                     "finishing", "aborting", "done",   "aborted",     NULL};

static RESULT folder_view(Txn *txn, Str folder, View *out)
{
    *out = (View){.txn = txn, .area = AREA_SYSTEM, .prefix = folder};
    return namespace_root(txn, &out->ns);
}

static RESULT read_name(const char *const *names, Str name, unsigned *out)
{
    for (*out = 0; names[*out] != NULL; ++*out) {
        if (str_is(name, names[*out]))
            return OK;
    }
    return FAIL(ERR_INTERNAL, "a stored transfer is malformed");
}

Result transfer_load(Audit *audit, Txn *txn, Str id, Transfer *out)
{
    View view;
    const Json *stored = NULL;
    GUARD(folder_view(txn, RUNNING, &view));
    GUARD(VIEW_GET(view, &JSON_RECORD, id, &stored));
    view.prefix = ENDED;
    if (stored == NULL)
        GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, id, &stored));
    ENSURE(stored != NULL, ERR_NOT_FOUND, "there is no such transfer");
    unsigned kind = 0;
    unsigned state = 0;
    GUARD(read_name(KINDS, json_get_str(stored, "kind"), &kind));
    GUARD(read_name(STATES, json_get_str(stored, "state"), &state));
    *out = (Transfer){
        .audit = audit,
        .txn = txn,
        .id = id,
        .kind = kind,
        .state = state,
        .path = json_get_str(stored, "path"),
        .cell = json_get_int(stored, "cell"),
        .orphans_tokens = json_get_bool(stored, "orphan_tokens"),
        .was_pointer = json_get_bool(stored, "was_pointer"),
        .sequence = json_get_count(stored, "sequence"),
        .rounds = json_get_count(stored, "rounds"),
        .found = json_get_count(stored, "namespaces_found"),
        .copied = json_get_count(stored, "namespaces_copied"),
        .verified = json_get_count(stored, "namespaces_verified"),
        .rows = json_get_count(stored, "rows"),
        .entered = json_get_time(stored, "entered"),
        .updated = json_get_time(stored, "updated"),
        .paused_for = json_as_int_within(json_get(stored, "paused_ms"), 0, INT64_MAX / MILLISECOND) * MILLISECOND,
        .error = json_get_str(stored, "error"),
    };
    return OK;
}

Json *transfer_describe(const Transfer *transfer)
{
    Json *data = json_new_object(txn_arena(transfer->txn));
    json_set_str(data, "id", transfer->id);
    json_set_str(data, "kind", str_of(KINDS[transfer->kind]));
    json_set_str(data, "state", str_of(STATES[transfer->state]));
    json_set_str(data, "path", transfer->path);
    json_set_int(data, "cell", transfer->cell);
    json_set_int(data, "namespaces_found", transfer->found);
    json_set_int(data, "namespaces_copied", transfer->copied);
    json_set_int(data, "namespaces_verified", transfer->verified);
    json_set_int(data, "rows", transfer->rows);
    json_set_int(data, "paused_ms", transfer->paused_for / MILLISECOND);
    json_set_str(data, "error", transfer->error);
    return data;
}

Result transfer_save(Transfer *transfer)
{
    transfer->updated = txn_now(transfer->txn);
    Json *document = transfer_describe(transfer);
    json_set_bool(document, "orphan_tokens", transfer->orphans_tokens);
    json_set_bool(document, "was_pointer", transfer->was_pointer);
    json_set_int(document, "sequence", transfer->sequence);
    json_set_int(document, "rounds", transfer->rounds);
    json_set_int(document, "entered", transfer->entered);
    json_set_int(document, "updated", transfer->updated);
    View view;
    GUARD(folder_view(transfer->txn, RUNNING, &view));
    if (transfer->state != TRANSFER_DONE && transfer->state != TRANSFER_ABORTED)
        return view_put(view, &JSON_RECORD, transfer->id, document);

    /* The other side of a move may ask for its outcome at any time. */
    GUARD(view_delete(view, &JSON_RECORD, transfer->id));
    view.prefix = ENDED;
    return transfer->cell != 0 ? view_put(view, &FLAT_JSON_RECORD, transfer->id, document) : OK;
}

/* It is recorded as an update of a path in the root namespace, by no caller. */
static RESULT audit_new_state(const Transfer *transfer)
{
    static const Response NO_RESPONSE = {0};
    Txn *txn = transfer->txn;
    Arena *arena = txn_arena(txn);
    Request *request = ARENA_NEW(arena, Request);
    ENSURE_ALLOCATED(request);
    *request = (Request){.arena = arena, .txn = txn, .operation = OP_UPDATE, .data = transfer_describe(transfer)};
    GUARD(random_uuid(arena, &request->id));
    GUARD(namespace_root(txn, &request->ns));
    const AuditEvent event = {
        .request = request,
        .path = str_format(arena, "sys/cells/transfers/%.*s/%s", STR_ARG(transfer->id), STATES[transfer->state]),
        .is_authorised = true,
        .response = &NO_RESPONSE,
    };
    return audit_record_after_commit(transfer->audit, &event);
}

Result transfer_enter(Transfer *transfer, TransferState state)
{
    const Time now = txn_now(transfer->txn);
    if (transfer_blocks_writes(transfer) && now - transfer->entered > transfer->paused_for)
        transfer->paused_for = now - transfer->entered;
    transfer->state = state;
    if (state != TRANSFER_HANDED_OVER)
        transfer->entered = now;
    GUARD(transfer_save(transfer));
    return audit_new_state(transfer);
}

Result transfer_end(Transfer *transfer)
{
    return transfer_enter(transfer, transfer_has_aborted(transfer) ? TRANSFER_ABORTED : TRANSFER_DONE);
}

Result transfer_list_running(Txn *txn, StrList *out)
{
    View view;
    bool has_any = false;
    *out = (StrList){0};
    GUARD(folder_view(txn, STR_EMPTY, &view));
    GUARD(view_has_folder(view, RUNNING, &has_any));
    return has_any ? view_list(view, RUNNING, out) : OK;
}

Result transfer_generate_id(Transfer *transfer)
{
    Str bytes;
    GUARD(random_str(txn_arena(transfer->txn), ID_LENGTH / 2, &bytes));
    transfer->id = hex_encode(txn_arena(transfer->txn), bytes);
    return OK;
}

bool transfer_is_id(Str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (hex_digit(text.ptr[i]) < 0)
            return false;
    }
    return text.len == ID_LENGTH;
}

bool transfer_is_inbound(const Transfer *transfer)
{
    return transfer->kind == TRANSFER_MOVE_IN || transfer->kind == TRANSFER_IMPORT;
}

bool transfer_blocks_writes(const Transfer *transfer)
{
    return transfer->state == TRANSFER_PAUSED || transfer->state == TRANSFER_HANDED_OVER;
}

bool transfer_has_aborted(const Transfer *transfer)
{
    return transfer->state == TRANSFER_ABORTING || transfer->state == TRANSFER_ABORTED;
}

Result transfer_top(const Transfer *transfer, const Namespace **out)
{
    Str rest;
    GUARD(namespace_root(transfer->txn, out));
    GUARD(namespace_resolve(transfer->txn, *out, transfer->path, out, &rest));
    if (rest.len > 0 || !str_eq((*out)->transfer, transfer->id))
        *out = NULL;
    return OK;
}

Result transfer_stage_top(const Transfer *transfer, NamespacePlacement placement)
{
    const Namespace *top = NULL;
    GUARD(transfer_top(transfer, &top));
    ENSURE(top != NULL, ERR_INTERNAL, "a transfer has lost its namespace");
    return namespace_stage(transfer->txn, &top, placement);
}

Result transfer_add_member(Transfer *transfer, Str id, bool *was_member)
{
    Txn *txn = transfer->txn;
    Row entry;
    GUARD(store_get(txn_store(txn), journal_key(txn_arena(txn), transfer->id, JOURNAL_NAMESPACES, id), &entry));
    *was_member = entry.present;
    transfer->found += !entry.present;
    return entry.present ? OK : journal_put(txn, transfer->id, JOURNAL_NAMESPACES, id, STR_EMPTY);
}

Result transfer_locate_tree(Txn *txn, Str path, TreeLocation *out)
{
    path = str_trim_byte(path, '/');
    const size_t name_at = str_has_byte(path, '/') ? str_find_last_byte(path, '/') + 1 : 0;
    out->name = str_from(path, name_at);
    GUARD(namespace_check_name(out->name));
    Str rest;
    GUARD(namespace_root(txn, &out->parent));
    GUARD(namespace_resolve(txn, out->parent, str_slice(path, 0, name_at), &out->parent, &rest));
    GUARD(namespace_require_here(out->parent));
    GUARD(outside_references_check_no_seal(out->parent));
    ENSURE(rest.len == 0, ERR_INVALID, "the namespace above it does not exist");
    ENSURE(out->parent->transfer.len == 0, ERR_INVALID, "a namespace above it is being moved, exported or imported");
    GUARD(namespace_child(txn, out->parent, out->name, &out->existing));
    Str mount_path;
    GUARD(mount_find_overlap(txn, out->parent, str_concat(txn_arena(txn), out->name, STR("/")), &mount_path));
    ENSURE(mount_path.len == 0, ERR_INVALID, "the path is that of the mount %.*s", STR_ARG(mount_path));
    return OK;
}

Result transfer_abort(Transfer *transfer, Str reason)
{
    if (!transfer_is_inbound(transfer))
        GUARD(transfer_stage_top(transfer, (NamespacePlacement){0}));
    transfer->error = reason;
    return transfer_enter(transfer, TRANSFER_ABORTING);
}
