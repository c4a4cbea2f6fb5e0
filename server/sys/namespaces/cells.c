/* `sys/cells`: pointers to other cells, and moving, exporting and importing namespace trees. */
#include "base/encoding.h"
#include "server/cells/chunk.h"
#include "server/cells/cleanup.h"
#include "server/cells/destination_client.h"
#include "server/cells/receiver.h"
#include "server/cells/sender.h"
#include "server/pipeline/canonical_path.h"
#include "server/pipeline/pipeline.h"
#include "server/sys/routes.h"
#include "server/tenancy/namespace_changes.h"

#define OPERATORS (ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_STRICT_FIELDS)

static RESULT read_cell(const Request *request, int64_t *out)
{
    *out = field_int(request, "cell", 0);
    ENSURE(config_find_peer(&request->origin->services->config->cells, *out) != NULL, ERR_INVALID,
           "\"cell\" must be the id of a \"cell\" block of the configuration");
    return OK;
}

/* Pointers */

static RESULT find_pointer(const Request *request, TreeLocation *out)
{
    GUARD(transfer_locate_tree(request->txn, field_str(request, "path"), out));
    const Namespace *ns = out->existing;
    ENSURE(ns == NULL || ns->stage == NAMESPACE_REMOTE, ERR_INVALID, "the namespace is served here, and is no pointer");
    ENSURE(ns == NULL || ns->transfer.len == 0, ERR_INVALID, "the namespace is part of the transfer %.*s",
           STR_ARG(ns->transfer));
    return OK;
}

static RESULT read_pointer(Request *request, Response *response)
{
    const Namespace *ns = NULL;
    Str rest;
    GUARD(namespace_resolve(request->txn, request->ns, field_str(request, "path"), &ns, &rest));
    if (namespace_cell(ns) == 0)
        return OK;
    json_set_int(response_data(request, response), "cell", namespace_cell(ns));
    json_set_str(response->data, "path", ns->path);
    return OK;
}

static RESULT write_pointer(Request *request, UNUSED Response *response)
{
    NamespacePlacement placement = {NAMESPACE_REMOTE};
    TreeLocation location;
    GUARD(read_cell(request, &placement.cell));
    GUARD(find_pointer(request, &location));
    if (location.existing == NULL)
        GUARD(namespace_create(request->txn, location.parent, location.name, &location.existing));
    return namespace_stage(request->txn, &location.existing, placement);
}

static RESULT delete_pointer(Request *request, UNUSED Response *response)
{
    TreeLocation location;
    GUARD(find_pointer(request, &location));
    ENSURE(location.existing != NULL, ERR_NOT_FOUND, "there is no such pointer");
    return namespace_unlink(request->txn, location.existing);
}

/* Transfers */

static Transfer new_transfer(const Request *request, TransferKind kind)
{
    return (Transfer){.audit = request->origin->services->audit,
                      .txn = request->txn,
                      .kind = kind,
                      .path = field_str(request, "path")};
}

static RESULT load_transfer(const Request *request, Transfer *out)
{
    return transfer_load(request->origin->services->audit, request->txn, field_str(request, "id"), out);
}

static RESULT answer_with(const Transfer *transfer, Response *response)
{
    response->data = transfer_describe(transfer);
    return OK;
}

/* A repeated request for a move that is under way or done is answered with that move. */
static RESULT start_move(Request *request, Response *response)
{
    Transfer transfer = new_transfer(request, TRANSFER_MOVE_OUT);
    transfer.orphans_tokens = field_bool(request, "orphan_tokens", false);
    TreeLocation location;
    GUARD(read_cell(request, &transfer.cell));
    GUARD(transfer_locate_tree(request->txn, transfer.path, &location));
    if (location.existing != NULL && location.existing->transfer.len > 0) {
        Transfer running;
        GUARD(transfer_load(transfer.audit, request->txn, location.existing->transfer, &running));
        if (running.kind == transfer.kind && running.cell == transfer.cell)
            return answer_with(&running, response);
    } else if (location.existing != NULL && namespace_cell(location.existing) == transfer.cell) {
        transfer.state = TRANSFER_DONE;
        return answer_with(&transfer, response);
    }
    GUARD(sender_start(&transfer));
    return answer_with(&transfer, response);
}

static RESULT list_transfers(Request *request, Response *response)
{
    StrList ids;
    GUARD(transfer_list_running(request->txn, &ids));
    ids = request_page(request, ids);
    Json *key_info = json_new_object(request->arena);
    STRLIST_EACH (id, ids) {
        Transfer transfer;
        GUARD(transfer_load(request->origin->services->audit, request->txn, *id, &transfer));
        json_append(key_info, *id, transfer_describe(&transfer));
    }
    response_list(request, response, ids, key_info);
    return OK;
}

static RESULT read_transfer(Request *request, Response *response)
{
    Transfer transfer;
    GUARD(load_transfer(request, &transfer));
    return answer_with(&transfer, response);
}

static RESULT abort_if_possible(Transfer *transfer, Str reason)
{
    if (transfer_has_aborted(transfer))
        return OK;
    ENSURE(transfer->state < TRANSFER_HANDED_OVER || transfer->state == TRANSFER_RECEIVING, ERR_INVALID,
           "it is too late to abort: the namespace has changed hands");
    GUARD(transfer_abort(transfer, reason));
    return transfer_is_inbound(transfer) ? transfer_clean_up_at_once(transfer) : OK;
}

static RESULT abort_transfer(Request *request, Response *response)
{
    Transfer transfer;
    GUARD(load_transfer(request, &transfer));
    const Str reason = STR("an operator has aborted it");
    const bool is_forced = transfer.state == TRANSFER_HANDED_OVER && field_bool(request, "force", false);
    GUARD(is_forced ? transfer_abort(&transfer, reason) : abort_if_possible(&transfer, reason));
    return answer_with(&transfer, response);
}

/* Export and import. The command encrypts, so that the file's key never reaches a server. */

static RESULT show_tree(const Transfer *transfer, Json *data)
{
    Arena *arena = txn_arena(transfer->txn);
    const Namespace *top = NULL;
    GUARD(transfer_top(transfer, &top));
    json_set_str(data, "tree", base64_encode_vartime(arena, chunk_of_tree(arena, top), BASE64_STANDARD));
    return OK;
}

static RESULT start_export(Request *request, Response *response)
{
    Transfer transfer = new_transfer(request, TRANSFER_EXPORT);
    GUARD(sender_start(&transfer));
    GUARD(answer_with(&transfer, response));
    return show_tree(&transfer, response->data);
}

/* The whole export shows the tree as of the transaction that empties the change journal. */
static RESULT continue_export(Request *request, Response *response)
{
    Transfer transfer;
    GUARD(load_transfer(request, &transfer));
    ENSURE(transfer.kind == TRANSFER_EXPORT && transfer.state <= TRANSFER_PAUSED, ERR_INVALID,
           "the transfer is no export that is under way");
    ENSURE(field_int(request, "sequence", 0) == ++transfer.sequence, ERR_INVALID, "the parcel is out of order");
    if (sender_is_between_pauses(&transfer)) {
        GUARD(sender_end_break(&transfer));
        return answer_with(&transfer, response);
    }
    OutgoingChunk outgoing;
    bool is_drained = false;
    GUARD(sender_pack(&transfer, &outgoing));
    GUARD(sender_note_arrival(&transfer, &outgoing));
    GUARD(sender_is_drained(&transfer, &is_drained));
    GUARD(answer_with(&transfer, response));
    json_set_str(response->data, "parcel", base64_encode_vartime(request->arena, outgoing.chunk, BASE64_STANDARD));
    if (!is_drained)
        return sender_pace(&transfer, &outgoing);
    GUARD(show_tree(&transfer, response->data));
    GUARD(transfer_stage_top(&transfer, (NamespacePlacement){0}));
    return transfer_enter(&transfer, TRANSFER_FINISHING);
}

static RESULT read_chunk(const Request *request, const char *field, Str *out)
{
    ENSURE(base64_decode_vartime(request->arena, field_str(request, field), BASE64_STANDARD, out), ERR_INVALID,
           "\"%s\" is not base64", field);
    return OK;
}

static RESULT start_import(Request *request, Response *response)
{
    Transfer transfer = new_transfer(request, TRANSFER_IMPORT);
    GUARD(path_canonical(request->arena, transfer.path, &transfer.path)); /* or no request could reach it */
    Str tree;
    GUARD(read_chunk(request, "tree", &tree));
    GUARD(transfer_generate_id(&transfer));
    GUARD(receiver_start(&transfer, tree));
    return answer_with(&transfer, response);
}

static RESULT continue_import(Request *request, Response *response)
{
    Transfer transfer;
    GUARD(load_transfer(request, &transfer));
    ENSURE(transfer.kind == TRANSFER_IMPORT, ERR_INVALID, "the transfer is no import");
    const bool is_last = field_has(request, "tree");
    Str chunk;
    GUARD(read_chunk(request, is_last ? "tree" : "parcel", &chunk));
    GUARD(receiver_take(&transfer, field_int(request, "sequence", 0), is_last ? STR_EMPTY : chunk));
    if (is_last) {
        GUARD(receiver_finish(&transfer, chunk));
        GUARD(transfer_clean_up_at_once(&transfer));
    }
    return answer_with(&transfer, response);
}

/* The destination of a move. The source may repeat any step, and is always told the outcome. */

static RESULT take_step(Transfer *transfer, Str step, int64_t sequence, Str chunk)
{
    if (str_is(step, "parcel"))
        return receiver_take(transfer, sequence, chunk);
    if (str_is(step, "finish"))
        return transfer->state == TRANSFER_RECEIVING ? receiver_finish(transfer, chunk) : OK;
    if (str_is(step, "abort"))
        return abort_if_possible(transfer, STR("the source has aborted it"));
    ENSURE(str_is(step, "start"), ERR_INVALID, "the step must be start, parcel, finish or abort");
    return OK;
}

static RESULT receive(Request *request, Response *response)
{
    const PeerConfig *peer = request->origin->cell;
    const Str id = field_str(request, "id");
    const Str step = field_str(request, "step");
    ENSURE(peer != NULL, ERR_DENIED, "permission denied");
    ENSURE(transfer_is_id(id), ERR_INVALID, "the id is malformed");
    Str chunk;
    GUARD(destination_open_request(request->arena, peer, id, field_str(request, "parcel"), &chunk));

    Transfer transfer = {.audit = request->origin->services->audit,
                         .txn = request->txn,
                         .id = id,
                         .kind = TRANSFER_MOVE_IN,
                         .cell = peer->id};
    const Result loaded = load_transfer(request, &transfer);
    if (loaded.kind == ERR_NOT_FOUND && str_is(step, "start")) {
        GUARD(receiver_start(&transfer, chunk));
    } else if (loaded.kind == ERR_NOT_FOUND && str_is(step, "abort")) {
        GUARD(transfer_enter(&transfer, TRANSFER_ABORTED)); /* its start may yet arrive */
    } else {
        GUARD(loaded);
        ENSURE(transfer.kind == TRANSFER_MOVE_IN && transfer.cell == peer->id, ERR_DENIED, "permission denied");
        GUARD(take_step(&transfer, step, field_int(request, "sequence", 0), chunk));
    }
    return answer_with(&transfer, response);
}

static const Field PATH_FIELDS[] = {
    {"path", FIELD_STRING, "The namespace, from the root.", FIELD_TRIM_SLASHES},
    {0},
};

static const Field POINTER_FIELDS[] = {
    {"cell", FIELD_INT, "The id of the cell that serves it.", FIELD_REQUIRED},
    {0},
};

static const Field MOVE_FIELDS[] = {
    {"cell", FIELD_INT, "The id of the cell to move it to.", FIELD_REQUIRED},
    {"orphan_tokens", FIELD_BOOL, "Makes orphans of its tokens whose parents stay behind, rather than refuse."},
    {0},
};

static const Field ID_FIELDS[] = {
    {"id", FIELD_STRING, "The transfer."},
    {0},
};

static const Field ABORT_FIELDS[] = {
    {"force", FIELD_BOOL, "Takes back a tree that was handed over to a cell which is lost for good."},
    {0},
};

static const Field TREE_FIELDS[] = {
    {"tree", FIELD_STRING, "The first parcel of an export, in base64.", FIELD_REQUIRED},
    {0},
};

static const Field EXPORT_FIELDS[] = {
    {"sequence", FIELD_INT, "The number of the parcel, from 1.", FIELD_REQUIRED},
    {0},
};

static const Field IMPORT_FIELDS[] = {
    {"sequence", FIELD_INT, "The number of the parcel, from 1.", FIELD_REQUIRED},
    {"parcel", FIELD_STRING, "Rows, in base64."},
    {"tree", FIELD_STRING, "In their place, the last parcel of the export, which ends the import."},
    {0},
};

static const Field ARRIVAL_FIELDS[] = {
    {"step", FIELD_STRING, "start, parcel, finish or abort."},
    {"sequence", FIELD_INT, "Grows with each parcel."},
    {"parcel", FIELD_STRING, "Encrypted under the move's key, in base64."},
    {0},
};

const Route CELL_ROUTES[] = {
    {"cells/pointers/{path...}", "A namespace that another cell serves.", OPERATORS, PATH_FIELDS, POINTER_FIELDS,
     .read = read_pointer, .write = write_pointer, .remove = delete_pointer},
    {"cells/moves", "Starts moving a namespace tree to another cell.", OPERATORS, PATH_FIELDS, MOVE_FIELDS,
     .write = start_move},
    {"cells/exports", "Starts an export of a namespace tree.", OPERATORS, PATH_FIELDS, .write = start_export},
    {"cells/exports/{id}", "Gives an export's next parcel.", OPERATORS | ROUTE_DATA_UNLOGGED, ID_FIELDS, EXPORT_FIELDS,
     .write = continue_export},
    {"cells/imports", "Starts an import, at the path or else where the tree was.", OPERATORS, PATH_FIELDS, TREE_FIELDS,
     .write = start_import},
    {"cells/imports/{id}", "Takes an import's next parcel.", OPERATORS | ROUTE_DATA_UNLOGGED, ID_FIELDS, IMPORT_FIELDS,
     .write = continue_import},
    {"cells/transfers", "Lists the moves, exports and imports that have not ended.", OPERATORS, PAGE_FIELDS,
     .list = list_transfers},
    {"cells/transfers/{id}", "How far a transfer has come. Deleting aborts it.", OPERATORS, ID_FIELDS, ABORT_FIELDS,
     .read = read_transfer, .remove = abort_transfer},
    {"cells/arrivals/{id}/{step}", "For other cells alone: a step of a move to this one.",
     ROUTE_NO_TOKEN | ROUTE_ROOT_NAMESPACE | ROUTE_DATA_UNLOGGED, ID_FIELDS, ARRIVAL_FIELDS, .write = receive},
    {0},
};
