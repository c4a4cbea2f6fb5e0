/* The stored state of a move, an export or an import. Each side of a move has its own, under the same id.
 *
 *   source        starting -> copying <-> paused -> handed-over -> finishing -> done
 *   destination            receiving ----------------------------> finishing -> done
 *
 * The source takes no write from `paused` on, and the destination none before `finishing`, which it enters only when
 * told by a source that has handed over. A source takes the tree back only from a destination that has aborted. */
#pragma once

#include "server/audit/audit.h"
#include "server/tenancy/namespace_changes.h"

typedef enum {
    TRANSFER_MOVE_OUT,
    TRANSFER_MOVE_IN,
    TRANSFER_EXPORT,
    TRANSFER_IMPORT,
} TransferKind;

typedef enum {
    TRANSFER_STARTING,
    TRANSFER_COPYING,
    TRANSFER_PAUSED,
    TRANSFER_HANDED_OVER,
    TRANSFER_RECEIVING,
    TRANSFER_FINISHING, /* in this state and the next, the outcome is decided and the clean-up runs */
    TRANSFER_ABORTING,
    TRANSFER_DONE,
    TRANSFER_ABORTED,
} TransferState;

typedef struct {
    Audit *audit; /* these two are not stored */
    Txn *txn;

    Str id;
    TransferKind kind;
    TransferState state;
    Str path;            /* of the tree's top */
    int64_t cell;        /* the other side of a move */
    bool orphans_tokens; /* rather than refuse those whose parents stay behind */
    bool was_pointer;    /* the destination had a pointer at the path before the move */
    int64_t sequence;    /* of the latest chunk: one that comes late is refused */
    int64_t rounds;      /* of catching up */
    int64_t found;       /* namespaces, like the next two */
    int64_t copied;
    int64_t verified;
    int64_t rows;
    Time entered; /* when it entered its state; handing over counts as part of the pause */
    Time updated;
    Duration paused_for; /* at the longest */
    Str error;           /* why it was aborted, or is held up */
} Transfer;

/* Fails with ERR_NOT_FOUND if there is none. */
RESULT transfer_load(Audit *audit, Txn *txn, Str id, Transfer *out);
RESULT transfer_save(Transfer *transfer);

/* Saves it in a new state, and audits that. */
RESULT transfer_enter(Transfer *transfer, TransferState state);

/* From finishing or aborting, once the clean-up is done. */
RESULT transfer_end(Transfer *transfer);

/* The ids of those that have not ended. With none, it is one cached read. */
RESULT transfer_list_running(Txn *txn, StrList *out);

Json *transfer_describe(const Transfer *transfer);

RESULT transfer_generate_id(Transfer *transfer);
bool transfer_is_id(Str text);
bool transfer_is_inbound(const Transfer *transfer);
bool transfer_blocks_writes(const Transfer *transfer);
bool transfer_has_aborted(const Transfer *transfer);

/* The top namespace of its tree, or NULL once the transfer has released the tree. */
RESULT transfer_top(const Transfer *transfer, const Namespace **out);
RESULT transfer_stage_top(const Transfer *transfer, NamespacePlacement placement);

/* Notes that the namespace with this id is in its tree. */
RESULT transfer_add_member(Transfer *transfer, Str id, bool *was_member);

/* Where a namespace at some path is, or would be. */
typedef struct {
    const Namespace *parent;
    Str name;
    const Namespace *existing; /* NULL if there is none */
} TreeLocation;

/* Fails with ERR_INVALID unless the parent is served here, under no seal of its own, and part of no transfer. */
RESULT transfer_locate_tree(Txn *txn, Str path, TreeLocation *out);

/* Gives up, and leaves the tree where it was. The caller knows that the other side will never serve it. */
RESULT transfer_abort(Transfer *transfer, Str reason);
