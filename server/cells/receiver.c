#include "server/cells/receiver.h"

#include "api/records/areas.h"
#include "api/records/change_journal.h"
#include "api/records/decrypted_rows.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/cells/chunk.h"
#include "server/cells/outside_references.h"
#include "server/tenancy/namespace_changes.h"
#include "storage/keyspace.h"

#define MALFORMED "a parcel is malformed"

typedef struct {
    Transfer *transfer;
    Str id;   /* of the namespace that the entries belong to */
    Str path; /* of that namespace */
    StrList skipped;
} Unpacker;

/* A namespace's id is the prefix of its rows' keys, so no two namespaces of a cluster may share one. */
static RESULT check_id_is_free(const Transfer *transfer, NamespaceId id)
{
    const Namespace *live = NULL;
    const Namespace *nearest = NULL;
    GUARD(namespace_by_id(transfer->txn, id, &live));
    GUARD(namespace_nearest_to_id(transfer->txn, id, &nearest));
    const bool is_elsewhere = nearest != NULL && !str_eq(nearest->path, transfer->path);
    const Namespace *holder = is_elsewhere && nearest->stage == NAMESPACE_REMOTE ? nearest : live;
    ENSURE(holder == NULL, ERR_INVALID, "a namespace with the same id exists, at or below \"%.*s\"",
           STR_ARG(holder->path));
    Rows left;
    Str rest;
    GUARD(decrypted_rows_scan(transfer->txn, namespace_id_bytes(&id), (KeyRange){0}, (ScanLimit){0}, &left, &rest));
    ENSURE(rest.len == 0 && !(is_elsewhere && nearest->transfer.len > 0), ERR_UNAVAILABLE,
           "a deleted namespace with the same id is still being removed: try again");
    return OK;
}

static RESULT check_path_is_same(const Transfer *transfer, NamespaceId id, Str path)
{
    Str known;
    GUARD(namespace_indexed_path(transfer->txn, id, &known));
    ENSURE(str_eq(known, str_without_suffix(path, STR("/"))), ERR_INVALID, "two of its namespaces have the same id");
    return OK;
}

static RESULT admit_namespace(Transfer *transfer, NamespaceId id, Str path)
{
    bool was_member = false;
    GUARD(transfer_add_member(transfer, namespace_id_bytes(&id), &was_member));
    if (was_member)
        return check_path_is_same(transfer, id, path);
    size_t depth = 0;
    for (Str rest = path, name; str_next(&rest, '/', &name); depth++)
        GUARD(namespace_check_name(name));
    ENSURE(depth <= NAMESPACE_MAX_DEPTH, ERR_INVALID, "namespaces cannot be nested more than %d deep",
           NAMESPACE_MAX_DEPTH);
    GUARD(check_id_is_free(transfer, id));
    /* Whatever else was taken over from OpenBao, and can be moved, lies in such a namespace. */
    if (namespace_id_is_short(id))
        GUARD(store_put(txn_store(transfer->txn), STR(KEYSPACE_FORMAT), STR(STORAGE_FORMAT_TAKEN_OVER)));
    return namespace_index(transfer->txn, id, path);
}

/* A tree may come back to the pointer that it left behind. */
static RESULT remove_old_pointer(Transfer *transfer, TreeLocation location)
{
    const Namespace *existing = location.existing;
    if (existing == NULL)
        return OK;
    ENSURE(existing->stage == NAMESPACE_REMOTE && transfer->cell != 0 && namespace_cell(existing) != 0, ERR_INVALID,
           "namespace \"%.*s\" exists already", STR_ARG(existing->path));
    ENSURE(namespace_cell(existing) == transfer->cell, ERR_INVALID, "namespace \"%.*s\" points at cell %lld",
           STR_ARG(existing->path), (long long)namespace_cell(existing));
    ENSURE(existing->transfer.len == 0, ERR_UNAVAILABLE, "an earlier transfer of the namespace has not ended");
    transfer->was_pointer = true;
    return namespace_unlink(transfer->txn, existing);
}

Result receiver_start(Transfer *transfer, Str tree_chunk)
{
    Txn *txn = transfer->txn;
    Arena *arena = txn_arena(txn);
    ChunkTree tree;
    TreeLocation location;
    GUARD(chunk_read_tree(arena, tree_chunk, &tree));
    GUARD(transfer_locate_tree(txn, transfer->path.len > 0 ? transfer->path : tree.path, &location));
    GUARD(outside_references_check_parent(location.parent));
    transfer->path = str_format(arena, "%.*s%.*s/", STR_ARG(location.parent->path), STR_ARG(location.name));
    GUARD(remove_old_pointer(transfer, location));
    GUARD(admit_namespace(transfer, tree.id, transfer->path));
    const NamespacePlacement arriving = {NAMESPACE_REMOTE, transfer->id, transfer->cell};
    GUARD(namespace_put(txn, location.parent, location.name, namespace_staged(arena, tree.settings, arriving),
                        &location.existing));
    return transfer_enter(transfer, TRANSFER_RECEIVING);
}

static RESULT switch_namespace(Unpacker *unpacker, ChunkEntry entry)
{
    NamespaceId id;
    ENSURE(entry.key.len == sizeof id.bytes, ERR_INVALID, MALFORMED);
    memcpy(id.bytes, entry.key.ptr, sizeof id.bytes);
    unpacker->id = entry.key;
    unpacker->path = str_concat(txn_arena(unpacker->transfer->txn), unpacker->transfer->path, entry.value);
    return admit_namespace(unpacker->transfer, id, unpacker->path);
}

/* A child's record leads to the rows under its id, which must not be those of any other namespace. */
static RESULT admit_child(const Unpacker *unpacker, Row row)
{
    Arena *arena = txn_arena(unpacker->transfer->txn);
    Str name;
    Str text;
    if (!decrypted_row_is_record(row, AREA_NAMESPACES, &name, &text))
        return OK;
    const Json *settings = NULL;
    NamespaceId id;
    ENSURE(!failed(json_parse(arena, text, NULL, &settings)) && namespace_id_parse(json_get_str(settings, "id"), &id),
           ERR_INVALID, MALFORMED);
    GUARD(namespace_check_name(name));
    return admit_namespace(unpacker->transfer, id,
                           str_format(arena, "%.*s%.*s/", STR_ARG(unpacker->path), STR_ARG(name)));
}

static RESULT take_row(const Unpacker *unpacker, Row row)
{
    unpacker->transfer->rows++;
    GUARD(admit_child(unpacker, row));
    return decrypted_row_put(unpacker->transfer->txn, row);
}

static RESULT check(Unpacker *unpacker, ChunkEntry entry)
{
    Txn *txn = unpacker->transfer->txn;
    const KeyRange range = {entry.key, str_from(entry.value, SHA256_SIZE)};
    ENSURE(range.to.len == 0 || (str_starts(range.to, unpacker->id) && str_compare(range.from, range.to) < 0),
           ERR_INVALID, MALFORMED);
    Rows rows;
    Str digest;
    Str rest;
    const ScanLimit limit = {CHUNK_CHECKED_ROWS + unpacker->skipped.count, SIZE_MAX};
    GUARD(decrypted_rows_scan(txn, unpacker->id, range, limit, &rows, &rest));
    GUARD(chunk_digest(txn_arena(txn), rows, unpacker->skipped, &digest));
    ENSURE(rest.len == 0 && crypto_equal(digest, str_slice(entry.value, 0, SHA256_SIZE)), ERR_INVALID,
           "the copy of \"%.*s\" differs from the original", STR_ARG(unpacker->path));
    unpacker->skipped.count = 0;
    return OK;
}

static RESULT unpack(Unpacker *unpacker, ChunkEntry entry)
{
    Transfer *transfer = unpacker->transfer;
    if (entry.kind == CHUNK_NAMESPACE)
        return switch_namespace(unpacker, entry);
    ENSURE(unpacker->id.len > 0 && str_starts(entry.key, unpacker->id), ERR_INVALID, MALFORMED);
    switch (entry.kind) {
    case CHUNK_PUT:
    case CHUNK_DELETE:
        return take_row(unpacker, (Row){entry.key, entry.value, entry.kind == CHUNK_PUT});
    case CHUNK_SKIP:
        strlist_add(txn_arena(transfer->txn), &unpacker->skipped, entry.key);
        return OK;
    case CHUNK_CHECK:
        return check(unpacker, entry);
    default:
        return FAIL(ERR_INVALID, MALFORMED);
    }
}

static RESULT require_receiving(const Transfer *transfer)
{
    ENSURE(transfer->state == TRANSFER_RECEIVING, ERR_INVALID, "the transfer %s",
           transfer_has_aborted(transfer) ? "has been aborted" : "takes no parcels");
    return OK;
}

Result receiver_take(Transfer *transfer, int64_t sequence, Str chunk)
{
    GUARD(require_receiving(transfer));
    /* A source that got no answer packs the same rows again under a new number, so it may skip numbers. An export file
     * has each chunk once. */
    ENSURE(transfer->kind == TRANSFER_MOVE_IN || sequence == transfer->sequence + 1, ERR_INVALID,
           "the parcel is out of order");
    ENSURE(sequence > transfer->sequence, ERR_UNAVAILABLE, "a later parcel has arrived already");
    transfer->sequence = sequence;
    journal_exempt(transfer->txn);
    for (Unpacker unpacker = {.transfer = transfer}; chunk.len > 0;) {
        ChunkEntry entry;
        GUARD(chunk_next(&chunk, &entry));
        GUARD(unpack(&unpacker, entry));
    }
    return transfer_save(transfer);
}

Result receiver_finish(Transfer *transfer, Str tree_chunk)
{
    GUARD(require_receiving(transfer));
    ChunkTree tree;
    const Namespace *top = NULL;
    GUARD(chunk_read_tree(txn_arena(transfer->txn), tree_chunk, &tree));
    GUARD(transfer_top(transfer, &top));
    ENSURE(top != NULL && str_eq(namespace_id_bytes(&top->id), namespace_id_bytes(&tree.id)), ERR_INVALID,
           "the parcel is of another namespace");
    Namespace arrived = *top;
    arrived.settings = tree.settings;
    top = &arrived;
    GUARD(namespace_stage(transfer->txn, &top, (NamespacePlacement){NAMESPACE_LOCAL, transfer->id}));
    return transfer_enter(transfer, TRANSFER_FINISHING);
}
