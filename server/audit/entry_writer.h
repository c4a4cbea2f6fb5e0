/* Writes an entry's JSON straight into a buffer, hashing what is secret. Every member is followed by a comma, which
 * closing its object takes back. Keys are given as literals that need no escaping. */
#pragma once

#include "server/audit/entry.h"

typedef struct {
    Buf *out;
    const EntryStyle *style;
    Result result; /* of the first hash that failed */
} Pen;

/* With an empty key it opens the outermost object. */
void pen_open(Pen *pen, Str key);
void pen_close(Pen *pen);

/* Members that are empty, 0 or NULL are left out. */
void pen_text(Pen *pen, Str key, Str text);
void pen_int(Pen *pen, Str key, int64_t number);
void pen_json(Pen *pen, Str key, const Json *value);
void pen_strings(Pen *pen, Str key, StrList strings);
/* Members that are already written out, with their commas. */
void pen_copy(Pen *pen, Str members);

/* These are hashed, unless the device logs them raw. */
void pen_secret(Pen *pen, Str key, Str text);
void pen_accessor(Pen *pen, Str key, Str text);
/* All strings at any depth but times, and but those that stand under one of the `plain_keys`. */
void pen_data(Pen *pen, Str key, const Json *data, const Json *plain_keys);
