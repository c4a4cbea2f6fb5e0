#include "server/cells/sender.h"

#include "api/records/decrypted_rows.h"
#include "api/tenancy/namespace_lookup.h"
#include "server/cells/chunk.h"
#include "server/cells/outside_references.h"
#include "server/tenancy/namespace_changes.h"

/* A chunk is full at either bound. Work is counted in rows, and a storage query as several rows. */
#define CHUNK_BYTES ((size_t)1 << 20)
#define CHUNK_WORK 4000
#define WORK_OF_A_QUERY 10
#define MAX_SKIPPED 4096
_Static_assert(CHUNK_WORK <= CHUNK_CHECKED_ROWS, "the other side reads no more for one check");
/* Chunks of changes, after which writes are taken to be outrunning the copy. */
#define MAX_ROUNDS 10
#define LONGEST_PAUSE (400 * MILLISECOND)
#define BREAK_BETWEEN_PAUSES (25 * MILLISECOND)

/* An entry of the journal, and how far this chunk got with it. */
typedef struct PackedEntry {
    JournalList list;
    Row entry;
    Str cursor;       /* the key at which to continue; empty once the entry is done */
    StrList children; /* the ids of the child namespaces that were found */
    bool is_deleted;  /* the namespace has been deleted */
} PackedEntry;

typedef struct {
    const Transfer *transfer;
    const Namespace *top;
    const Namespace *ns; /* that the chunk's latest entries belong to */
    Buf chunk;
    size_t bytes; /* of the rows that have been read */
    size_t work;
    OutgoingChunk *outgoing;
} Packer;

/* A row's check comes before its next copy, so that the other side reads it from storage. */
static const JournalList LISTS[] = {JOURNAL_NAMESPACES_TO_COPY, JOURNAL_NAMESPACES_TO_CHECK, JOURNAL_ROWS_TO_CHECK,
                                    JOURNAL_ROWS_TO_COPY};

/* Queues a namespace to be copied whole. That happens once, however often its record is read. */
static RESULT queue_namespace(Transfer *transfer, Str id)
{
    bool is_member = false;
    GUARD(transfer_add_member(transfer, id, &is_member));
    return is_member ? OK : journal_put(transfer->txn, transfer->id, JOURNAL_NAMESPACES_TO_COPY, id, STR_EMPTY);
}

Result sender_start(Transfer *transfer)
{
    Txn *txn = transfer->txn;
    TreeLocation location;
    GUARD(transfer_locate_tree(txn, transfer->path, &location));
    const Namespace *top = location.existing;
    ENSURE(top != NULL, ERR_INVALID, "requested namespace does not exist");
    GUARD(namespace_require_here(top));
    ENSURE(top->transfer.len == 0, ERR_INVALID, "the namespace is part of the transfer %.*s", STR_ARG(top->transfer));
    GUARD(outside_references_check_no_seal(top));
    if (transfer->kind == TRANSFER_MOVE_OUT)
        GUARD(outside_references_check_parent(top->parent));

    GUARD(transfer_generate_id(transfer));
    transfer->path = top->path;
    GUARD(namespace_stage(txn, &top, (NamespacePlacement){NAMESPACE_COPYING, transfer->id}));
    GUARD(queue_namespace(transfer, namespace_id_bytes(&top->id)));
    return transfer_enter(transfer, transfer->kind == TRANSFER_EXPORT ? TRANSFER_COPYING : TRANSFER_STARTING);
}

static bool is_full(const Packer *packer)
{
    return packer->bytes >= CHUNK_BYTES || packer->work >= CHUNK_WORK;
}

static void count_work(Packer *packer, Row row)
{
    packer->bytes += row.value.len;
    packer->work++;
}

static RESULT scan(const Packer *packer, KeyRange range, Rows *out, PackedEntry *packed)
{
    const ScanLimit limit = {CHUNK_WORK + WORK_OF_A_QUERY - packer->work, CHUNK_BYTES - packer->bytes};
    return decrypted_rows_scan(packer->transfer->txn, namespace_id_bytes(&packer->ns->id), range, limit, out,
                               &packed->cursor);
}

static RESULT pack_row(Packer *packer, Row row, PackedEntry *packed)
{
    Str child;
    GUARD(outside_references_check_row(packer->transfer, packer->top, packer->ns, row, &child));
    if (child.len > 0)
        strlist_add(packer->chunk.arena, &packed->children, child);
    chunk_add(&packer->chunk, row.present ? CHUNK_PUT : CHUNK_DELETE, row.key, row.present ? row.value : STR_EMPTY);
    packer->outgoing->rows++;
    count_work(packer, row);
    return OK;
}

static RESULT copy_row(Packer *packer, PackedEntry *packed)
{
    Row row;
    GUARD(decrypted_row_get(packer->transfer->txn, packed->entry.key, &row));
    row.key = packed->entry.key;
    return pack_row(packer, row, packed);
}

static RESULT copy_namespace(Packer *packer, PackedEntry *packed)
{
    Rows rows;
    GUARD(scan(packer, (KeyRange){.from = packed->entry.value}, &rows, packed));
    for (size_t i = 0; i < rows.count; i++)
        GUARD(pack_row(packer, rows.items[i], packed));
    return OK;
}

/* Rows that have changed since they were sent are left out: each will be sent and checked by itself. */
static RESULT check(Packer *packer, PackedEntry *packed)
{
    const Transfer *transfer = packer->transfer;
    const Str name = packed->entry.key;
    KeyRange range = {packed->entry.value.len > 0 ? packed->entry.value : name};
    if (packed->list == JOURNAL_ROWS_TO_CHECK)
        range.to = str_concat(packer->chunk.arena, name, STR("\0"));
    Rows changed;
    GUARD(journal_entries(transfer->txn, transfer->id, JOURNAL_ROWS_TO_COPY, name, MAX_SKIPPED, &changed));
    if (changed.count == MAX_SKIPPED) {
        packed->cursor = range.from;
        return OK;
    }
    Rows rows;
    GUARD(scan(packer, range, &rows, packed));
    if (packed->cursor.len > 0)
        range.to = packed->cursor;
    for (size_t i = 0; i < rows.count; i++)
        count_work(packer, rows.items[i]);
    StrList skipped = {0};
    for (size_t i = 0; i < changed.count; i++) {
        strlist_add(packer->chunk.arena, &skipped, changed.items[i].key);
        chunk_add(&packer->chunk, CHUNK_SKIP, changed.items[i].key, STR_EMPTY);
    }
    Str digest;
    GUARD(chunk_digest(packer->chunk.arena, rows, skipped, &digest));
    chunk_add(&packer->chunk, CHUNK_CHECK, range.from, str_concat(packer->chunk.arena, digest, range.to));
    packer->work += WORK_OF_A_QUERY + changed.count;
    return OK;
}

static RESULT switch_namespace(Packer *packer, Str name)
{
    NamespaceId id;
    ENSURE(name.len >= sizeof id.bytes, ERR_INTERNAL, "a journal is damaged");
    if (packer->ns != NULL && str_starts(name, namespace_id_bytes(&packer->ns->id)))
        return OK;
    memcpy(id.bytes, name.ptr, sizeof id.bytes);
    GUARD(namespace_by_id(packer->transfer->txn, id, &packer->ns));
    if (packer->ns != NULL && !namespace_contains(packer->top, packer->ns))
        packer->ns = NULL;
    if (packer->ns == NULL)
        return OK;
    chunk_add(&packer->chunk, CHUNK_NAMESPACE, namespace_id_bytes(&id),
              str_from(packer->ns->path, packer->top->path.len));
    return outside_references_check_no_seal(packer->ns);
}

static RESULT pack_entry(Packer *packer, JournalList list, Row entry)
{
    OutgoingChunk *outgoing = packer->outgoing;
    outgoing->entries = arena_grow(packer->chunk.arena, outgoing->entries, outgoing->entry_count,
                                   &outgoing->entry_capacity, sizeof(PackedEntry));
    ENSURE_ALLOCATED(outgoing->entries);
    GUARD(switch_namespace(packer, entry.key));
    PackedEntry *packed = &outgoing->entries[outgoing->entry_count++];
    *packed = (PackedEntry){.list = list, .entry = entry, .is_deleted = packer->ns == NULL};
    outgoing->has_changes |= entry.key.len > NAMESPACE_ID_SIZE;
    outgoing->has_namespaces |= entry.key.len == NAMESPACE_ID_SIZE;
    packer->work += WORK_OF_A_QUERY;
    if (packed->is_deleted)
        return OK;
    if (list == JOURNAL_NAMESPACES_TO_COPY)
        return copy_namespace(packer, packed);
    return list == JOURNAL_ROWS_TO_COPY ? copy_row(packer, packed) : check(packer, packed);
}

Result sender_pack(const Transfer *transfer, OutgoingChunk *out)
{
    *out = (OutgoingChunk){0};
    Packer packer = {.transfer = transfer, .chunk = buf_new(txn_arena(transfer->txn)), .outgoing = out};
    GUARD(transfer_top(transfer, &packer.top));
    ENSURE(packer.top != NULL, ERR_UNAVAILABLE, "the transfer has ended");
    for (size_t i = 0; i < COUNT_OF(LISTS) && !is_full(&packer); i++) {
        Rows entries;
        GUARD(
            journal_entries(transfer->txn, transfer->id, LISTS[i], STR_EMPTY, CHUNK_WORK / WORK_OF_A_QUERY, &entries));
        for (size_t k = 0; k < entries.count && !is_full(&packer); k++)
            GUARD(pack_entry(&packer, LISTS[i], entries.items[k]));
    }
    out->chunk = buf_str(&packer.chunk);
    out->is_full = is_full(&packer);
    return arena_check(packer.chunk.arena);
}

static RESULT update_journal(const Transfer *transfer, const PackedEntry *packed)
{
    Txn *txn = transfer->txn;
    const Str name = packed->entry.key;
    if (packed->cursor.len > 0)
        return journal_put(txn, transfer->id, packed->list, name, packed->cursor);
    Row now = packed->entry;
    if (packed->list == JOURNAL_ROWS_TO_COPY)
        GUARD(store_get(txn_store(txn), journal_key(txn_arena(txn), transfer->id, packed->list, name), &now));
    return str_eq(now.value, packed->entry.value) ? journal_remove(txn, transfer->id, packed->list, name) : OK;
}

static RESULT queue_next_work(Transfer *transfer, const PackedEntry *packed)
{
    Txn *txn = transfer->txn;
    const Str name = packed->entry.key;
    const bool is_namespace = packed->list == JOURNAL_NAMESPACES_TO_COPY;
    STRLIST_EACH (child, packed->children)
        GUARD(queue_namespace(transfer, *child));
    if (packed->cursor.len > 0)
        return OK;
    transfer->copied += is_namespace;
    transfer->verified += packed->list == JOURNAL_NAMESPACES_TO_CHECK;
    if (transfer->kind == TRANSFER_EXPORT || (!is_namespace && packed->list != JOURNAL_ROWS_TO_COPY))
        return OK;
    return journal_put(txn, transfer->id, is_namespace ? JOURNAL_NAMESPACES_TO_CHECK : JOURNAL_ROWS_TO_CHECK, name,
                       STR_EMPTY);
}

Result sender_note_arrival(Transfer *transfer, const OutgoingChunk *outgoing)
{
    for (size_t i = 0; i < outgoing->entry_count; i++) {
        GUARD(update_journal(transfer, &outgoing->entries[i]));
        GUARD(queue_next_work(transfer, &outgoing->entries[i]));
    }
    transfer->rows += outgoing->rows;
    return OK;
}

Result sender_resume_writes(Transfer *transfer)
{
    GUARD(transfer_stage_top(transfer, (NamespacePlacement){NAMESPACE_COPYING, transfer->id}));
    return transfer_enter(transfer, TRANSFER_COPYING);
}

static RESULT pause_writes(Transfer *transfer)
{
    GUARD(transfer_stage_top(transfer, (NamespacePlacement){NAMESPACE_PAUSED, transfer->id}));
    return transfer_enter(transfer, TRANSFER_PAUSED);
}

bool sender_is_between_pauses(const Transfer *transfer)
{
    return transfer->state == TRANSFER_COPYING && transfer->rounds > MAX_ROUNDS && transfer->error.len == 0;
}

Result sender_end_break(Transfer *transfer)
{
    const Duration length = txn_now(transfer->txn) - transfer->entered;
    return length >= 0 && length < BREAK_BETWEEN_PAUSES ? transfer_save(transfer) : pause_writes(transfer);
}

Result sender_pace(Transfer *transfer, const OutgoingChunk *outgoing)
{
    if (transfer->state == TRANSFER_PAUSED) {
        const bool is_overdue = outgoing->is_full && txn_now(transfer->txn) - transfer->entered > LONGEST_PAUSE;
        return is_overdue ? sender_resume_writes(transfer) : transfer_save(transfer);
    }
    const bool is_nearly_done = transfer->kind == TRANSFER_MOVE_OUT && !outgoing->has_namespaces && !outgoing->is_full;
    const bool is_outrun = outgoing->has_changes && ++transfer->rounds > MAX_ROUNDS;
    return is_nearly_done || is_outrun ? pause_writes(transfer) : transfer_save(transfer);
}

Result sender_is_drained(const Transfer *transfer, bool *out)
{
    *out = true;
    for (size_t i = 0; i < COUNT_OF(LISTS) && *out; i++) {
        Rows entries;
        GUARD(journal_entries(transfer->txn, transfer->id, LISTS[i], STR_EMPTY, 1, &entries));
        *out = entries.count == 0;
    }
    return OK;
}
