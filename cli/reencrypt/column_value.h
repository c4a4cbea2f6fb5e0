/* Finds and replaces the transit ciphertext within a column's value. */
#pragma once

#include "base/str.h"

typedef enum {
    ENCODED_PLAIN,
    ENCODED_BASE64,       /* in a JSON message */
    ENCODED_MESSAGE_PACK, /* as a string of that format */
} ValueEncoding;

typedef struct {
    Str ciphertext; /* empty for a message whose data key is not wrapped by this key */
    int64_t version;
    Str before; /* the rest of the value */
    Str after;
    ValueEncoding encoding;
    bool is_quoted; /* all of it stands in a JSON string */
} Value;

/* The `i` header by which active_kms names a transit key. */
RESULT value_key_id(Arena *arena, Str key_name, Str *out);

/* Takes a bare ciphertext, an Active Record Encryption message, or either in a JSON string. `out` borrows from
 * `bytes`. Fails with ERR_INVALID, quoting nothing, on anything else. */
RESULT value_read(Arena *arena, Str bytes, Str key_id, Value *out);

/* The whole value, with another ciphertext in its place. */
Str value_with(Arena *arena, const Value *value, Str ciphertext);
