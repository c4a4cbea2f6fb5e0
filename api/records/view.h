/* A handler's storage: named JSON records in one area of one namespace, read through the cache.
 *
 * Names are paths of any length: the part up to the last `/` is the record's folder. A name neither is empty nor
 * ends in `/`. A cached read is cheap and runs on an event loop; lists and writes move the request to a worker. */
#pragma once

#include "api/records/txn.h"

typedef struct {
    Txn *txn;
    const Namespace *ns;
    AreaId area;
    Str prefix;              /* put before every name; empty, or ends in `/` */
    const uint8_t *hash_key; /* NULL for the namespace's */
} View;

static inline View view_of_mount(Txn *txn, const Namespace *ns, const Mount *mount)
{
    return (View){.txn = txn, .ns = ns, .area = mount->area, .hash_key = mount->hash_key};
}

/* What the records under some names are. Use the same type for a name every time. */
typedef struct {
    /* Builds the form that is cached and that view_get returns; without it that is the document. `arena` is the cache
     * entry's and holds the document. The result is shared between threads: never change it afterwards. */
    RESULT (*decode)(Arena *arena, const Json *document, const void **out);
    /* If set, it completes what `decode` has built with what the server supplies. */
    RESULT (*bind)(const Host *host, void *record);
    /* Set where no list needs to show the record's folder in the folder above: it saves the rows that mark folders.
     * Keep such records out of the folders of other types. */
    bool flat;
    /* Set where `decode` borrows nothing from the document, which then takes no room in the cache. */
    bool drops_document;
    /* Set where records can be large. Their documents must then last, unchanged, as long as the transaction: it reads
     * its own writes from them, and encodes only the last write of each name. */
    bool defers_encoding;
} RecordType;

/* Documents as they are, with and without marked folders. */
extern const RecordType JSON_RECORD;
extern const RecordType FLAT_JSON_RECORD;

/* Sets `out` to the decoded record, or to NULL if there is none. */
RESULT view_get(View view, const RecordType *type, Str name, const void **out);
/* view_get for a `const Thing **`. */
#define VIEW_GET(view, type, name, out) ((void)sizeof(**(out)), view_get(view, type, name, (const void **)(out)))

/* view_get for a record that is needed only for a moment: it lasts as long as `holder`, not as the transaction. */
RESULT view_peek(View view, const RecordType *type, Str name, Arena *holder, const void **out);

RESULT view_put(View view, const RecordType *type, Str name, const Json *document);
/* Deleting what is absent succeeds. */
RESULT view_delete(View view, const RecordType *type, Str name);

/* In the calls below `folder` is empty or ends in `/`, and the names returned are relative to it. */

/* Whether any record that is not flat lies at or below a folder, which is not the empty one. Cached, like view_get. */
RESULT view_has_folder(View view, Str folder, bool *out);

/* The names in one folder, sorted. Those of folders end in `/`. The list may be the cache's: add to it, or copy it,
 * but do not change its items. */
RESULT view_list(View view, Str folder, StrList *out);

/* At most `limit` names of one folder, whichever come first in storage: for emptying a large one in steps. */
RESULT view_list_some(View view, Str folder, size_t limit, StrList *out);

/* The same from a cursor on, for a scan that leaves records in place. The cursor is text that a task can keep; it is
 * empty at the start, and again after the last step. */
RESULT view_list_next(View view, Str folder, Str *cursor, size_t limit, StrList *out);

/* The names of all records at or below a folder, sorted; or only the first `limit` of those that sort after `after`. */
RESULT view_scan(View view, Str folder, StrList *out);
RESULT view_scan_after(View view, Str folder, Str after, size_t limit, StrList *out);

/* Visits what lies in one folder, in no order, past the cache and without keeping it: the name and the document go with
 * `scratch` when the call returns. A folder's document is null. */
typedef Result (*ViewVisit)(void *context, Arena *scratch, Str name, const Json *document);
RESULT view_each(View view, Str folder, ViewVisit visit, void *context);

/* Deletes all records at or below a folder. */
RESULT view_delete_folder(View view, Str folder);
