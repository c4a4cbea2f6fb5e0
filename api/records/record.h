/* How a record is stored: the key made from its name, its encrypted value, and its cache entry. For the files of
 * `api/`. */
#pragma once

#include "api/records/view.h"

#define RECORD_MAX_NAME 16384

/* The key space, the namespace's id and the area; then the hashes of the folder and of the whole name. */
#define NAMESPACE_PREFIX_SIZE (1 + NAMESPACE_ID_SIZE)
#define AREA_PREFIX_SIZE (NAMESPACE_PREFIX_SIZE + sizeof(AreaId))
#define FOLDER_PREFIX_SIZE (AREA_PREFIX_SIZE + NAME_HASH_SIZE)
#define RECORD_KEY_SIZE (FOLDER_PREFIX_SIZE + NAME_HASH_SIZE)

typedef struct {
    uint8_t bytes[RECORD_KEY_SIZE];
} RecordKey;

/* The key of an area's rows up to AREA_PREFIX_SIZE, and of a folder's up to FOLDER_PREFIX_SIZE. */
RecordKey record_area_key(NamespaceId ns, AreaId area);
RecordKey record_folder_key(View view, Str folder);
RecordKey record_key(View view, Str name);

/* Splits a record's plaintext into the last part of its name and its document's text. */
MUST_USE bool record_split(Str plaintext, Str *leaf, Str *text);

/* Below, names are whole: the view's prefix is not added. A folder's marker is a record named like the folder. */

/* The folder that a record or marker lies in. */
Str record_folder(Str name);

RESULT record_get(View view, const RecordType *type, Str name, const void **out);
/* As view_peek. */
RESULT record_peek(View view, const RecordType *type, Str name, Arena *holder, const void **out);
RESULT record_put(View view, const RecordType *type, Str name, const Json *document);
/* Without `existed` the row is not read first. */
RESULT record_delete(View view, Str name, bool *existed);

/* The keys of a folder's rows. Like all that follow, it needs a thread that may wait. */
RESULT record_range(View view, Str folder, KeyRange *out);

/* Up to `limit` rows of a folder whose names' hashes come after `after`, which may be empty; and the last part of the
 * name that such a row holds. */
RESULT record_rows(View view, Str folder, Str after, size_t limit, Rows *out);
RESULT record_leaf(View view, Row row, Str *out);
/* The same for the row with this key, in `arena`; empty if there is none. */
RESULT record_leaf_at(View view, Arena *arena, Str key, Str *out);
RESULT record_folder_has_rows(View view, Str folder, bool *out);

/* Visits each row of a folder with the last part of its name and its document's text, which go with `scratch`. */
typedef Result (*RecordVisit)(void *context, Arena *scratch, Str leaf, Str text);
RESULT record_each(View view, Str folder, RecordVisit visit, void *context);
RESULT record_parse(Arena *arena, Str text, const Json **out);

/* The last parts of all names in a folder, sorted. The list may be shared between threads. */
RESULT record_names(View view, Str folder, StrList *out);
