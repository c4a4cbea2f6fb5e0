/* The source of a move or an export. The remaining work is stored in the transfer's journal, so memory does not grow
 * with the tree, and any node can carry on. */
#pragma once

#include "api/records/change_journal.h"
#include "server/cells/transfer.h"

/* Starts a move or an export of the tree at the transfer's path, and gives it its id. */
RESULT sender_start(Transfer *transfer);

/* A chunk, and the journal entries to update once it has arrived. */
typedef struct {
    Str chunk;
    bool is_full;        /* there was more to send */
    bool has_namespaces; /* and not only rows that have changed */
    bool has_changes;
    int64_t rows;
    struct PackedEntry *entries;
    size_t entry_count;
    size_t entry_capacity;
} OutgoingChunk;

/* Packs the next chunk, in the transaction's arena. For a move, each row that has been sent is later read again and
 * sent as part of a digest. Fails with ERR_INVALID if the tree holds something that cannot leave. */
RESULT sender_pack(const Transfer *transfer, OutgoingChunk *out);

/* In the same transaction, or a later one. Adds to the transfer's counts, and does not save it. */
RESULT sender_note_arrival(Transfer *transfer, const OutgoingChunk *outgoing);

/* After an arrival that leaves more to do: saves the transfer, and pauses or resumes the tree's writes. A move pauses
 * writes to copy its last changes. If writes come faster than they are copied, short pauses alternate with breaks that
 * let them through. */
RESULT sender_pace(Transfer *transfer, const OutgoingChunk *outgoing);
RESULT sender_resume_writes(Transfer *transfer);

/* During such a break nothing is packed, or writes would get further ahead. sender_end_break starts the next pause once
 * it is time, and saves the transfer. */
bool sender_is_between_pauses(const Transfer *transfer);
RESULT sender_end_break(Transfer *transfer);

/* Whether the copy is the same as the tree that this transaction sees. */
RESULT sender_is_drained(const Transfer *transfer, bool *out);
