/* Writes an entry's JSON straight into a buffer, hashing what is secret. Every member is followed by a comma, which
 * closing its object takes back. Keys are given as literals that need no escaping. */
#pragma once

#include "server/audit/entry.h"

typedef struct {
    Buf *out;
    const EntryStyle *style;
    Result result; /* of the first hash that failed */
} EntryWriter;

/* With an empty key it opens the outermost object. */
void entry_writer_open(EntryWriter *writer, Str key);
void entry_writer_close(EntryWriter *writer);

/* Members that are empty, 0 or NULL are left out. */
void entry_writer_text(EntryWriter *writer, Str key, Str text);
void entry_writer_int(EntryWriter *writer, Str key, int64_t number);
void entry_writer_json(EntryWriter *writer, Str key, const Json *value);
void entry_writer_strings(EntryWriter *writer, Str key, StrList strings);
/* Members that are already written out, with their commas. */
void entry_writer_copy(EntryWriter *writer, Str members);

/* These are hashed, unless the device logs them raw. */
void entry_writer_secret(EntryWriter *writer, Str key, Str text);
void entry_writer_accessor(EntryWriter *writer, Str key, Str text);
/* Hashes every string at any depth, except times and the strings under one of the `plain_keys`. */
void entry_writer_data(EntryWriter *writer, Str key, const Json *data, const Json *plain_keys);
