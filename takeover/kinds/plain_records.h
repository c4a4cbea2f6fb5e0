/*
 * The work of a kind whose every row is one JSON document, and becomes one record of Coffer's under the same name. Such
 * a kind says how a document is translated each way, and PLAIN_KIND makes its functions from that.
 */
#pragma once

#include "takeover/kinds/kind.h"

typedef struct {
    /* Each is a folder that ends in `/`, or the name of the only one. */
    const char *rows;
    const char *records; /* in the mount's area, or else in the namespace's system area */
    const char *api_path;
    const RecordType *type; /* any that names the records' rows rightly, and does not decode */

    /* Each sets the members of `out`, or fails if the document cannot be carried. `to_row` fills in what is absent. */
    RESULT (*to_record)(const Item *item, const Json *row, Json *out);
    RESULT (*to_row)(const Item *item, const Json *record, Json *out);

    /* Optional, in place of view_put and view_delete. `record` is NULL for a removal. */
    RESULT (*save)(const Item *item, Json *record);
    /* Optional, for -undo, once a record's row is written: writes its further rows, or refuses it after all. */
    RESULT (*after_write)(const Item *item, const Json *record);
} PlainRecords;

RESULT plain_convert(const PlainRecords *plain, Item *item);
RESULT plain_verify(const PlainRecords *plain, Item *item);
RESULT plain_remove(const PlainRecords *plain, Item *item);
RESULT plain_write_new(const PlainRecords *plain, Item *scope);

/* Defines the Kind `kind` for the PlainRecords `plain`. The further arguments set its other members, `rows` among them.
 */
#define PLAIN_KIND(kind, plain, ...)                  \
    static RESULT convert_##kind(Item *item)          \
    {                                                 \
        return plain_convert(&(plain), item);         \
    }                                                 \
    static RESULT verify_##kind(Item *item)           \
    {                                                 \
        return plain_verify(&(plain), item);          \
    }                                                 \
    static RESULT remove_##kind(Item *item)           \
    {                                                 \
        return plain_remove(&(plain), item);          \
    }                                                 \
    static RESULT write_new_##kind(Item *item)        \
    {                                                 \
        return plain_write_new(&(plain), item);       \
    }                                                 \
    const Kind kind = {.convert = convert_##kind,     \
                       .verify = verify_##kind,       \
                       .remove = remove_##kind,       \
                       .write_new = write_new_##kind, \
                       __VA_ARGS__}
